"""The parts of one variable of a MATLAB v5 file. Each is an element: a type code, a length and the data."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from producers.formats.arrays.variables import TEXT, Index, Variable

TAG_BYTES = 8
COMPRESSED = 15
_UTF8 = 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES |= {_UTF8: "u1", 17: "u2", 18: "u4"}  # Unicode

_NUMBERS = {6: "float64", 7: "float32", 8: "int8", 9: "uint8", 10: "int16", 11: "uint16", 12: "int32", 13: "uint32"}
_NUMBERS |= {14: "int64", 15: "uint64"}
_OTHER_CLASSES = {1: "cell", 2: "struct", 4: TEXT, 5: "sparse"}
_OPAQUE = 17  # the class of a datetime, string or table, which states no shape
_COMPLEX_FLAG = 0x800


def read_tag(data: bytes | bytearray | memoryview, order: str) -> tuple[int, int]:
    code, size = struct.unpack_from(f"{order}II", data)
    return code, size


class Elements:
    """Reads one element after another."""

    def __init__(self, data: memoryview, order: str) -> None:
        self._data, self._order = data, order

    def __bool__(self) -> bool:
        return len(self._data) > 0

    def take(self) -> tuple[int, memoryview]:
        code, size = read_tag(self._data, self._order)
        start, end = TAG_BYTES, TAG_BYTES + size + -size % TAG_BYTES
        if code >> 16:  # up to four bytes are packed into the tag itself
            code, size = code & 0xFFFF, code >> 16
            start, end = TAG_BYTES // 2, TAG_BYTES
        if start + size > min(end, len(self._data)):
            raise ValueError("a variable ends early")
        content, self._data = self._data[start : start + size], self._data[end:]
        return code, content

    def inner(self) -> "Elements":
        return Elements(self.take()[1], self._order)

    def numbers(self) -> np.ndarray:
        return self._as_numbers(*self.take())

    def text(self) -> str:
        code, content = self.take()
        if code == _UTF8:
            return bytes(content).decode(errors="replace")
        return self._as_numbers(code, content).astype("<u4").tobytes().decode("utf-32-le", "replace")

    def _as_numbers(self, code: int, content: memoryview) -> np.ndarray:
        if code not in _DTYPES:
            raise ValueError(f"a variable has the unknown type {code}")
        return np.frombuffer(content, self._order + _DTYPES[code])


class Head(NamedTuple):
    name: str  # empty for a field of a struct
    shape: tuple[int, ...]
    kind: str


def read_head(elements: Elements) -> Head:
    flags = int(elements.numbers()[0])
    matlab_class = flags & 0xFF
    shape = () if matlab_class == _OPAQUE else tuple(elements.numbers().astype(np.uint32).tolist())
    kind = _NUMBERS.get(matlab_class) or _OTHER_CLASSES.get(matlab_class, "object")
    if matlab_class in _NUMBERS and flags & _COMPLEX_FLAG:
        kind = f"complex {kind}"
    return Head(elements.text(), shape, kind)


def read_matrix(elements: Elements, name: str) -> Iterator[Variable]:
    """The variable, or all that lie within it if it is a single struct. Numbers are not copied."""
    _, shape, kind = read_head(elements) if elements else Head("", (0, 0), "empty")
    if kind == "struct" and math.prod(shape) == 1:
        width, names = int(elements.numbers()[0]), elements.text()
        for start in range(0, len(names), max(1, width)):
            field = names[start : start + width].partition("\0")[0]
            yield from read_matrix(elements.inner(), f"{name}/{field}")
    elif kind == TEXT:
        text = np.array(elements.text() if elements else "")
        yield Variable(name, shape, kind, lambda index: text)
    elif kind.removeprefix("complex ") in _NUMBERS.values():
        yield _numeric(elements, name, shape, kind)
    else:
        yield Variable(name, shape, kind)


def _numeric(elements: Elements, name: str, shape: tuple[int, ...], kind: str) -> Variable:
    """Values may be stored in a narrower type than their class, and all real parts come before the imaginary."""
    dtype = np.dtype(kind.removeprefix("complex "))
    real = elements.numbers().reshape(shape, order="F")
    imaginary = elements.numbers().reshape(shape, order="F") if kind.startswith("complex") else None
    if elements:
        raise ValueError(f"{name} is longer than its shape")

    def read(index: Index) -> np.ndarray:
        if imaginary is None:
            return real[index].astype(dtype, copy=False)
        values = np.empty(real[index].shape, [("real", dtype), ("imag", dtype)], order="F")
        values["real"], values["imag"] = real[index], imaginary[index]
        return values

    return Variable(name, shape, kind, read)
