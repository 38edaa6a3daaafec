"""How long a classic netCDF file should be, by its header. The library neither checks this nor tells it."""

import math
from pathlib import Path
from typing import BinaryIO

_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by nc_type
_RECORDS = 0  # stands for the length of the unlimited dimension


class _Header:
    def __init__(self, file: BinaryIO, file_bytes: int) -> None:
        self._file, self._file_bytes = file, file_bytes
        version = self.integer(4) & 0xFF
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        self._expect(size)
        return int.from_bytes(self._file.read(size), "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def item_bytes(self) -> int:
        if (nc_type := self.integer(4)) not in _ITEM_BYTES:
            raise ValueError(f"its header has the unknown type {nc_type}")
        return _ITEM_BYTES[nc_type]

    def list_length(self) -> int:
        self.integer(4)  # what the list holds, which is known from its place
        length = self.count()
        self._expect(length)
        return length

    def skip_values(self, item_bytes: int = 1) -> None:
        size = _padded(self.count() * item_bytes)
        self._expect(size)
        self._file.seek(size, 1)

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip_values()  # the name
            self.skip_values(self.item_bytes())

    def _expect(self, size: int) -> None:
        if self._file.tell() + size > self._file_bytes:
            raise ValueError("its header is truncated")


def declared_bytes(path: Path) -> int:
    """Where the last value ends."""
    ends, in_records = [0], []
    with path.open("rb") as file:
        header = _Header(file, path.stat().st_size)
        records, dimensions = header.count(), []
        for _ in range(header.list_length()):
            header.skip_values()  # the name
            dimensions.append(header.count())
        header.skip_attributes()
        for _ in range(header.list_length()):
            header.skip_values()  # the name
            shape = [dimensions[header.count()] for _ in range(header.count())]
            header.skip_attributes()
            size = header.item_bytes() * math.prod(length for length in shape if length != _RECORDS)
            header.count()  # the size again, but wrong above 4 GB
            begin = header.integer(header.offset_bytes)
            if _RECORDS in shape:
                in_records.append((begin, size))
            else:
                ends.append(begin + size)
    sizes = [size for _, size in in_records]
    record_bytes = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))  # a lone variable is not padded
    if records:
        ends += [begin + (records - 1) * record_bytes + size for begin, size in in_records]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
