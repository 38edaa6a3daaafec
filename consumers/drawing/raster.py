"""Which gate of a sweep lies under each pixel of a panel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consumers.fields import has_echo, is_copied
from pipeline.model.fields import FLAG_MASKS, Flag
from pipeline.model.radar import EARTH_KM
from pipeline.model.rays import Sweep

Extent = tuple[float, float, float, float]  # left, right, bottom, top
_PIXELS = 640


class Raster(NamedTuple):
    """The ray and gate under each pixel."""

    ray: np.ndarray
    gate: np.ndarray
    covered: np.ndarray
    extent: Extent
    labels: tuple[str, str]

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.covered, values[self.ray, self.gate], np.nan)


def rasterise(sweep: Sweep, names: Sequence[str], view: Extent | None) -> Raster:
    """Without a `view`, the panel reaches as far as the echo, or as the named fields and flags."""
    info, rays = sweep.info, sweep.rays
    shown = [has_echo(sweep), *(np.isfinite(sweep[name]) for name in names if is_copied(sweep, name))]
    if FLAG_MASKS.keys() & set(names):  # the gate may have lost all of its values to the other trip
        shown.append(sweep.flags & Flag.OVERLAID > 0)
    with_echo = np.flatnonzero(np.any(shown, axis=(0, 1)))
    far_km = max(info.gates.range_m[with_echo[-1] if len(with_echo) else -1] + info.gates.spacing_m, 1) / 1000
    if info.mode == "still":
        seconds = (rays["time_ns"] - info.start_ns) * 1e-9
        extent = view or (0.0, max(float(seconds.max()), 1e-3), 0.0, far_km)
        x, range_km = _grid(extent)
        ray, covered = _nearest(seconds, x, 1e9, 0)
        labels = ("Time (s)", "Range (km)")
    elif info.mode == "rhi":
        tilt = np.radians(rays["elevation_deg"])
        top_km = min(far_km * max(np.sin(tilt).max(), 0) + far_km**2 / (2 * EARTH_KM), 16)
        extent = view or (min(0, far_km * np.cos(tilt).min()), far_km * max(0.05, np.cos(tilt).max()), 0.0, top_km)
        x, height_km = _grid(extent)
        rise_km = height_km - x**2 / (2 * EARTH_KM)
        range_km = np.hypot(x, rise_km)
        ray, covered = _nearest(rays["elevation_deg"], np.degrees(np.arctan2(rise_km, x)), 360, 0.5)
        labels = ("Distance (km)", "Height above the radar (km)")
    else:
        level = max(math.cos(math.radians(info.fixed_angle_deg)), 0.02)
        extent = view or _bounds(np.radians(rays["azimuth_deg"]), far_km * level)
        east_km, north_km = _grid(extent)
        range_km = np.hypot(east_km, north_km) / level
        ray, covered = _nearest(rays["azimuth_deg"], np.degrees(np.arctan2(east_km, north_km)), 360, 0.5)
        labels = ("East (km)", "North (km)")
    gate = np.rint((range_km * 1000 - info.gates.first_m) / info.gates.spacing_m).astype(int)
    covered &= (gate >= 0) & (gate < info.gates.count)
    return Raster(ray, np.clip(gate, 0, info.gates.count - 1), covered, extent, labels)


def _bounds(azimuth: np.ndarray, radius_km: float) -> Extent:
    east, north = (np.append(f(azimuth), 0) * radius_km for f in (np.sin, np.cos))
    half_km = max(np.ptp(east), np.ptp(north)) / 2 + 0.02 * radius_km
    x_km, y_km = ((values.min() + values.max()) / 2 for values in (east, north))
    return x_km - half_km, x_km + half_km, y_km - half_km, y_km + half_km


def _grid(extent: Extent) -> tuple[np.ndarray, ...]:
    return tuple(np.meshgrid(np.linspace(*extent[:2], _PIXELS), np.linspace(*extent[2:], _PIXELS)))


def _nearest(have: np.ndarray, want: np.ndarray, period: float, lone_reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The nearest ray, and whether it is near enough: a gap in the sweep stays empty."""
    order = np.argsort(have % period)
    ring = np.concatenate([(have % period)[order].astype(float) + turn * period for turn in (-1, 0, 1)])
    nearest = np.searchsorted((ring[1:] + ring[:-1]) / 2, want % period)
    reach = 0.8 * np.median(np.diff(ring[: len(have)])) if len(have) > 1 else lone_reach or period
    return order[nearest % len(have)], np.abs(ring[nearest] - want % period) <= reach
