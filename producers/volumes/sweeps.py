"""An xradar DataTree as our sweeps, with the fields still under the file's names."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pipeline.errors import UnsupportedError
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.radar import MAX_GATES, Gates, Radar
from pipeline.model.rays import RAY, Mode, Sweep, SweepInfo
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.format import as_text
from producers.volumes.radar import first_number, format_of_tree, radar_of

EVEN_GATES = 0.02  # of the spacing; some files round their ranges to metres
_PER_RAY = {
    "prt_s": "prt",
    "nyquist_m_s": "nyquist_velocity",
    "beta": "integrator_beta",
    "noise_h_dbm": "noise_power_h",
    "noise_v_dbm": "noise_power_v",
}
_POSSIBLE = {"prt_s": (1e-6, 1), "nyquist_m_s": (0.01, 500)}  # writers leave 0 or −9999 where they know nothing
_COPIED_ATTRIBUTES = ("long_name", "standard_name", "units")


def sweep_groups(tree: xr.DataTree) -> Iterator[tuple[str, xr.Dataset]]:
    for name, child in tree.children.items():
        if "range" in child.dims and "azimuth" in child.coords:
            yield name, child.to_dataset()


def fixed_angle_deg(sweep: xr.Dataset) -> float:
    """An elevation below the horizon is negative, though some files write it as 359.8°."""
    is_rhi = _mode(sweep) == "rhi"
    stated = first_number(sweep.get("sweep_fixed_angle"))
    if stated is None or abs(stated) > 360:
        angles_deg = sweep["azimuth" if is_rhi else "elevation"].values
        first = first_number(angles_deg) or 0.0
        stated = first + float(np.nanmedian((angles_deg - first + 180) % 360 - 180))
    return round(stated % 360 if is_rhi else (stated + 90) % 360 - 90, 3)


def start_ns(sweep: xr.Dataset) -> int:
    return int(_times_ns(sweep).min())


def to_sweeps(tree: xr.DataTree, settings: Settings, findings: Findings) -> dict[str, Sweep]:
    """By group name, with the rays in the tree's order."""
    radar, reader = radar_of(tree, settings, findings), format_of_tree(tree)
    sweeps = {}
    for name, data in sweep_groups(tree):
        fields = {key: _compact(values) for key, values in reader.fields(data).items()}
        if not (fields and data["azimuth"].size and data["range"].size):
            continue
        rays, info = _rays(data), _info(data, radar)
        flags = np.zeros((len(rays), info.gates.count), np.uint16)
        if FLAGS_FIELD in fields and "nbf_zdr" in data[FLAGS_FIELD].attrs.get("flag_meanings", ""):
            flags[:] = np.nan_to_num(fields.pop(FLAGS_FIELD))
        attributes = {
            key: {kind: as_text(data[key].attrs[kind]) for kind in _COPIED_ATTRIBUTES if kind in data[key].attrs}
            for key in fields
        }
        sweeps[name] = Sweep(info, rays, fields, flags, attributes=attributes)
    if not sweeps:
        raise FormatError("it holds no sweep with a field")
    return sweeps


def _compact(values: np.ndarray) -> np.ndarray:
    """As float32, unless it has values so large that they need a closer look."""
    with np.errstate(invalid="ignore"):
        return values if (np.abs(values) >= 2**24).any() else values.astype(np.float32)


def _info(sweep: xr.Dataset, radar: Radar) -> SweepInfo:
    scheme, two_prts_s = _two_prts(sweep)
    width_s = first_number(_seconds(sweep, "pulse_width"))
    of_sweep = {"prt_scheme": scheme, "pulse_width_s": width_s if width_s and 1e-9 <= width_s <= 1e-3 else None}
    unstated = {key: value for key, value in of_sweep.items() if value and getattr(radar, key) is None}
    return SweepInfo(
        radar=radar.model_copy(update=unstated),
        two_prts_s=two_prts_s,
        gates=_gates(sweep["range"].values.astype(float)),
        mode=_mode(sweep),
        fixed_angle_deg=fixed_angle_deg(sweep),
        start_ns=start_ns(sweep),
        volume_start_ns=0,
        number=0,
        volume=0,
    )


def _mode(sweep: xr.Dataset) -> Mode:
    stated = as_text(sweep["sweep_mode"].values).lower() if "sweep_mode" in sweep else ""
    if "rhi" in stated or "elevation" in stated:
        return "rhi"
    return "still" if stated in ("pointing", "idle") else "ppi"


def _times_ns(sweep: xr.Dataset) -> np.ndarray:
    if sweep["time"].dtype.kind != "M":
        raise FormatError("the units of its times are not understood")
    times = sweep["time"].values.astype("datetime64[ns]")
    if np.isnat(times).all():
        raise FormatError("a sweep has no times")
    return np.where(np.isnat(times), np.nanmax(times), times).astype(np.int64)


def _seconds(sweep: xr.Dataset, name: str) -> np.ndarray:
    """A variable of one value, or one per ray; NaN if there is none. xarray may have made a duration of it."""
    if name not in sweep or sweep[name].size not in (1, sweep["azimuth"].size) or sweep[name].dtype.kind not in "iufm":
        return np.array([np.nan])
    values = np.ravel(sweep[name].values)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def _rays(sweep: xr.Dataset) -> np.ndarray:
    rays = np.zeros(sweep["azimuth"].size, RAY)
    rays["time_ns"] = _times_ns(sweep)
    for column, name in (("azimuth_deg", "azimuth"), ("elevation_deg", "elevation")):
        angles_deg = sweep[name].values  # rays that a reader filled in have only their scanned angle
        rays[column] = np.where(np.abs(angles_deg) <= 720, angles_deg, fixed_angle_deg(sweep))
    rays["elevation_deg"][rays["elevation_deg"] >= 270] -= 360
    for column, name in _PER_RAY.items():
        rays[column] = _seconds(sweep, "prt_mean" if name == "prt" and "prt_mean" in sweep else name)
    for column, (least, most) in _POSSIBLE.items():
        rays[column][~((rays[column] >= least) & (rays[column] <= most))] = np.nan
    pulses = _seconds(sweep, "n_samples")
    rays["pulses"] = np.where((pulses > 0) & (pulses < 2**31), pulses, 0)
    return rays


def _two_prts(sweep: xr.Dataset) -> tuple[str | None, tuple[float, float] | None]:
    """The scheme, and its two periods if they are known."""
    scheme = as_text(sweep["prt_mode"].values).lower() if "prt_mode" in sweep else ""
    if scheme not in ("staggered", "dual"):
        return None, None
    short_s, long_s = (first_number(_seconds(sweep, name)) for name in ("prt_short", "prt_long"))
    if short_s is None and "prt_mean" in sweep:  # ours; other writers differ in what the ratio means
        short_s, ratio = first_number(_seconds(sweep, "prt")), first_number(_seconds(sweep, "prt_ratio"))
        long_s = short_s / ratio if short_s and ratio else None
    return scheme, (short_s, long_s) if short_s and long_s and 0 < short_s < long_s < 1 else None


def _gates(range_m: np.ndarray) -> Gates:
    if len(range_m) > MAX_GATES:
        raise UnsupportedError(f"its rays have {len(range_m):,} gates; the limit is {MAX_GATES:,}")
    spacing_m = (range_m[-1] - range_m[0]) / max(1, len(range_m) - 1)
    if not np.allclose(np.diff(range_m), spacing_m, rtol=EVEN_GATES):
        raise UnsupportedError("uneven gate spacing is not supported")
    return Gates(count=len(range_m), first_m=range_m[0], spacing_m=spacing_m)
