"""MATLAB v5 files, also saved as v6 and v7: a row of variables, each perhaps compressed.

`scipy.io.loadmat` is not used, because a damaged type code crashes the interpreter in it, and because it widens
complex int16 to four times its size. The tests hold this reader against it.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from producers.formats.arrays.containers import MATLAB_5
from producers.formats.arrays.library import entering
from producers.formats.arrays.matlab_elements import COMPRESSED, TAG_BYTES, Elements, read_head, read_matrix, read_tag
from producers.formats.arrays.variables import Variable
from producers.formats.findings import FormatError
from producers.formats.records import CHUNK_BYTES

HEADER_BYTES = 128
HEAD_BYTES = 4096  # enough for a variable's class, shape and name


class _Stored(NamedTuple):
    offset: int  # of its content in the file
    size: int
    is_compressed: bool


class Matlab5:
    """A variable or struct is loaded whole, when it is first read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._heads: dict[str, tuple[Variable, _Stored]] = {}
        self._loaded: dict[str, dict[str, Variable]] = {}
        file_bytes = path.stat().st_size
        with path.open("rb") as file:
            self._order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
            offset = HEADER_BYTES
            while offset != file_bytes:
                file.seek(offset)
                code, size = read_tag(file.read(TAG_BYTES).ljust(TAG_BYTES), self._order)
                stored = _Stored(offset + TAG_BYTES, size, code == COMPRESSED)
                offset = stored.offset + size
                if offset > file_bytes:
                    raise FormatError(f"the {MATLAB_5} file is truncated or damaged: its last variable ends early")
                if size and (head := read_head(self._elements(stored, HEAD_BYTES))).name:
                    self._heads[head.name] = (Variable(head.name, head.shape, head.kind), stored)

    def close(self) -> None:
        self._loaded.clear()

    def holds_moments(self) -> bool:
        return False

    def find(self, name: str) -> Variable | None:
        outer = name.partition("/")[0]
        if outer not in self._heads:
            return None
        head, _ = self._heads[outer]
        if name == outer:
            return replace(head, read=lambda index: self._load(outer)[name].read(index))
        return self._load(outer).get(name) if head.kind == "struct" else None

    def variables(self) -> Iterator[Variable]:
        for name, (head, _) in self._heads.items():
            yield from self._load(name).values() if head.kind == "struct" else [head]

    def _load(self, name: str) -> dict[str, Variable]:
        if name not in self._loaded:
            with entering(MATLAB_5):
                elements = self._elements(self._heads[name][1])
                self._loaded[name] = {variable.name: variable for variable in read_matrix(elements, name)}
        return self._loaded[name]

    def _elements(self, stored: _Stored, most_bytes: int | None = None) -> Elements:
        """All that a variable is made of, or its first `most_bytes`."""
        left = min(stored.size, most_bytes or stored.size)
        with self._path.open("rb") as file:
            file.seek(stored.offset)
            if not stored.is_compressed:
                return Elements(memoryview(file.read(left)), self._order)
            inflater, data = zlib.decompressobj(), bytearray()
            while packed := file.read(min(left, CHUNK_BYTES)):
                left -= len(packed)
                data += inflater.decompress(packed, most_bytes or 0)
        if most_bytes is None and len(data) != TAG_BYTES + read_tag(data, self._order)[1]:
            raise ValueError("a compressed variable has the wrong length")
        return Elements(memoryview(data)[TAG_BYTES:], self._order)
