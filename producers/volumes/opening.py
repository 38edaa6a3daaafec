"""Opening a file of moments with the right reader of xradar, and adding what that reader leaves behind."""

import bz2
import gzip
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
import xradar
from xarray.backends.file_manager import FILE_CACHE

from pipeline.errors import PulsewiseError
from producers.formats.findings import FormatError
from producers.formats.opening import pulse_format
from producers.volumes import iris

MAX_UNPACKED_BYTES = 4 * 10**9

_READERS = {
    "Level II": xradar.io.open_nexradlevel2_datatree,
    "IRIS": xradar.io.open_iris_datatree,
    "ODIM": xradar.io.open_odim_datatree,
    "GAMIC": xradar.io.open_gamic_datatree,
    "Rainbow": xradar.io.open_rainbow_datatree,
    "CfRadial 1": xradar.io.open_cfradial1_datatree,
    "CfRadial 2": xradar.io.open_cfradial2_datatree,
}


@contextmanager
def open_volume(path: Path) -> Iterator[xr.DataTree]:
    """Data are read lazily, so whatever xradar raises while the tree is in use is also put down to the file."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        kind = "compressed"
        try:
            plain = _with_utf8_name(_unpacked(path, stack), stack)
            kind = "HDF5"
            kind = _format_of(plain)
            options = {"optional_groups": True} if kind.startswith("CfRadial") else {}
            stack.callback(_close_leftovers, plain, set(FILE_CACHE))
            tree = stack.enter_context(_READERS[kind](str(plain), **options))
            tree.attrs |= {"pulsewise_reader": kind} | _left_behind(plain, kind)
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
        while chunk := source.read(2**20):
            if target.write(chunk) + target.tell() > MAX_UNPACKED_BYTES:
                raise FormatError(f"it unpacks to over {MAX_UNPACKED_BYTES / 1e9:g} GB")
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


def _format_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise FormatError("the file is empty")
    if start.startswith(b"CDF") and pulse_format(path):
        raise FormatError("it holds pulses, not moments; use `pulsewise process`")
    known = {
        b"AR2V": "Level II",
        b"ARCHIVE2": "Level II",
        b"\x1b\x00": "IRIS",
        b"<volume": "Rainbow",
        b"CDF": "CfRadial 1",
    }
    for magic, kind in known.items():
        if start.startswith(magic):
            return kind
    if start.startswith(b"\x89HDF"):
        with h5py.File(path) as file:
            members = {"dataset1": "ODIM", "scan0": "GAMIC", "sweep_start_ray_index": "CfRadial 1"}
            for member, kind in (members | {"sweep_group_name": "CfRadial 2"}).items():
                if member in file:
                    return kind
    if pulse_format(path):
        raise FormatError("it holds pulses, not moments; use `pulsewise process`")
    raise FormatError(
        "not a radar file that Pulsewise knows; of moments it reads Level II, IRIS, ODIM, CfRadial, GAMIC, Rainbow"
    )


def _left_behind(path: Path, kind: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if kind == "IRIS":
        found["beam_width_deg"] = iris.beam_width_deg(path)
    elif kind == "Rainbow":
        with path.open("rb") as file:
            header = file.read(2**20).partition(b"<!-- END XML")[0].decode(errors="replace")
        width, name = (
            re.search(r"<beamwidth>([\d.]+)<", header),
            re.search(r'<(?:sensor|radar)info[^>]* id="([^"]+)"', header),
        )
        found = {"beam_width_deg": width and float(width[1]), "instrument_name": name and name[1]}
    elif kind in ("ODIM", "GAMIC"):
        with h5py.File(path) as file:
            facts = {
                k: v for group in ("dataset1/how", "what", "how") if group in file for k, v in file[group].attrs.items()
            }
        found["beam_width_deg"] = next(
            (facts[key] for key in ("beamwH", "beamwidth", "azimuth_beam") if key in facts), None
        )
        source = dict(re.findall(r"(\w+):([^,]+)", as_text(facts.get("source", ""))))
        found["instrument_name"] = next(
            filter(None, map(source.get, ("NOD", "PLC", "RAD", "WMO"))), as_text(facts.get("site_name", ""))
        )
    return {key: value for key, value in found.items() if value}


def as_text(value: Any) -> str:
    item = np.asarray(value).ravel()[0]
    return (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip("\0 ")
