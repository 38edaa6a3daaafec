"""Telling an array file's container by its content, and opening it. A library is imported only when it is needed."""

import bz2
import gzip
import io
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from producers.formats.arrays.library import entering
from producers.formats.arrays.variables import Container
from producers.formats.findings import FormatError
from producers.formats.records import CHUNK_BYTES

MATLAB_5, MATLAB_73, NPZ, NETCDF, HDF5 = "MATLAB v5", "MATLAB v7.3", "NumPy .npz", "netCDF", "HDF5"

_HDF5_STARTS = (0, *(512 << doublings for doublings in range(8)))  # a block of the user's own may come first
_START_BYTES = _HDF5_STARTS[-1] + 4
_MATLAB_VERSION = slice(124, 128)  # with the mark of the byte order; the text before it may name another version
_VERSION_73 = (b"\x00\x02IM", b"\x02\x00MI")
_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")


def container_of(path: Path) -> str | None:
    """None for any other kind of file. netCDF-4 counts as HDF5."""
    with path.open("rb") as file:
        stream, start = _decompressed(file), b""
        try:
            while len(start) < _START_BYTES and (more := stream.read1(_START_BYTES)):
                start += more
        except (EOFError, zlib.error, OSError):
            pass  # whoever reads the file reports its damage
    if start[_MATLAB_VERSION] in _VERSION_73 and (start.startswith(b"MATLAB") or start.startswith(b"\x89HDF", 512)):
        return MATLAB_73
    if start.startswith(b"MATLAB") and (start[_MATLAB_VERSION] in _VERSION_5 or len(start) < _MATLAB_VERSION.stop):
        return MATLAB_5
    if start.startswith(b"PK\x03\x04") and b".npy" in start:
        return NPZ
    if start.startswith(b"CDF"):
        return NETCDF
    return HDF5 if any(start.startswith(b"\x89HDF", offset) for offset in _HDF5_STARTS) else None


def holds_moments(path: Path, container: str) -> bool:
    """Whether it is a CfRadial, ODIM or GAMIC file."""
    if container not in (NETCDF, HDF5):
        return False
    with open_container(path, container) as opened:
        return opened.holds_moments()


@contextmanager
def open_container(path: Path, container: str, working: Callable[[], None] = lambda: None) -> Iterator[Container]:
    """`working` is called now and then while a compressed file is unpacked."""
    with ExitStack() as stack:
        plain = _unpacked(path, stack, working)
        opener = _opener(container)
        with entering(container):
            opened = opener(plain)
        yield stack.enter_context(closing(opened))


def _opener(container: str) -> Callable[[Path], Any]:
    if container == MATLAB_5:
        from producers.formats.arrays.matlab import Matlab5

        return Matlab5
    if container == NPZ:
        from producers.formats.arrays.npz import Npz

        return Npz
    if container == NETCDF:
        from producers.formats.arrays.netcdf import ClassicNetcdf

        return ClassicNetcdf
    from producers.formats.arrays.hdf5 import Hdf5, Matlab73

    return Matlab73 if container == MATLAB_73 else Hdf5


def _decompressed(file: io.BufferedReader) -> io.BufferedIOBase:
    magic = file.peek(3)[:3]
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    return bz2.BZ2File(file) if magic == b"BZh" else file


def _unpacked(path: Path, stack: ExitStack, working: Callable[[], None]) -> Path:
    """Containers are read by seeking, so a compressed one is unpacked to a temporary file."""
    with path.open("rb") as file:
        stream = _decompressed(file)
        if stream is file:
            return path
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pulsewise-"))) / "arrays"
        with needing_room(), plain.open("wb") as target:
            while data := _next_bytes(stream):
                target.write(data)
                working()
    return plain


def _next_bytes(stream: io.BufferedIOBase) -> bytes:
    try:
        return stream.read(CHUNK_BYTES)
    except EOFError:
        raise FormatError("the file is truncated: the compressed data end early") from None
    except (zlib.error, OSError) as error:
        raise FormatError(f"the compressed data are damaged ({error})") from None


@contextmanager
def needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FormatError(f"cannot write a temporary copy ({error.strerror}); set TMPDIR to a larger disk") from None
