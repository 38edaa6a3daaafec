"""Indexes and flags for the rays of one sweep, given the sweeps around it."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pipeline.beam_filling.gradients import Side, gradients, phidp_curvature
from pipeline.beam_filling.indexes import INDEXES, Indexes, indexes
from pipeline.beam_filling.neighbours import NEAREST_BEAMS, RayProfile, SweepProfiles, candidates
from pipeline.beam_filling.profiles import Smoother, power_field
from pipeline.model.rays import Neighbour, Sweep, SweepInfo
from pipeline.settings.schema import Quality

# Real angles wobble about the fixed ones, so a ray may lie this much nearer or farther than its sweep may.
NEAR_TOLERANCE = 0.8
FAR_TOLERANCE = 1.1
SEARCHED_RAYS = 200  # bounds the search for an earlier neighbour while the antenna hardly moves


def can_assess(info: SweepInfo, names: Collection[str]) -> bool:
    """The indexes need a moving antenna, a beam width and the polarimetric fields."""
    return info.mode != "still" and info.radar.beam_width_deg is not None and power_field(names) is not None


def sweep_profiles(sweep: Sweep, settings: Quality) -> SweepProfiles | None:
    """The profiles of a whole sweep, or None if it cannot be assessed."""
    if not can_assess(sweep.info, sweep.fields):
        return None
    has_echo = np.isfinite(sweep[power_field(sweep.fields) or ""]).any()
    if has_echo and not np.isfinite(sweep["ZDR"]).any():
        return None  # the Doppler half of a split cut, which must not stand in for the other half
    smoother = Smoother(sweep.info, sweep.fields, settings)
    rays = []
    for k, (azimuth_deg, elevation_deg) in enumerate(sweep.rays[["azimuth_deg", "elevation_deg"]].tolist()):
        fields = {name: values[k] for name, values in sweep.fields.items()}
        rays.append(RayProfile.of(sweep.info, azimuth_deg, elevation_deg, smoother.profile(fields, sweep.flags[k])))
    return SweepProfiles(sweep.info, rays)


class Assessor:
    """Chooses the neighbours of each ray of one sweep, and gives the ray's indexes."""

    def __init__(self, info: SweepInfo, others: Iterable[SweepProfiles], settings: Quality) -> None:
        self._info = info
        self._settings = settings
        self._period_deg = float(info.phidp_period_deg)
        self._beam_deg = info.radar.beam_width_deg or math.nan
        self._nearest_deg = NEAREST_BEAMS * self._beam_deg
        self._reach_deg = settings.neighbour_beams * self._beam_deg
        self._below, self._above = candidates(info, others, settings.neighbour_beams, settings.max_age_s)
        self._used: set[SweepProfiles] = set()

    def first_indexes(self, rays: Sequence[RayProfile], index: int, power: np.ndarray, flags: np.ndarray) -> Indexes:
        """Of the ray at `index` in a sweep that is still being scanned; `rays` are in the order of their coming."""
        ray = rays[index]
        before = None
        for k in range(index - 1, max(index - SEARCHED_RAYS, -1), -1):
            side = ray.side(rays[k])
            if abs(side.distance_deg) >= self._nearest_deg:
                before = side
                break
        after = ray.side(rays[index + 1]) if index + 1 < len(rays) else None
        return self._indexes(ray, before, after, power, flags)

    def final_indexes(self, own: SweepProfiles, rows: slice, power: np.ndarray, flags: np.ndarray) -> Indexes:
        """Of some rays of a finished sweep; `power` and `flags` are the (ray, gate) arrays of those rays."""
        result = Indexes(np.empty((len(INDEXES), *flags.shape), np.float32), np.empty_like(flags))
        for k, ray in enumerate(own.rays[rows]):
            before, after = own.beside(ray, self._nearest_deg)
            found = self._indexes(ray, before, after, power[k], flags[k])
            result.values[:, k] = found.values
            result.flags[k] = found.flags
        return result

    def neighbours(self) -> tuple[Neighbour, ...]:
        """The sweeps that have given gradients so far."""
        used = sorted((other.info.fixed_angle_deg, other.info.start_ns) for other in self._used)
        return tuple(Neighbour(fixed_angle_deg=angle, start_ns=start) for angle, start in used)

    def _indexes(
        self, ray: RayProfile, before: Side | None, after: Side | None, power: np.ndarray, flags: np.ndarray
    ) -> Indexes:
        before, after = self._usable(ray, before, after)
        below, above = self._usable(ray, self._opposite(ray, self._below), self._opposite(ray, self._above))
        along = gradients(ray.profile, before, after, self._period_deg)
        across = gradients(ray.profile, below, above, self._period_deg)
        curvature = None
        if self._settings.curvature:
            curvature = phidp_curvature(ray.profile, before, after, self._period_deg)
            curvature += phidp_curvature(ray.profile, below, above, self._period_deg)
        return indexes(along, across, curvature, power, flags, self._beam_deg, self._settings)

    def _opposite(self, ray: RayProfile, sweeps: Sequence[SweepProfiles]) -> Side | None:
        """From the first of the sweeps that covers the ray's angle."""
        for sweep in sweeps:
            side = sweep.opposite(ray, self._info.gates, self._beam_deg, self._reach_deg)
            if side is not None and self._within_reach(side):
                self._used.add(sweep)
                return side
        return None

    def _within_reach(self, side: Side) -> bool:
        return NEAR_TOLERANCE * self._nearest_deg <= abs(side.distance_deg) <= FAR_TOLERANCE * self._reach_deg

    def _usable(self, ray: RayProfile, first: Side | None, second: Side | None) -> tuple[Side, Side]:
        """Marks a side as absent if it is out of reach, and the second if it lies on the side of the first."""
        absent = Side(ray.profile, math.nan)
        if first is None or not self._within_reach(first):
            first = absent
        if second is None or not self._within_reach(second):
            second = absent
        if first is not absent and second is not absent and first.distance_deg * second.distance_deg > 0:
            second = absent
        return first, second
