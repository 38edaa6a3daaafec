"""The bytes of a pulse file, unpacked if it is compressed."""

import bz2
import gzip
import io
import os
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from isal import igzip, igzip_lib

from producers.formats.findings import Findings, FormatError

_MOST_BUFFERS = 1024  # IOV_MAX, for one system call


class Contents:
    """Read from the start. `on_read` is told of the progress through the stored bytes."""

    def __init__(self, file: io.BufferedReader, on_read: Callable[[int], None]) -> None:
        self._file, self._on_read = file, on_read
        self._unread = memoryview(b"")
        self._reported = 0

    def peek(self, size: int) -> bytes:
        if len(self._unread) < size:
            more = np.empty(size - len(self._unread), np.uint8).data
            self._unread = memoryview(b"".join([self._unread, more[: self._fill(more)]]))
            self._report()
        return bytes(self._unread[:size])

    def read(self, size: int, /) -> bytes:
        data = self.peek(size)
        self._unread = self._unread[len(data) :]
        return data

    def readinto(self, buffer: Any, /) -> int:
        """Fewer bytes than fit only at the end, or where `peek` stopped."""
        if count := min(len(self._unread), len(buffer)):
            buffer[:count], self._unread = self._unread[:count], self._unread[count:]
            return count
        count = self._fill(buffer)
        self._report()
        return count

    def _fill(self, buffer: memoryview) -> int:
        raise NotImplementedError

    def _report(self) -> None:
        position = max(self._file.tell(), self._reported)
        self._on_read(position - self._reported)
        self._reported = position


class Plain(Contents):
    """An uncompressed file, which can also be read at any offset."""

    def read(self, size: int, /) -> bytes:
        if self._unread:
            return super().read(min(size, len(self._unread)))
        data = self._file.read(size)
        self._report()
        return data

    def seek(self, offset: int) -> None:
        self._unread = memoryview(b"")
        self._file.seek(offset)
        self._report()

    def read_at(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def scatter(self, offset: int, heads: np.ndarray, bodies: np.ndarray) -> int:
        """Records from `offset` on, each into a row of `heads` and one of `bodies`. Returns how many were whole."""
        buffers: list[memoryview] = [memoryview(b"")] * (2 * len(heads))
        buffers[::2], buffers[1::2] = _rows(heads), _rows(bodies)
        length, done = heads.shape[1] + bodies.shape[1], 0
        for first in range(0, len(buffers), _MOST_BUFFERS):
            some = buffers[first : first + _MOST_BUFFERS]
            whole = os.preadv(self._file.fileno(), some, offset + done * length) // length
            done += whole
            if 2 * whole < len(some):
                break
        return done

    def _fill(self, buffer: memoryview) -> int:
        return self._file.readinto(buffer)


class Compressed(Contents):
    """A file that is cut short gives all that it can."""

    def __init__(
        self, file: io.BufferedReader, stream: io.BufferedIOBase, findings: Findings, on_read: Callable[[int], None]
    ) -> None:
        super().__init__(file, on_read)
        self._stream, self._findings = stream, findings
        self._given = 0

    def _fill(self, buffer: memoryview) -> int:
        count = 0
        try:
            while count < len(buffer) and (more := self._unpack(buffer[count:])):
                count += more
                self._given += more
        except EOFError:
            self._findings.truncation(self._given, "the compressed data end early")
        except (zlib.error, OSError) as error:
            raise FormatError(f"the compressed data are damaged ({error}); distrust what came from this file") from None
        return count

    def _unpack(self, buffer: memoryview) -> int:
        if isinstance(self._stream, igzip.IGzipFile):
            try:
                return self._stream.readinto(buffer)
            except (EOFError, OSError, igzip_lib.IsalError):  # type: ignore[misc]
                # ISA-L drops what it had unpacked in the call that failed, so zlib takes over, and meets the fault.
                self._file.seek(0)
                self._stream = gzip.GzipFile(fileobj=self._file)
                self._stream.seek(self._given)
        return self._stream.readinto1(buffer)


def contents_of(file: io.BufferedReader, findings: Findings, on_read: Callable[[int], None]) -> Contents:
    magic = file.peek(3)[:3]
    if magic.startswith(b"\x1f\x8b"):
        return Compressed(file, igzip.IGzipFile(fileobj=file), findings, on_read)
    if magic == b"BZh":
        return Compressed(file, bz2.BZ2File(file), findings, on_read)
    return Plain(file, on_read)


def _rows(array: np.ndarray) -> list[memoryview]:
    """Of a contiguous array of bytes. NumPy's own rows take longer to make, and to hand to the system."""
    view, width = array.reshape(-1).data, array.shape[1]
    return [view[start : start + width] for start in range(0, len(view), width)]
