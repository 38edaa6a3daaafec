"""Universal Format (Barnes, 1980).

xradar parses the records, and the sweeps are put together here. Its own trees make the rays' times up from the scan
rate, drop the kilometres of the first gate's range, cut each ray to the first one's length, and lose one of two fields
to which they give the same name.
"""

import struct
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from xradar.io.backends.uf import UFFile

from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.format import Format, as_text, engines

Header = dict[str, Any]  # of a ray or a field, as xradar parses it

_MODES = {3: "rhi", 4: "vertical_pointing", 5: "pointing", 7: "idle"}
_UTC = ("UT", "GM", "Z", "")
_VELOCITIES = ("VR", "VE", "VF", "VT", "VD", "VC", "VU")
_MANDATORY_BYTES = 90
_FIELD_HEADER_WORDS = 19  # a velocity's header goes on with the Nyquist velocity
_FIRST_YEAR = 1970  # for years of two digits


class Uf(Format):
    name = "UF"
    # The long names are those in the trees that xradar makes, which call DZ "DBTH" and ZT "DBM".
    aliases: ClassVar[Mapping[str, Sequence[str]]] = {
        "DBZH": ("CZ", "DBZH", "DZ", "DB", "ZH", "DBTH"),
        "DBTH": ("ZT", "DZ"),
        "VRADH": _VELOCITIES,
        "WRADH": ("SW",),
        "ZDR": ("ZD", "DR"),
        "PHIDP": ("PH", "DP"),
        "RHOHV": ("RH",),
        "KDP": ("KD",),
        "SQIH": ("SQ", "NC"),
        "SNRH": ("SN",),
    }

    def claims(self, path: Path, start: bytes) -> bool:
        """Text may begin with UF too, but has no zero, as the high byte of the mandatory header's length is."""
        return b"UF" in (start[:2], start[2:4], start[4:6]) and b"\0" in start

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        file = stack.enter_context(UFFile(_framed(path.read_bytes(), findings)))
        sweeps = list(file.ray_headers.values())
        groups = {f"sweep_{k}": _sweep(file, rays, findings) for k, rays in enumerate(sweeps)}
        return xr.DataTree.from_dict({"/": _root(sweeps[0][0], findings)} | groups)

    def made(self, tree: xr.DataTree) -> bool:
        return "uf" in engines(tree) or tree.attrs.get("source") == "Sigmet/UF"


def _framed(raw: bytes, findings: Findings) -> bytes:
    """The whole records, each between two lengths of four bytes. Files have lengths of four, of two, or none."""
    frame = next(size for size in (4, 2, 0) if raw[size : size + 2] == b"UF")
    is_big_endian = raw[frame + 4 : frame + 5] == b"\0"  # the high byte of the mandatory header's length
    order = ">" if is_big_endian else "<"
    parts, at = [], frame
    while at < len(raw):
        size = 2 * struct.unpack_from(f"{order}H", raw, at + 2)[0] if at + 4 <= len(raw) else _MANDATORY_BYTES
        if not any(raw[at : at + 4]) and not raw[at:].strip(b"\0"):  # padding
            break
        if at + size > len(raw) and b"UF".startswith(raw[at : at + 2]):
            findings.truncation(at, "the last ray is incomplete, and its sweep unfinished")
            break
        if raw[at : at + 2] != b"UF" or size < _MANDATORY_BYTES:
            raise FormatError(f"a damaged UF file: no record starts at offset {at}")
        length = struct.pack(f"{order}I", size)
        parts += [length, raw[at : at + size], length]
        at += size + 2 * frame
    if not parts:
        raise FormatError("a damaged UF file: it holds no whole ray")
    return b"".join(parts)


def _root(ray: Header, findings: Findings) -> xr.Dataset:
    header, field = ray["mhead"], next(iter(ray["dhead"]["fields"].values()))
    if (zone := as_text(header["TimeZone"])) not in _UTC:
        findings.note(f'its times are in the zone "{zone}", and are passed on as if they were UTC')
    site = {
        name: header[f"{key}Degrees"] + header[f"{key}Minutes"] / 60 + header[f"{key}Seconds"] / 3600
        for name, key in (("latitude", "Lat"), ("longitude", "Lon"))
    }
    stated = {"wavelength_m": field["WaveLength"] / 100, "beam_width_deg": field["BeamWidthH"]}
    attributes = {name: value for name, value in stated.items() if value > 0}
    name = as_text(header["RadarName"]) or as_text(header["SiteName"])
    return xr.Dataset(site | {"altitude": header["Altitude"]}, attrs=attributes | {"instrument_name": name})


