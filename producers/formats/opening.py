"""Opening a pulse file: compression and format are told by content, never by name."""

from collections.abc import Callable, Generator
from pathlib import Path

from pipeline.model.pulses import PulseBlock
from producers.formats import radarkit
from producers.formats.arrays.containers import container_of, holds_moments
from producers.formats.contents import Plain, contents_of
from producers.formats.findings import Findings, FormatError
from producers.formats.iwrf.metadata import Metadata
from producers.formats.iwrf.packets import find_packet, is_too_long
from producers.formats.iwrf.reader import read_iwrf
from producers.formats.memory import BLOCK_BYTES
from producers.formats.records import CHUNK_BYTES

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
        return format_of(contents_of(file, Findings(str(path), quiet=True), lambda _: None).peek(CHUNK_BYTES))


def read_pulse_file(
    path: Path,
    findings: Findings,
    *,
    packing: str = "auto",
    polarization: str = "auto",
    metadata: Metadata | None = None,
    on_read: Callable[[int], None] = lambda more_bytes: None,
    block_bytes: int = BLOCK_BYTES,
) -> Generator[PulseBlock, None, None]:
    """Any but an array file. `metadata` is that of an IWRF file which this one continues; it is kept up to date."""
    with path.open("rb") as file:
        contents = contents_of(file, findings, on_read)
        start = contents.peek(min(CHUNK_BYTES, block_bytes))
        if format_of(start) is None:
            start = contents.peek(CHUNK_BYTES)
        kind = format_of(start)
        if not start:
            raise FormatError("the file is empty")
        if kind is None:
            refuse_other_packing(start)
            raise FormatError(f"not a pulse file ({_KNOWN}); files of moments go to `assess`")
        # Decoding is fastest while the bytes are still in the cache, and unpacking dwarfs what larger chunks save.
        is_plain_archive = kind == "TsArchive" and isinstance(contents, Plain)
        chunk_bytes = min(block_bytes, 2 * CHUNK_BYTES if is_plain_archive else CHUNK_BYTES)
        if kind == "IWRF":
            blocks = read_iwrf(contents, findings, metadata, polarization, block_bytes)
        elif kind == "TsArchive":
            from producers.formats.tsarchive import read_tsarchive  # only this format needs Numba

            blocks = read_tsarchive(contents, findings, packing, polarization, chunk_bytes)
        else:
            blocks = radarkit.read_radarkit(contents, findings, chunk_bytes)
        first = next(blocks, None)
        if first is None:
            raise FormatError(f"the {kind} file holds no whole pulse{findings.first_cause()}")
        yield first
        yield from blocks
