"""Opening a file of moments with the reader of its format."""

import bz2
import gzip
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends.file_manager import FILE_CACHE

from pipeline.errors import PulsewiseError
from producers.formats.arrays.containers import HDF5, NETCDF, container_of
from producers.formats.findings import Findings, FormatError
from producers.formats.opening import pulse_format, refuse_other_packing
from producers.formats.records import CHUNK_BYTES
from producers.volumes.formats import FORMATS
from producers.volumes.formats.format import START_BYTES, Format
from producers.volumes.formats.level2_chunks import Source
from producers.volumes.radar import READER_KEY

MAX_UNPACKED_BYTES = 4 * 10**9
_HEAD_BYTES = 512  # the header of a tar file


@contextmanager
def open_volume(source: Source, findings: Findings) -> Iterator[xr.DataTree]:
    """Data are read lazily, so whatever xradar raises while the tree is in use is also put down to the file."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        kind = "compressed"
        try:
            plain = _with_utf8_name(_unpacked(_joined(source, stack), stack), stack)
            kind = "HDF5"
            reader = _format_of(plain)
            kind = reader.name
            stack.callback(_close_leftovers, plain, set(FILE_CACHE))
            tree = stack.enter_context(reader.open(plain, findings, stack))
            tree.attrs[READER_KEY] = kind
            yield tree
        except (PulsewiseError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # xradar has no error type of its own
            raise FormatError(f"a damaged or unsupported {kind} file ({type(error).__name__}: {error})") from error


def _close_leftovers(path: Path, open_before: set[Any]) -> None:
    """xradar's trees do not close their files. The collector would, from any thread, and that crashes HDF5."""
    for key in set(FILE_CACHE) - open_before:
        names = [Path(argument).name for argument in key[1] if isinstance(argument, str)]  # what its opener was given
        if path.name in names and (file := FILE_CACHE.pop(key, None)) is not None:
            file.close()


def _unpacked(path: Path, stack: ExitStack) -> Path:
    with path.open("rb") as file:
        magic = file.read(3)
    opener = gzip.open if magic.startswith(b"\x1f\x8b") else bz2.open if magic == b"BZh" else None
    if opener is None:
        return path
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "volume"
    with opener(path, "rb") as source, plain.open("wb") as target:
        target.write(source.read(CHUNK_BYTES))
        target.flush()
        if container_of(plain) not in (HDF5, NETCDF):  # only these do not show their format in their first bytes
            _format_of(plain)
        while chunk := source.read(CHUNK_BYTES):
            if target.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                raise FormatError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB")
            target.write(chunk)
    return plain


def _with_utf8_name(path: Path, stack: ExitStack) -> Path:
    """The path, or a link to it: netCDF opens no file whose full name is not UTF-8."""
    try:
        str(path.absolute()).encode()
    except UnicodeEncodeError:
        path.stat()  # so that a missing file is reported under its own name
        link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "volume"
        link.symlink_to(path.absolute())
        return link
    return path


def _format_of(path: Path) -> Format:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    start = head[:START_BYTES]
    if not start:
        raise FormatError("the file is empty")
    found = next((known for known in FORMATS if known.claims(path, start)), None)
    if (found is None or start.startswith(b"CDF")) and pulse_format(path):
        raise FormatError("it holds pulses, not moments; use `pulsewise process`")
    if found is None:
        refuse_other_packing(head)
        names = ", ".join(known.name for known in FORMATS)
        raise FormatError(f"not a radar file that Pulsewise knows; of moments it reads {names}")
    return found


def _joined(source: Source, stack: ExitStack) -> Path:
    if len(source) == 1:
        return source[0]
    whole = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "volume"
    with whole.open("wb") as target:
        for path in source:
            target.write(path.read_bytes())
    return whole