def _sweep(file: UFFile, rays: list[Header], findings: Findings) -> xr.Dataset:
    if any(ray["dhead"]["FieldsThisRay"] > ray["dhead"]["FieldsThisRecord"] > 0 for ray in rays):
        raise FormatError("a UF file with several records for each ray is not supported")
    headers, first = [ray["mhead"] for ray in rays], [next(iter(ray["dhead"]["fields"].values())) for ray in rays]
    first_m, spacing_m = _grid(first[0])
    if any(_grid(field) != (first_m, spacing_m) for field in first):
        raise FormatError("a UF sweep whose gates change from ray to ray is not supported")
    gates = max(field["BinCount"] for ray in rays for field in ray["dhead"]["fields"].values())
    fields: dict[str, Any] = {}
    for name in dict.fromkeys(name for ray in rays for name in ray["dhead"]["fields"]):
        if all(_grid(ray["dhead"]["fields"].get(name, first[0])) == (first_m, spacing_m) for ray in rays):
            fields[name.strip()] = (("time", "range"), _values(file, rays, name, gates))
        else:
            findings.note(f"the field {name} is left out, as its gates are not those of the others")
    facts = {
        "sweep_mode": _MODES.get(headers[0]["SweepMode"], "azimuth_surveillance"),
        "sweep_fixed_angle": headers[0]["FixedAngle"],
        "nyquist_velocity": ("time", [_nyquist_m_s(file, ray) for ray in rays]),
        "prt": ("time", [field["PRT"] * 1e-6 for field in first]),
        "n_samples": ("time", [field["SampleSize"] for field in first]),
    }
    coordinates = {
        "time": np.array([_time(header) for header in headers], "datetime64[ns]"),
        "azimuth": ("time", [header["Azimuth"] % 360 for header in headers]),
        "elevation": ("time", [header["Elevation"] for header in headers]),
        "range": first_m + spacing_m * np.arange(gates),
    }
    return xr.Dataset(fields | facts, coordinates)


def _grid(field: Header) -> tuple[float, float]:
    """The first gate's centre and the spacing, in m. As in Py-ART and xradar, the stated range is the gate's start."""
    return 1000 * field["StartRangeKm"] + field["StartRangeMeters"] + field["BinSpacing"] / 2, field["BinSpacing"]


def _values(file: UFFile, rays: list[Header], name: str, gates: int) -> np.ndarray:
    """Each ray has its own length, scale and code for no data."""
    values = np.full((len(rays), gates), np.nan, np.float32)
    for row, ray in zip(values, rays, strict=True):
        if field := ray["dhead"]["fields"].get(name):
            if field["ScaleFactor"] <= 0:
                raise FormatError(f"a damaged UF file: the field {name} has the scale {field['ScaleFactor']}")
            codes = file.get_ray_field_data(ray, name)
            row[: len(codes)] = np.where(codes == ray["mhead"]["NoDataValue"], np.nan, codes / field["ScaleFactor"])
    return values


def _nyquist_m_s(file: UFFile, ray: Header) -> float:
    for field in filter(None, map(ray["dhead"]["fields"].get, _VELOCITIES)):
        word = field["FieldHeaderPosition"] + _FIELD_HEADER_WORDS  # counted from 1, after the record's length
        if word < field["DataPosition"]:
            (code,) = struct.unpack_from(f"{file.byteorder}h", file.fh, ray["file_offset"] + 4 + 2 * (word - 1))
            return code / field["ScaleFactor"]
    return np.nan


def _time(header: Header) -> datetime:
    year = header["Year"] if header["Year"] >= 1900 else _FIRST_YEAR + (header["Year"] - _FIRST_YEAR) % 100
    of_day = timedelta(hours=header["Hour"], minutes=header["Minute"], seconds=header["Second"])
    return datetime(year, header["Month"], header["Day"]) + of_day
