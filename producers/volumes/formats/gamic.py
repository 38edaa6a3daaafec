"""GAMIC HDF5, read by xradar. A file that it would misread is mended first, in a copy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np
import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, engines, has_member
from producers.volumes.formats.odim_hdf5 import (
    Attributes,
    Mend,
    attributes,
    mended,
    midway_deg,
    number,
    numbered,
    removing,
    replacing,
    setting,
)

SAME_VELOCITY = 0.01  # relative
MOST_UNFOLDING = 4  # times the Nyquist velocity of the higher PRF, with PRFs of 5:4


class Gamic(Format):
    name = "GAMIC"
    aliases: ClassVar[Mapping[str, Sequence[str]]] = {
        "DBZH": ("DBZH", "z"),
        "DBTH": ("DBTH", "uz"),
        "VRADH": ("VRADH", "v"),
        "WRADH": ("WRADH", "w"),
    }

    def claims(self, path: Path, start: bytes) -> bool:
        return has_member(path, start, "scan0")

    def made(self, tree: xr.DataTree) -> bool:
        return "gamic" in engines(tree)

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        with h5py.File(path) as file:
            scans = [file[name] for name in numbered(file, "scan")]
            groups = [f"sweep_{scan.name.removeprefix('/scan')}" for scan in scans]
            mends = [mend for scan in scans for mend in _mends(scan, findings)]
            stated = [_how(scan) for scan in scans]
            variables = [_variables(scan) for scan in scans]
        tree = xradar.io.open_gamic_datatree(str(mended(path, mends, stack)), sweep=groups)
        for child, how, more in zip(tree.children.values(), stated, variables, strict=True):
            child.dataset = _from_first_gate(child.to_dataset(inherit=False), how).assign(more)
        tree.attrs["beam_width_deg"] = number(stated[0], "azimuth_beam")
        tree.attrs["wavelength_m"] = number(stated[0], "radar_wave_length")
        tree.attrs["instrument_name"] = str(stated[0].get("site_name", ""))
        return tree


def _how(scan: h5py.Group) -> Attributes:
    return attributes(scan.file, "how") | attributes(scan, "how/extended") | attributes(scan, "how")


def _is_rhi(scan: h5py.Group) -> bool:
    return attributes(scan, "what").get("scan_type") == "RHI" or "elevation" not in attributes(scan, "how")


def _mends(scan: h5py.Group, findings: Findings) -> Iterator[Mend]:
    if _is_rhi(scan) and "elevation" in attributes(scan, "how"):  # by which xradar tells a PPI
        azimuth_deg = _how(scan).get("azimuth", scan["ray_header"]["azimuth_start"][0])
        yield setting(f"{scan.name}/how", elevation=None, azimuth=azimuth_deg)
    yield from _angle_mends(scan)
    for name in numbered(scan, "moment_"):
        if scan[name].dtype.kind == "f":  # xradar scales every moment as counts, and fails on these
            findings.note(f"the field {attributes(scan, name).get('moment')} is stored as floats, and is left out")
            yield removing(f"{scan.name}/{name}")


def _angle_mends(scan: h5py.Group) -> Iterator[Mend]:
    """xradar takes every ray to turn clockwise, which puts the others 180° off, as it does one through the horizon."""
    rays = scan["ray_header"][...]
    steps_deg = rays["azimuth_stop"] - rays["azimuth_start"]
    crosses_horizon = (np.abs(rays["elevation_stop"] - rays["elevation_start"]) > 180).any()
    spacing_deg = np.median(np.diff(rays["azimuth_start"])) if len(rays) > 1 else 0
    turns_back = spacing_deg < 0 or (steps_deg % 360 > 180).any()
    if not (_is_rhi(scan) or crosses_horizon or turns_back):
        return
    azimuth_deg = midway_deg(rays["azimuth_start"], rays["azimuth_stop"]) % 360
    elevation_deg = midway_deg(rays["elevation_start"], rays["elevation_stop"])
    half_deg = max(abs(spacing_deg), 1) / 2  # a clockwise ray with the same centre
    rays["azimuth_start"], rays["azimuth_stop"] = azimuth_deg - half_deg, azimuth_deg + half_deg
    rays["elevation_start"] = rays["elevation_stop"] = elevation_deg
    yield replacing(f"{scan.name}/ray_header", rays)


def _from_first_gate(sweep: xr.Dataset, how: Attributes) -> xr.Dataset:
    """xradar lets every ray begin at the radar."""
    start_m = number(how, "range_start")
    if start_m and np.isclose(sweep["range"].values[0], how["range_step"] * how["range_samples"] / 2):
        return sweep.assign_coords(range=sweep["range"] + start_m)
    return sweep


def _variables(scan: h5py.Group) -> dict[str, Any]:
    """The plain `pulse_width` is an index into a table that the file lacks. xradar rounds the fixed angle to 0.1°."""
    how = _how(scan)
    variables: dict[str, Any] = {"n_samples": number(how, "time_samples") or 0}
    if (angle_deg := how.get("azimuth" if _is_rhi(scan) else "elevation")) is not None:
        variables["sweep_fixed_angle"] = float(angle_deg)
    if width_us := number(how, "pulse_width_us", "pulse_width_mks"):
        variables["pulse_width"] = width_us * 1e-6
    factor, prf_hz = _unfolding_factor(scan, how), number(how, "PRF")
    derived_m_s = factor * _plain_nyquist_m_s(how) if factor else np.nan
    variables["nyquist_velocity"] = number(how, "nyquist_velocity") or derived_m_s
    if prf_hz and (factor == 1 or not (factor or number(how, "unfolding"))):
        variables["prt"] = 1 / prf_hz
    elif prf_hz and factor:
        short_s, long_s = 1 / prf_hz, (factor + 1) / factor / prf_hz
        variables |= {"prt_mode": "dual", "prt_short": short_s, "prt_long": long_s, "prt": (short_s + long_s) / 2}
    return variables


def _plain_nyquist_m_s(how: Attributes) -> float:
    return (number(how, "radar_wave_length") or np.nan) * (number(how, "PRF") or np.nan) / 4


def _unfolding_factor(scan: h5py.Group, how: Attributes) -> int | None:
    """PRFs of (n + 1):n multiply the Nyquist velocity by n. The velocity's counts span just that interval."""
    moments = [attributes(scan, name) for name in numbered(scan, "moment_")]
    spans_m_s = [number(m, "dyn_range_max") for m in moments if str(m.get("moment")).lower() in ("v", "vh")]
    for nyquist_m_s in filter(None, [number(how, "nyquist_velocity"), *spans_m_s]):
        for factor in range(1, MOST_UNFOLDING + 1):
            if np.isclose(nyquist_m_s, factor * _plain_nyquist_m_s(how), rtol=SAME_VELOCITY):
                return factor
    return None
