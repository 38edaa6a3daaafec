"""Indexes and flags for the rays of one sweep, given the sweeps around it."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from pipeline.beam_filling.effective import terms_across, terms_along
from pipeline.beam_filling.gradients import Side, Sides
from pipeline.beam_filling.indexes import INDEXES, Indexes, indexes
from pipeline.beam_filling.neighbours import NEAREST_BEAMS, RayProfile, RayWindow, SweepProfiles, candidates
from pipeline.beam_filling.paper import paper_terms
from pipeline.beam_filling.profiles import Smoother, power_field
from pipeline.model.rays import HOPPING_BEAM, Neighbour, Sweep, SweepInfo
from pipeline.settings.schema import Quality
from pipeline.theory.beam import Smear

# Real angles wobble about the fixed ones, so a ray may lie this much nearer or farther than its sweep may.
NEAR_TOLERANCE = 0.8
FAR_TOLERANCE = 1.1
SEARCHED_RAYS = 200  # bounds the search for an earlier neighbour while the antenna hardly moves
CURVATURE_BEAMS = 0.7  # a second difference over less is mostly noise

Beside = Callable[[float], tuple[Side | None, Side | None]]  # the rays at least so far to each side of one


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
    windows = [RayWindow(*window) for window in sweep.rays[list(RayWindow._fields)].tolist()]
    for k, (azimuth_deg, elevation_deg) in enumerate(sweep.rays[["azimuth_deg", "elevation_deg"]].tolist()):
        fields = {name: values[k] for name, values in sweep.fields.items()}
        profile = smoother.profile(fields, sweep.flags[k])
        rays.append(RayProfile.of(sweep.info, azimuth_deg, elevation_deg, profile, windows[k]))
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
        self._hops = info.settings.get(HOPPING_BEAM, False)
        self._used: set[SweepProfiles] = set()

    def first_indexes(self, rays: Sequence[RayProfile], index: int, power: np.ndarray, flags: np.ndarray) -> Indexes:
        """Of the ray at `index` in a sweep that is still being scanned; `rays` are in the order of their coming."""
        along = self._along(rays[index], rays[max(index - 1, 0) : index + 2], partial(_beside_so_far, rays, index))
        return indexes(along, self._across(rays[index]), power, flags, self._settings)

    def final_indexes(self, own: SweepProfiles, rows: slice, power: np.ndarray, flags: np.ndarray) -> Indexes:
        """Of some rays of a finished sweep; `power` and `flags` are the (ray, gate) arrays of those rays."""
        result = Indexes(np.empty((len(INDEXES), *flags.shape), np.float32), np.empty_like(flags))
        for k, ray in enumerate(own.rays[rows]):
            along = self._along(ray, own.adjacent(ray), partial(own.beside, ray))
            found = indexes(along, self._across(ray), power[k], flags[k], self._settings)
            result.values[:, k] = found.values
            result.flags[k] = found.flags
        return result

    def neighbours(self) -> tuple[Neighbour, ...]:
        """The sweeps that have given gradients so far."""
        used = sorted((other.info.fixed_angle_deg, other.info.start_ns) for other in self._used)
        return tuple(Neighbour(fixed_angle_deg=angle, start_ns=start) for angle, start in used)

    def _smear(self, ray: RayProfile, adjacent: Sequence[RayProfile]) -> Smear:
        """From the step to the nearer of the two rays beside this one, as the other may lie across a gap."""
        step_deg = math.inf
        for other in adjacent:
            distance_deg = ray.side(other).distance_deg
            if 0 < abs(distance_deg) < abs(step_deg):
                step_deg = distance_deg if other.window.time_ns > ray.window.time_ns else -distance_deg
        if self._hops or abs(step_deg) > FAR_TOLERANCE * self._reach_deg:
            return Smear()
        return Smear.of(step_deg, ray.window.pulses / self._info.radar.pulses_per_sample, ray.window.beta)

    def _along(self, ray: RayProfile, adjacent: Sequence[RayProfile], beside: Beside) -> np.ndarray:
        near = wide = self._usable(ray, *beside(self._nearest_deg))
        if self._settings.method == "paper":
            return paper_terms(ray.profile, near, self._beam_deg, self._period_deg, curvature=self._settings.curvature)
        wide_deg = CURVATURE_BEAMS * self._beam_deg
        if any(abs(side.distance_deg) < wide_deg for side in near):
            far_enough = (side if side and abs(side.distance_deg) >= wide_deg else None for side in beside(wide_deg))
            wide = self._usable(ray, *far_enough)
        return terms_along(ray.profile, near, wide, self._beam_deg, self._smear(ray, adjacent), self._period_deg)

    def _across(self, ray: RayProfile) -> np.ndarray:
        lower = self._opposite(ray, self._below)
        below, above = sides = self._usable(ray, next(lower, None), next(self._opposite(ray, self._above), None))
        if self._settings.method == "paper":
            return paper_terms(ray.profile, sides, self._beam_deg, self._period_deg, curvature=self._settings.curvature)
        farther = Side(ray.profile, math.nan)
        if self._info.mode == "ppi" and math.isnan(above.distance_deg) and not math.isnan(below.distance_deg):
            repeats_deg = below.distance_deg - self._nearest_deg
            farther = next((side for side in lower if side.distance_deg < repeats_deg), farther)
        return terms_across(ray.profile, sides, farther, self._beam_deg, self._period_deg)

    def _opposite(self, ray: RayProfile, sweeps: Sequence[SweepProfiles]) -> Iterator[Side]:
        """From each of the sweeps that covers the ray's angle."""
        for sweep in sweeps:
            side = sweep.opposite(ray, self._info.gates, self._beam_deg, self._reach_deg)
            if side is not None and self._within_reach(side):
                self._used.add(sweep)
                yield side

    def _within_reach(self, side: Side) -> bool:
        return NEAR_TOLERANCE * self._nearest_deg <= abs(side.distance_deg) <= FAR_TOLERANCE * self._reach_deg

    def _usable(self, ray: RayProfile, first: Side | None, second: Side | None) -> Sides:
        """Marks a side as absent if it is out of reach, and the second if it lies on the side of the first."""
        absent = Side(ray.profile, math.nan)
        if first is None or not self._within_reach(first):
            first = absent
        if second is None or not self._within_reach(second):
            second = absent
        if first is not absent and second is not absent and first.distance_deg * second.distance_deg > 0:
            second = absent
        return first, second


def _beside_so_far(rays: Sequence[RayProfile], index: int, nearest_deg: float) -> tuple[Side | None, Side | None]:
    """The last ray before this one that is at least `nearest_deg` away, and the next ray."""
    ray = rays[index]
    earlier = (ray.side(rays[k]) for k in range(index - 1, max(index - SEARCHED_RAYS, -1), -1))
    before = next((side for side in earlier if abs(side.distance_deg) >= nearest_deg), None)
    return before, ray.side(rays[index + 1]) if index + 1 < len(rays) else None
