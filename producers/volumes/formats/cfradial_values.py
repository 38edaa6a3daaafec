"""Times, units and missing values as netCDF and CF define them, for both versions of CfRadial."""

import re
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from producers.formats.findings import FormatError
from producers.volumes.formats.format import as_text, decoded

_TIME_UNITS = re.compile(
    r"(?P<unit>[a-z]+)\s+since\s+(?P<year>\d{4})[-/]?(?P<month>\d\d?)[-/]?(?P<day>\d\d?)"
    r"(?:(?:t|_|\s+)(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:z|utc?|gmt)?\s*(?:(?P<sign>[-+]?)\s*(?P<zone_hours>\d\d??)(?::?(?P<zone_minutes>\d\d))?)?\s*\(?(?:z|utc)?\)?"
)
_SECONDS = {
    name: factor
    for names, factor in {
        "ns nanosecond": 1e-9,
        "us µs usec microsec microsecond": 1e-6,
        "ms msec millisec millisecond": 1e-3,
        "s sec second": 1.0,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d day": 86400.0,
    }.items()
    for name in names.split()
}
_KILOMETRES = dict.fromkeys(("km", "kilometer", "kilometre"), 1e3)
_HERTZ = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_TO_SI = {
    "range": _KILOMETRES,
    "ray_start_range": _KILOMETRES,
    "ray_gate_spacing": _KILOMETRES,
    "altitude": _KILOMETRES,
    "prt": _SECONDS,
    "pulse_width": _SECONDS,
    "frequency": _HERTZ,
}
LONGEST_TIME_S = 9e9  # 285 years, the most that nanoseconds can count
SAME_NYQUIST = 0.02  # relative
SAME_PRT = 0.05  # relative; jitter stays below, and the closest PRFs in use differ by more


def times(counts: np.ndarray, units: str) -> np.ndarray:
    """In UTC. xarray loses the time of day before a zone such as " 0:00"; CF takes one without a sign as east."""
    stated = _TIME_UNITS.fullmatch(units.strip("\0 ").lower())
    unit_s = _factor(stated["unit"], _SECONDS) if stated else None
    if stated is None or unit_s is None:
        raise FormatError(f"the units of its times are not understood: {units!r}")
    part = {key: float(text or 0) for key, text in stated.groupdict().items() if key not in ("unit", "sign")}
    day = np.datetime64(f"{stated['year']}-{stated['month']:0>2}-{stated['day']:0>2}", "s")
    zone_s = (3600 * part["zone_hours"] + 60 * part["zone_minutes"]) * (-1 if stated["sign"] == "-" else 1)
    origin_s = day.astype(np.int64) + 3600 * part["hour"] + 60 * part["minute"] - zone_s
    after_s = counts * unit_s + part["second"]
    is_known = np.abs(origin_s + after_s) < LONGEST_TIME_S
    time_us = int(origin_s) * 10**6 + np.rint(np.where(is_known, after_s, 0) * 1e6).astype(np.int64)
    return np.where(is_known, time_us.astype("datetime64[us]"), np.datetime64("NaT", "us")).astype("datetime64[ns]")


def measured(variable: xr.DataArray) -> np.ndarray:
    """As float64, less the codes for no data that xarray leaves in."""
    values = decoded(variable) if "range" in variable.dims else np.array(variable.values, np.float64)
    coding = variable.attrs | variable.encoding
    kind = np.dtype(variable.encoding.get("dtype", variable.dtype))
    gain, offset = coding.get("scale_factor", 1.0), coding.get("add_offset", 0.0)
    is_counted = kind.kind in "iu"
    counts = (values - offset) / gain
    counts = np.rint(counts) if is_counted else counts
    missing = [code for code in np.ravel(coding.get("missing_value", ())) if not isinstance(code, str)]
    for code in [*missing, *_default_fill(kind, coding)]:
        values[np.isclose(counts, code, rtol=0 if is_counted else 2e-7, atol=0)] = np.nan
    if is_counted and "scale_factor" in coding:
        for code in missing:
            if isinstance(code, np.floating):  # not a count, but an unpacked value
                values[np.abs(values - code) < abs(gain) / 4] = np.nan
        valid = np.ravel(coding.get("valid_range", ()))
        if valid.size == 2 and valid.dtype == kind and "_Unsigned" not in coding:
            values[(counts < valid[0]) | (counts > valid[1])] = np.nan
    return values


def in_si(variable: xr.DataArray) -> np.ndarray:
    """In metres, seconds or hertz."""
    units = as_text(variable.attrs.get("units", "")).lower()
    return measured(variable) * (_factor(units, _TO_SI.get(str(variable.name), {})) or 1.0)


def first_value(dataset: xr.Dataset, *names: str) -> float:
    """The first finite value of the first of these variables that has one; else NaN."""
    for name in names:
        if name in dataset.variables and dataset[name].dtype.kind in "iuf":
            values = np.ravel(in_si(dataset[name]))
            if np.isfinite(values).any():
                return float(values[np.isfinite(values)][0])
    return np.nan


def two_prts(sweep: xr.Dataset, wavelength_m: float) -> dict[str, Any]:
    """The sweep variables for two periods, where they can be told.

    `prt_ratio` is prt / prt2, but writers who give a ratio over 1 differ in which period `prt` is. There the Nyquist
    velocity decides, which is λ / 4 (long − short).
    """
    scheme = as_text(sweep["prt_mode"].values).lower() if "prt_mode" in sweep else ""
    prt_s, ratio = first_value(sweep, "prt"), first_value(sweep, "prt_ratio")
    if scheme not in ("staggered", "dual") or "prt_mean" in sweep or not prt_s > 0:
        return {}
    least_s, most_s = float(sweep["prt"].min()), float(sweep["prt"].max())
    if most_s > (1 + SAME_PRT) * least_s:  # each ray states its own
        return {"prt_short": least_s, "prt_long": most_s}
    if 0 < ratio < 1:
        return {"prt_short": prt_s, "prt_long": prt_s / ratio}
    for short_s in (prt_s, prt_s / ratio) if ratio > 1 else ():
        nyquist_m_s = wavelength_m / (4 * short_s * (ratio - 1))
        if np.isclose(nyquist_m_s, first_value(sweep, "nyquist_velocity"), rtol=SAME_NYQUIST):
            return {"prt_short": short_s, "prt_long": short_s * ratio}
    return {}


def _factor(units: str, factors: dict[str, float]) -> float | None:
    return factors.get(units, factors.get(units.removesuffix("s")))


def _default_fill(kind: np.dtype, coding: dict[Any, Any]) -> list[float]:
    """What netCDF leaves where nothing was written. In counts marked `_Unsigned`, it lies among the data."""
    code = netCDF4.default_fillvals.get(kind.str[1:])
    stated = coding.get("_FillValue")
    is_replaced = stated is not None and kind.kind != "f"  # 9.97e36 is never a measurement
    return [] if code is None or is_replaced or "_Unsigned" in coding else [float(code)]
