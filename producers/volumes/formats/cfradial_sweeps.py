"""The sweeps of a CfRadial 1 file, which stores all its rays end to end.

xradar 0.12 sorts the rays by time before it cuts them by their stored indexes, takes ragged rays to be equally long,
and ignores each ray's own ranges. xarray reads the file rightly, and a sweep is a slice of it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.errors import UnsupportedError
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.cfradial_values import in_si, measured
from producers.volumes.formats.format import as_text, field_names

VERTICAL_DEG = 89.0
SAME_ANGLE_DEG = 0.1
LEAST_RHI_DEG = 2.0  # more than a resting antenna sways
SAME_GATE = 0.02  # of the spacing
MOST_GEOMETRIES = 8  # in one sweep; with more, the parts are too thin to be sweeps
_MODE_WORDS = ("rhi", "ppi", "sector", "azimuth", "elevation", "pointing", "idle", "sun", "coplane")


class Cut(NamedTuple):
    mode: str
    fixed_angle_deg: float
    elevation_deg: float  # of the first ray
    rays: int


def runs(cuts: Sequence[Cut]) -> list[list[int]]:
    """The stored sweeps that make up each true one. A birdbath is often stored as a sweep for every ray."""
    found: list[list[int]] = []
    for number, cut in enumerate(cuts):
        if found and _goes_on(cuts[number - 1], cut):
            found[-1].append(number)
        else:
            found.append([number])
    return found


def fixed_angle_deg(first: Cut, count: int) -> float:
    """Of a run of sweeps. Single vertical rays may state their azimuth as the fixed angle."""
    is_birdbath = count > 1 and first.elevation_deg >= VERTICAL_DEG and "rhi" not in first.mode
    return 90.0 if is_birdbath and not abs(first.fixed_angle_deg - 90) <= 90 - VERTICAL_DEG else first.fixed_angle_deg


def cut_sweeps(file: xr.Dataset, findings: Findings) -> Iterator[xr.Dataset]:
    spans = _spans(file, findings)
    stated_modes = _per_sweep_text(file, "sweep_mode")
    prt_modes = _per_sweep_text(file, "prt_mode")
    angles_deg = measured(file["fixed_angle"]).ravel() if "fixed_angle" in file else np.full(len(prt_modes), np.nan)
    azimuths_deg, elevations_deg = measured(file["azimuth"]), measured(file["elevation"])
    modes = {k: _mode(as_text(stated_modes[k]), azimuths_deg[rays], elevations_deg[rays]) for k, rays in spans.items()}
    numbers = list(spans)
    cuts = [Cut(modes[k], angles_deg[k], elevations_deg[spans[k][0]], len(spans[k])) for k in numbers]
    ranges_m = in_si(file["range"])
    geometry = _ray_geometry(file)
    of_rays = [name for name, v in file.variables.items() if v.dims in (("time",), ("time", "range"))]
    ragged = {name: measured(v) for name, v in file.data_vars.items() if v.dims == ("n_points",)}
    per_ray = xr.Dataset({name: file.variables[name] for name in of_rays})
    for run in runs(cuts):
        number = numbers[run[0]]
        rays = np.concatenate([spans[numbers[k]] for k in run])
        range_m = ranges_m[number] if ranges_m.ndim == 2 else ranges_m
        is_slice = (np.diff(rays) == 1).all()
        sweep = per_ray.isel(time=slice(rays[0], rays[-1] + 1) if is_slice else rays).assign_coords(range=range_m)
        if ragged:
            sweep = _with_ragged(sweep, ragged, file)
        sweep = sweep.isel(range=slice(np.isfinite(range_m).sum())).assign(
            sweep_mode=modes[number],
            prt_mode=as_text(prt_modes[number]),
            sweep_fixed_angle=fixed_angle_deg(cuts[run[0]], len(run)),
        )
        yield from [sweep] if geometry is None else _on_own_ranges(sweep, geometry[rays], findings)


def _goes_on(before: Cut, cut: Cut) -> bool:
    if (before.rays, cut.rays) != (1, 1):
        return False
    is_vertical = min(before.elevation_deg, cut.elevation_deg) >= VERTICAL_DEG and "rhi" not in cut.mode
    is_same_angle = abs(before.fixed_angle_deg - cut.fixed_angle_deg) <= SAME_ANGLE_DEG
    return is_vertical or (is_same_angle and before.mode == cut.mode)


def _mode(stated: str, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> str:
    """Some of ARM's files have the characters of their modes out of step. The angles then tell an RHI."""
    if any(word in stated.lower() for word in _MODE_WORDS):
        return stated.lower()
    turned_deg = np.nansum(np.abs((np.diff(azimuth_deg) + 90) % 180 - 90))  # the flip at the zenith is no turn
    raised_deg = np.nansum(np.abs((np.diff(elevation_deg) + 180) % 360 - 180))
    return "rhi" if raised_deg > max(turned_deg, LEAST_RHI_DEG) else "azimuth_surveillance"


