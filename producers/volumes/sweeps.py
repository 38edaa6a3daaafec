"""An xradar DataTree as our sweeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import UnsupportedError
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates, Radar
from pipeline.model.rays import RAY, Mode, Sweep, SweepInfo
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings, FormatError
from producers.volumes.moments import clean_moments
from producers.volumes.opening import as_text

WSR_88D_BEAM_DEG = 0.95
_PER_RAY = {"prt_s": "prt", "nyquist_m_s": "nyquist_velocity", "beta": "integrator_beta"}
_PER_RAY |= {"noise_h_dbm": "noise_power_h", "noise_v_dbm": "noise_power_v"}


def sweep_groups(tree: xr.DataTree) -> Iterator[tuple[str, xr.Dataset]]:
    for name, child in tree.children.items():
        if "range" in child.dims and "azimuth" in child.coords:
            yield name, child.to_dataset()


def fixed_angle_deg(sweep: xr.Dataset) -> float:
    stated = _number(sweep.get("sweep_fixed_angle"))
    if stated is None or abs(stated) > 360:
        stated = float(np.nanmedian(sweep["azimuth" if _mode(sweep) == "rhi" else "elevation"]))
    return round(stated, 3)


def start_ns(sweep: xr.Dataset) -> int:
    return int(_times_ns(sweep).min())


def radar_of(tree: xr.DataTree, settings: Settings, findings: Findings) -> Radar:
    parameters = tree["radar_parameters"].to_dataset() if "radar_parameters" in tree.children else xr.Dataset()
    root = tree.to_dataset()
    widths = (settings.radar.beam_width_deg, parameters.get("radar_beam_width_h"), tree.attrs.get("beam_width_deg"))
    beam_deg = next(filter(None, map(_number, widths)), None)
    name = as_text(tree.attrs.get("instrument_name", ""))
    is_terminal_radar = name.startswith("T") and name != "TJUA"  # TDWRs share the format
    if beam_deg is None and reader_of(tree) == "Level II" and not is_terminal_radar:
        beam_deg = WSR_88D_BEAM_DEG
        findings.note(f"the beam width is taken as a WSR-88D's, {beam_deg}°; radar.beam_width_deg overrides it")
    frequency_hz = _number(root.get("frequency"))
    platform = as_text(root["platform_type"].values) if "platform_type" in root else None
    radar = findings.radar(
        name=None if name in ("", "None", "unknown") else name,
        latitude_deg=_number(root.get("latitude")),
        longitude_deg=_number(root.get("longitude")),
        altitude_m=_number(root.get("altitude")),
        wavelength_m=LIGHT_SPEED_M_S / frequency_hz if frequency_hz else None,
        beam_width_deg=beam_deg,
        platform=platform if platform in ("vehicle", "ship") else None,
    )
    return radar.overridden(settings.radar)


def reader_of(tree: xr.DataTree) -> str:
    """Also for trees that users opened themselves."""
    if "pulsewise_reader" in tree.attrs:
        return str(tree.attrs["pulsewise_reader"])
    engines = {sweep.encoding.get("engine") for _, sweep in sweep_groups(tree)}
    if "nexradlevel2" in engines or "vcp_pulse_width" in tree.attrs:
        return "Level II"
    return "IRIS" if tree.attrs.get("source") == "Sigmet" else "Rainbow" if "rainbow" in engines else "other"


def to_sweeps(tree: xr.DataTree, settings: Settings, findings: Findings) -> dict[str, Sweep]:
    """By group name, with the rays in the tree's order."""
    radar, reader = radar_of(tree, settings, findings), reader_of(tree)
    sweeps = {}
    for name, data in sweep_groups(tree):
        moments = clean_moments(data, reader)
        if not moments:
            continue
        rays = _rays(data)
        scheme, two_prts_s = _two_prts(data)
        info = SweepInfo(
            radar=radar.model_copy(update={"prt_scheme": scheme}) if scheme else radar,
            two_prts_s=two_prts_s,
            gates=_gates(data["range"].values.astype(float)),
            mode=_mode(data),
            fixed_angle_deg=fixed_angle_deg(data),
            start_ns=start_ns(data),
            volume_start_ns=0,
            number=0,
            volume=0,
        )
        flags = np.zeros((len(rays), info.gates.count), np.uint16)
        if FLAGS_FIELD in data and "nbf_zdr" in data[FLAGS_FIELD].attrs.get("flag_meanings", ""):
            flags[:] = np.nan_to_num(data[FLAGS_FIELD].values)
        sweeps[name] = Sweep(info, rays, moments, flags)
    if not sweeps:
        raise FormatError("it holds no sweep with a moment that Pulsewise knows")
    return sweeps


def _number(value: Any) -> float | None:
    if value is None:
        return None
    number = float(np.ravel(value)[0])
    return number if np.isfinite(number) else None


def _mode(sweep: xr.Dataset) -> Mode:
    stated = as_text(sweep["sweep_mode"].values) if "sweep_mode" in sweep else ""
    return "rhi" if "rhi" in stated or "elevation" in stated else "still" if stated in ("pointing", "idle") else "ppi"


def _times_ns(sweep: xr.Dataset) -> np.ndarray:
    times = sweep["time"].values.astype("datetime64[ns]")
    if np.isnat(times).all():
        raise FormatError("a sweep has no times")
    return np.where(np.isnat(times), np.nanmax(times), times).astype(np.int64)


def _rays(sweep: xr.Dataset) -> np.ndarray:
    rays = np.zeros(sweep["azimuth"].size, RAY)
    rays["time_ns"], rays["azimuth_deg"], rays["elevation_deg"] = _times_ns(sweep), sweep["azimuth"], sweep["elevation"]
    for column in ("azimuth_deg", "elevation_deg"):  # rays that a reader filled in have only their scanned angle
        rays[column] = np.where(np.isfinite(rays[column]), rays[column], fixed_angle_deg(sweep))
    for column, name in _PER_RAY.items():
        rays[column] = sweep[name].values.astype(float) if name in sweep and sweep[name].ndim < 2 else np.nan
    if "prt_mean" in sweep:
        rays["prt_s"] = sweep["prt_mean"].values
    if "n_samples" in sweep:
        rays["pulses"] = np.nan_to_num(sweep["n_samples"].values.astype(float))
    return rays


def _two_prts(sweep: xr.Dataset) -> tuple[str | None, tuple[float, float] | None]:
    """The scheme and its two periods, of a sweep that Pulsewise made. Other writers differ in what the ratio means."""
    if not {"prt_mean", "prt_ratio", "prt_mode"} <= sweep.keys():
        return None, None
    scheme, short_s, ratio = as_text(sweep["prt_mode"].values), _number(sweep["prt"]), _number(sweep["prt_ratio"])
    if scheme not in ("staggered", "dual") or not short_s or not ratio:
        return None, None
    return scheme, (short_s, short_s / ratio)


def _gates(range_m: np.ndarray) -> Gates:
    spacing_m = (range_m[-1] - range_m[0]) / max(1, len(range_m) - 1)
    if not np.allclose(np.diff(range_m), spacing_m, rtol=0.02):
        raise UnsupportedError("uneven gate spacing is not supported")
    return Gates(count=len(range_m), first_m=range_m[0], spacing_m=spacing_m)
