"""Opening a pulse file: compression and format are told by content, never by name."""

import bz2
import gzip
import io
import zlib
from collections.abc import Callable, Generator
from pathlib import Path

from pipeline.model.pulses import PulseBlock
from producers.formats import radarkit
from producers.formats.arrays.containers import container_of, holds_moments
from producers.formats.findings import Findings, FormatError
from producers.formats.iwrf.metadata import Metadata
from producers.formats.iwrf.packets import find_packet, is_too_long
from producers.formats.iwrf.reader import read_iwrf
from producers.formats.records import CHUNK_BYTES
from producers.formats.tsarchive import read_tsarchive

_KNOWN = "IWRF, TsArchive, RadarKit, or arrays in MATLAB, .npz, netCDF or HDF5"
_OTHER_PACKINGS = {  # the offset and the bytes that mark each
    "xz": (0, b"\xfd7zXZ\0"),
    "zstd": (0, b"\x28\xb5\x2f\xfd"),
    "lz4": (0, b"\x04\x22\x4d\x18"),
    "compress": (0, b"\x1f\x9d"),
    "zip": (0, b"PK\x03\x04"),
    "7-Zip": (0, b"7z\xbc\xaf"),
    "tar": (257, b"ustar"),
    "gzip": (0, b"\x1f\x8b"),
    "bzip2": (0, b"BZh"),
}


class _Contents:
    """A file's bytes, decompressed. A compressed file that is cut short gives all that it can."""

    def __init__(self, file: io.BufferedReader, findings: Findings, on_read: Callable[[int], None]) -> None:
        magic = file.peek(3)[:3]
        self._file, self._findings, self._on_read = file, findings, on_read
        self._stream: io.BufferedIOBase = file
        if magic.startswith(b"\x1f\x8b"):
            self._stream = gzip.GzipFile(fileobj=file)
        elif magic == b"BZh":
            self._stream = bz2.BZ2File(file)
        self._given = self._position = 0
        self.start = self._unread = self._next(CHUNK_BYTES)

    def read(self, size: int, /) -> bytes:
        data, self._unread = self._unread, b""
        return data or self._next(size)

    def _next(self, size: int) -> bytes:
        parts = []
        try:
            while size > 0 and (part := self._stream.read1(size)):
                parts.append(part)
                size -= len(part)
                self._given += len(part)
        except EOFError:
            self._findings.truncation(self._given, "the compressed data end early")
        except (zlib.error, OSError) as error:
            if self._stream is self._file:
                raise
            raise FormatError(f"the compressed data are damaged ({error}); distrust what came from this file") from None
        self._on_read(self._file.tell() - self._position)
        self._position = self._file.tell()
        return b"".join(parts)


def format_of(start: bytes) -> str | None:
    if start.startswith(radarkit.MAGIC):
        return "RadarKit"
    if start.startswith((b"rvp8Pulse", b"rvptsPulse")):
        return "TsArchive"
    if start.startswith((b"\x89HDF", b"CDF", b"AR2V", b"ARCHIVE2")):
        return None  # moments, whose bytes are not worth searching
    return "IWRF" if is_too_long(start) or find_packet(start) is not None else None


def refuse_other_packing(start: bytes) -> None:
    """For a file of no known format, names the packing that hides it."""
    for name, (offset, magic) in _OTHER_PACKINGS.items():
        if start.startswith(magic, offset):
            raise FormatError(f"it is packed with {name}; unpack it first, as only one layer of gzip or bzip2 is read")


def pulse_format(path: Path) -> str | None:
    """An array file counts as pulses unless it is one of moments, though its layout may yet need describing."""
    if container := container_of(path):
        return None if holds_moments(path, container) else container
    with path.open("rb") as file:
        return format_of(_Contents(file, Findings(str(path), quiet=True), lambda _: None).start)


def read_pulse_file(
    path: Path,
    findings: Findings,
    *,
    packing: str = "auto",
    polarization: str = "auto",
    metadata: Metadata | None = None,
    on_read: Callable[[int], None] = lambda more_bytes: None,
) -> Generator[PulseBlock, None, None]:
    """Any but an array file. `metadata` is that of an IWRF file which this one continues; it is kept up to date."""
    with path.open("rb") as file:
        contents = _Contents(file, findings, on_read)
        kind = format_of(contents.start)
        if not contents.start:
            raise FormatError("the file is empty")
        if kind is None:
            refuse_other_packing(contents.start)
            raise FormatError(f"not a pulse file ({_KNOWN}); files of moments go to `assess`")
        if kind == "IWRF":
            blocks = read_iwrf(contents, findings, metadata, polarization)
        else:
            blocks = (
                read_tsarchive(contents, findings, packing, polarization)
                if kind == "TsArchive"
                else radarkit.read_radarkit(contents, findings)
            )
        first = next(blocks, None)
        if first is None:
            raise FormatError(f"the {kind} file holds no whole pulse{findings.first_cause()}")
        yield first
        yield from blocks