def _spans(file: xr.Dataset, findings: Findings) -> dict[int, np.ndarray]:
    """The rays of each sweep that has some, by its place in the file."""
    starts, ends = (measured(file[f"sweep_{end}_ray_index"]).ravel() for end in ("start", "end"))
    count, spans = file.sizes["time"], {}
    for number, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if not (0 <= start <= end and start < count):
            findings.note(f"sweep {number} has no rays, and is left out")
            continue
        if end > count:  # some writers count one too far
            findings.note(f"sweep {number} is incomplete: the file ends {int(end) + 1 - count} rays early")
        spans[number] = np.arange(int(start), min(int(end) + 1, count))
    return spans


def _per_sweep_text(file: xr.Dataset, name: str) -> np.ndarray:
    count = file["sweep_start_ray_index"].size
    texts = np.ravel(file[name].values) if name in file else np.array([""])
    if texts.dtype == "S1" and texts.size > count:  # characters that xarray did not join
        texts = np.array([row.tobytes() for row in texts.reshape(count, -1)])
    return np.broadcast_to(texts, count)


def _with_ragged(sweep: xr.Dataset, ragged: dict, file: xr.Dataset) -> xr.Dataset:
    """Rays stored along n_points (CfRadial 1.4, section 2.3.2), padded to the longest of the sweep."""
    counts, starts = (np.nan_to_num(measured(sweep[name])).astype(int) for name in ("ray_n_gates", "ray_start_index"))
    is_outside = (starts < 0) | (starts + counts > file.sizes["n_points"]) | (counts > sweep.sizes["range"])
    if (is_outside & (counts > 0)).any():
        raise FormatError("a damaged CfRadial 1 file: its rays reach beyond the gates that it holds")
    gates = np.arange(counts.max())
    is_stored = gates < counts[:, None]
    points = np.where(is_stored, starts[:, None] + gates, 0)
    fields = {
        name: (("time", "range"), np.where(is_stored, values[points], np.nan), file[name].attrs)
        for name, values in ragged.items()
    }
    return sweep.isel(range=slice(len(gates))).assign(fields)


def _ray_geometry(file: xr.Dataset) -> np.ndarray | None:
    """Each ray's first range and gate spacing, if they differ among the rays. If not, `range` says it all."""
    range_m = in_si(file["range"])
    if range_m.ndim != 1 or range_m.size < 2:
        return None
    usual = {"ray_start_range": range_m[0], "ray_gate_spacing": range_m[1] - range_m[0]}
    geometry = np.tile(list(usual.values()), (file.sizes["time"], 1))
    for column, name in enumerate(usual):
        if name in file and file[name].dims == ("time",):
            stated_m = in_si(file[name])
            is_known = stated_m > (0 if name == "ray_gate_spacing" else -9999)
            geometry[is_known, column] = stated_m[is_known]
    start_spread_m, spacing_spread_m = np.ptp(geometry, axis=0)
    differs = start_spread_m + spacing_spread_m * range_m.size > SAME_GATE * usual["ray_gate_spacing"]
    return geometry if differs else None


def _on_own_ranges(sweep: xr.Dataset, geometry: np.ndarray, findings: Findings) -> Iterator[xr.Dataset]:
    """Rays whose gates lie on one grid stay together. No gate is moved to a range at which it was not measured."""
    start_m, spacing_m = geometry.T
    left, parts = np.ones(len(geometry), bool), 0
    while left.any():
        nearest = np.flatnonzero(left)[start_m[left].argmin()]
        first_m, step_m = geometry[nearest]
        shifts = (start_m - first_m) / step_m
        off_grid = np.abs(shifts - np.rint(shifts)) + np.abs(spacing_m / step_m - 1) * sweep.sizes["range"]
        together = left & (off_grid <= SAME_GATE)
        left, parts = left & ~together, parts + 1
        if parts > MOST_GEOMETRIES:
            raise UnsupportedError(
                f"the rays of a sweep have too many different ranges; the limit is {MOST_GEOMETRIES}"
            )
        if left.any():
            findings.note("the rays of a sweep have different ranges; each kind becomes a sweep of its own")
        part = _shifted(sweep.isel(time=together), np.rint(shifts[together]).astype(int))
        yield part.assign_coords(range=first_m + step_m * np.arange(part.sizes["range"]))


def _shifted(sweep: xr.Dataset, shifts: np.ndarray) -> xr.Dataset:
    """With each ray moved outwards by its number of gates."""
    if not shifts.any():
        return sweep
    columns = shifts[:, None] + np.arange(sweep.sizes["range"])
    fields = {}
    for name in field_names(sweep):
        values = np.full((len(shifts), columns.max() + 1), np.nan)
        np.put_along_axis(values, columns, measured(sweep[name]), axis=1)
        fields[name] = (("time", "range"), values, sweep[name].attrs)
    return sweep.drop_dims("range").assign(fields)
