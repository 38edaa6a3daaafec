"""ODIM_H5, read by xradar. A file that it would misread is mended first, in a copy: see odim_mends.py."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
import xradar

from pipeline.model.fields import FLAG_MASKS, FLAGS_FIELD
from pipeline.model.radar import LIGHT_SPEED_M_S
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.format import Format, as_text, decoded, engines, field_names
from producers.volumes.formats.odim_hdf5 import Attributes, attributes, mended, number, numbered
from producers.volumes.formats.odim_mends import root_mends, scan_of, sweep_mends
from producers.volumes.formats.odim_rays import Scan

SHORTEST_WAVELENGTH_CM = 0.25  # below W band; a smaller number is in metres, as some writers give it
LONGEST_PULSE_S = 1e-3  # a larger number is in µs, the unit before ODIM 2.4
LONGEST_SOURCE = 512  # that of Site.odim_source
FLOAT32_ROUNDING = 2e-7  # relative


class Odim(Format):
    name = "ODIM"

    def claims(self, path: Path, start: bytes) -> bool:
        if not start.startswith(b"\x89HDF"):
            return False
        with h5py.File(path) as file:
            return bool(numbered(file, "dataset"))

    def made(self, tree: xr.DataTree) -> bool:
        return "odim" in engines(tree)

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        scans, words = {}, []
        with h5py.File(path) as file:
            mends = list(root_mends(file))
            for name in numbered(file, "dataset"):
                if (scan := scan_of(file[name])) is None:
                    findings.note(f"{name} holds no data, and is left out")
                    continue
                scans[f"sweep_{int(name.removeprefix('dataset')) - 1}"] = scan
                mends += sweep_mends(file[name], scan, findings)
                words.append(_our_fields(file[name]) if "pulsewise_format" in scan.how else None)
        if not scans:
            raise FormatError("it holds no sweep with a field")
        tree = xradar.io.open_odim_datatree(str(mended(path, mends, stack)), sweep=list(scans))
        for child, scan, ours in zip(tree.children.values(), scans.values(), words, strict=True):
            sweep = child.to_dataset(inherit=False).assign(_transmitter(scan.how))
            child.dataset = sweep if ours is None else _as_we_wrote_it(sweep, ours)
            if str(scan.how.get("malfunc")).lower() == "true":
                findings.note("the file says that the radar was malfunctioning")
        tree.attrs.update(_radar(next(iter(scans.values()))))
        return tree

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        fields = {name: _values(sweep[name]) for name in field_names(sweep)}
        if {"TH", "DBTH"} <= fields.keys() and np.array_equal(fields["TH"], fields["DBTH"], equal_nan=True):
            del fields["TH"]  # one field under two names
        return fields


def tidy_source(stated: str) -> str:
    """The identifiers of /what/source that have a value. Some writers part them with semicolons."""
    source = ""
    for key, value in re.findall(r"(?:^|[,;])\s*([A-Za-z]{3,5})\s*:([^,;]*)", stated):
        entry = f"{key.upper()}:{' '.join(value.split())}"
        if value.strip() and len(source) + len(entry) <= LONGEST_SOURCE:
            source += f"{entry},"
    return source.removesuffix(",")


def _values(variable: xr.DataArray) -> np.ndarray:
    if re.fullmatch(r"quality\d+", str(variable.name)) and variable.attrs.get("_Undetect") == 0:
        variable = variable.drop_attrs(deep=False)  # xradar made that code up, and a quality of 0 is a value
    values = decoded(variable)
    coding = variable.encoding
    if np.dtype(coding.get("dtype", int)).kind == "f":  # the codes are doubles, though the data may not be
        gain, offset = coding.get("scale_factor", 1.0), coding.get("add_offset", 0.0)
        for code in (coding.get("_FillValue"), variable.attrs.get("_Undetect")):
            if code is not None:
                values[np.isclose(values, code * gain + offset, rtol=FLOAT32_ROUNDING, atol=0)] = np.nan
    return values


def _radar(scan: Scan) -> Attributes:
    source = tidy_source(str(scan.what.get("source", "")))
    identifiers = dict(entry.split(":", 1) for entry in source.split(",") if entry)
    names = [identifiers.get(key, "") for key in ("NOD", "PLC", "RAD", "WMO", "WIGOS")]
    return {
        "instrument_name": next((name for name in names if name.strip("0")), ""),  # WMO:00000 means none
        "odim_source": source,
        "wavelength_m": _wavelength_m(scan.how),
        "beam_width_deg": number(scan.how, "beamwH", "beamwidth"),
    }


def _wavelength_m(how: Attributes) -> float | None:
    if stated := number(how, "wavelength"):
        return stated if stated < SHORTEST_WAVELENGTH_CM else stated / 100
    frequency_hz = number(how, "frequency")
    return LIGHT_SPEED_M_S / frequency_hz if frequency_hz else None


def _transmitter(how: Attributes) -> dict[str, Any]:
    """Sweep variables. Only our files tell staggered from dual. Three PRFs cannot be expressed, and give no PRT."""
    variables: dict[str, Any] = {"nyquist_velocity": number(how, "NI") or np.nan}
    if width := number(how, "pulsewidth"):
        variables["pulse_width"] = width if width < LONGEST_PULSE_S else width * 1e-6
    if pulses := number(how, "Vsamples"):
        variables["n_samples"] = pulses
    periods_s = sorted({1 / prf for key in ("highprf", "midprf", "lowprf") if (prf := number(how, key))})
    if len(periods_s) in (1, 2):
        variables["prt"] = np.mean(periods_s)
    if len(periods_s) == 2:
        scheme = as_text(how.get("pulsewise_prt_scheme", "dual"))
        variables |= {"prt_mode": scheme, "prt_short": periods_s[0], "prt_long": periods_s[1]}
    return variables


def _our_fields(dataset: h5py.Group) -> dict[str, Attributes | None]:
    """The description of each field; None for one that is all `nodata`, and stands for a field of other sweeps."""
    fields: dict[str, Attributes | None] = {}
    for name in numbered(dataset, "data") + numbered(dataset, "quality"):
        what, how = attributes(dataset[name], "what"), attributes(dataset[name], "how")
        data, nodata = dataset[name]["data"], what.get("nodata")
        is_unmeasured = (data[:, 0] == nodata).all() and (data[...] == nodata).all()
        words: Attributes = {key: how[key] for key in ("long_name", "standard_name", "units") if key in how}
        fields[str(what.get("quantity"))] = None if is_unmeasured else words
    return fields


def _as_we_wrote_it(sweep: xr.Dataset, fields: dict[str, Attributes | None]) -> xr.Dataset:
    """Our flags are known as such, and the rows that fill a sector up to a full turn are left out."""
    for name, words in fields.items():
        if words is None:
            sweep = sweep.drop_vars(name, errors="ignore")
        elif name in sweep:
            sweep[name].attrs.update(words)
    if FLAGS_FIELD not in sweep:
        return sweep
    sweep[FLAGS_FIELD].attrs["flag_meanings"] = " ".join(FLAG_MASKS)
    is_scanned = sweep[FLAGS_FIELD].notnull().any("range").values
    return sweep.isel({sweep["azimuth"].dims[0]: is_scanned})
