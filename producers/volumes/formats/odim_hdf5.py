"""HDF5 attributes as plain values, and a mended copy of a file for xradar to read. GAMIC's files use these too."""

import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

Attributes = dict[str, Any]
Mend = Callable[[h5py.File], None]  # one change to the copy


def attributes(parent: h5py.Group, name: str) -> Attributes:
    """Those of a member, if it exists. An array of one element is that element, and bytes are text."""
    return {key: _plain(value) for key, value in parent[name].attrs.items()} if name in parent else {}


def number(stated: Attributes, *keys: str) -> float | None:
    """The first of these attributes that is a number above zero. Writers leave 0 or −9999 where they know nothing."""
    for key in keys:
        try:
            value = float(stated[key])
        except (KeyError, TypeError, ValueError):
            continue
        if 0 < value < np.inf:
            return value
    return None


def numbered(parent: h5py.Group, prefix: str) -> list[str]:
    """The members such as data1, data2 and data10, in that order."""
    names = [name for name in parent if re.fullmatch(rf"{prefix}\d+", name)]
    return sorted(names, key=lambda name: int(name.removeprefix(prefix)))


def turn_deg(start_deg: np.ndarray, stop_deg: np.ndarray) -> np.ndarray:
    """The shorter way round; negative if anticlockwise."""
    return (stop_deg - start_deg + 180) % 360 - 180


def midway_deg(start_deg: np.ndarray, stop_deg: np.ndarray) -> np.ndarray:
    return start_deg + turn_deg(start_deg, stop_deg) / 2


def setting(group: str, **values: Any) -> Mend:
    """Sets attributes, and removes those given as None."""

    def mend(file: h5py.File) -> None:
        target = (file[group] if group in file else file.create_group(group)).attrs
        for key, value in values.items():
            target.pop(key, None)
            if value is not None:
                target[key] = value

    return mend


def removing(member: str) -> Mend:
    return lambda file: file.__delitem__(member)


def moving(member: str, to: str) -> Mend:
    return lambda file: file.move(member, to)


def replacing(member: str, values: np.ndarray) -> Mend:
    def mend(file: h5py.File) -> None:
        del file[member]
        file[member] = values

    return mend


def mended(path: Path, mends: Sequence[Mend], stack: ExitStack) -> Path:
    """The file itself if there is nothing to mend. A copy has the same name, by which it is closed afterwards."""
    if not mends:
        return path
    copy = shutil.copyfile(path, Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name)
    with h5py.File(copy, "r+") as file:
        for mend in mends:
            mend(file)
    return copy


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    if isinstance(value, str):  # h5py escapes the bytes that are not UTF-8
        value = value.encode(errors="surrogateescape")
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode().strip("\0 ")
    except UnicodeDecodeError:
        return value.decode("latin-1").strip("\0 ")
