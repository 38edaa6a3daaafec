"""What every container offers: named arrays that can be read in parts."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

Index = tuple[slice, ...]  # one slice for each axis

ATTRIBUTES = ("units", "scale_factor", "add_offset", "_FillValue", "missing_value")  # all that are used
PART_NAMES = (("real", "imag"), ("r", "i"))  # of a complex number that is stored as a compound
PAGE_BYTES = 4096  # reading less of a file costs as much as reading this
TEXT = "text"


def _unreadable(index: Index) -> np.ndarray:
    raise TypeError("the variable holds neither numbers nor text")


@dataclass(frozen=True)
class Variable:
    name: str  # with a / after each group or struct
    shape: tuple[int, ...]  # in the order that the user names the axes
    kind: str  # "int16", "complex int16", "text", "cell" and so on
    read: Callable[[Index], np.ndarray] = _unreadable  # the values as stored; for text, an array of strings
    attributes: Mapping[str, Any] = field(default_factory=dict)
    chunk: tuple[int, ...] | None = None  # shape of the least that the file can give; None if it is held in memory

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.kind.startswith(("int", "uint", "float"))

    @property
    def is_complex(self) -> bool:
        return self.kind.startswith("complex")

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))


class Container(Protocol):
    def find(self, name: str) -> Variable | None: ...

    def variables(self) -> Iterable[Variable]: ...

    def holds_moments(self) -> bool: ...


def kind_of(dtype: np.dtype) -> str:
    if dtype.names is None:
        return TEXT if dtype.kind in "SU" else dtype.name
    for real, imaginary in PART_NAMES:
        if set(dtype.names) == {real, imaginary} and dtype[real].kind in "iuf" and dtype[imaginary].kind in "iuf":
            return f"complex {dtype[real].name}"
    return "compound"


def page_shape(shape: tuple[int, ...], item_bytes: int) -> tuple[int, ...]:
    """The part of an unchunked array that lies in one page of its file."""
    left, lengths = max(1, PAGE_BYTES // max(1, item_bytes)), []
    for length in reversed(shape):
        lengths.append(max(1, min(length, left)))
        left //= lengths[-1]
    return tuple(reversed(lengths))


def as_text(value: Any) -> str:
    """Of a string, or of an array of strings or characters."""
    items = np.asarray(value).ravel().tolist()
    texts = [_decoded(item) if isinstance(item, bytes) else str(item) for item in items]
    return "".join(texts).strip("\0 ")


def _decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
