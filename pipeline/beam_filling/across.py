"""The neighbours of a ray in the sweeps below and above it.

Rays of two sweeps seldom line up. Without interpolation, the gradient along would leak into the one across.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.beam_filling.neighbours import NEAREST_BEAMS, SweepProfiles, candidates, places, within_reach
from pipeline.beam_filling.profiles import PROFILE_ROWS, row_period
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import NAN, f32, wrap
from pipeline.model.radar import Gates
from pipeline.model.rays import SweepInfo
from pipeline.settings.schema import Quality

OVERHANG_BEAMS = 0.6  # how far past its last ray a sweep still speaks: a little over that ray's half width
BELOW, ABOVE, FARTHER = range(3)  # the sides; a ray with nothing above it may have a second neighbour farther below


class Across(NamedTuple):
    """Other sweeps at the angles and gates of some rays."""

    profiles: np.ndarray  # (ray, side, row, gate); filled only where there is a neighbour, and to the ray's last echo
    distance_deg: np.ndarray  # (ray, side), signed, across the beam; NaN if there is no neighbour on this side


class SweepsAround:
    """The sweeps that may serve as neighbours to the rays of one sweep."""

    def __init__(self, info: SweepInfo, others: Iterable[SweepProfiles], settings: Quality) -> None:
        self._beam_deg = float(info.radar.beam_width_deg or np.nan)
        self._reach_deg = settings.neighbour_beams * self._beam_deg
        below, above = candidates(info, others, settings.neighbour_beams, settings.max_age_s)
        self._sides: dict[int, Sequence[SweepProfiles]] = {BELOW: below, ABOVE: above}
        if info.mode == "ppi" and settings.method != "paper" and len(below) > 1:
            self._sides[FARTHER] = below
        self._gate_maps = {sweep: _gate_map(info.gates, sweep.info.gates) for sweep in below + above}
        self.used: set[SweepProfiles] = set()  # those that have given a profile so far

    def opposite(self, own: SweepProfiles, rows: slice) -> Across:
        """On each side, each of some rays takes the first sweep that covers its angle."""
        rays = own.rays[rows]
        shape = (len(rays), FARTHER + 1)
        out = Across(np.empty((*shape, *own.profiles.shape[1:]), np.float32), np.full(shape, np.nan))
        for side, sweeps in self._sides.items():
            for sweep in sweeps:
                other = (sweep.rays, sweep.ring_deg, sweep.ring_rows, sweep.profiles, self._gate_maps[sweep])
                period_deg = float(sweep.info.phidp_period_deg)
                covered, lacking = _fill(rays, side, *other, self._beam_deg, self._reach_deg, period_deg, *out)
                if covered:
                    self.used.add(sweep)
                if not lacking:
                    break
            if side == ABOVE and sweeps and self._sides[BELOW]:  # a sweep that wobbles may lie on the wrong side
                below_deg, above_deg = out.distance_deg[:, BELOW], out.distance_deg[:, ABOVE]
                above_deg[below_deg * above_deg > 0] = np.nan
        return out


def _gate_map(gates: Gates, other: Gates) -> np.ndarray:
    """For each of `gates`, the number of the nearest other one, which may lie beyond the ends. Empty if they agree."""
    if gates == other:
        return np.empty(0, np.int64)
    return np.rint((gates.range_m - other.first_m) / other.spacing_m).astype(np.int64)


@kernel
def _fill(
    rays: np.ndarray,
    side: int,
    other_rays: np.ndarray,
    ring_deg: np.ndarray,
    ring_rows: np.ndarray,
    profiles: np.ndarray,
    gate_map: np.ndarray,
    beam_deg: float,
    reach_deg: float,
    period_deg: float,
    out: np.ndarray,
    out_deg: np.ndarray,
) -> tuple[int, int]:
    """Offers another sweep to the rays that lack this side. Returns how many it covered, and how many still lack it."""
    covered = lacking = 0
    for k in range(len(rays)):
        ray, below_deg = rays[k], out_deg[k, BELOW]
        is_top = np.isnan(out_deg[k, ABOVE]) and not np.isnan(below_deg)
        if not np.isnan(out_deg[k, side]) or (side == FARTHER and not is_top):
            continue
        lacking += 1
        near, far, share = _between(ray, ring_deg, beam_deg, reach_deg)
        if np.isnan(share):
            continue
        near, far = ring_rows[near], ring_rows[far]
        near_deg = other_rays[near].across_deg
        across_deg = near_deg + share * wrap(other_rays[far].across_deg - near_deg, 360.0)
        distance_deg = wrap(across_deg - ray.across_deg, 360.0) * ray.across_scale
        if not within_reach(distance_deg, beam_deg, reach_deg):
            continue
        covered += 1
        if side == FARTHER and not distance_deg < below_deg - NEAREST_BEAMS * beam_deg:
            continue  # the sweep below, or a repeat of it
        lacking -= 1
        out_deg[k, side] = distance_deg
        _interpolate(profiles[near], profiles[far], share, period_deg, gate_map, ray.echo_gates, out[k, side])
    return covered, lacking


@inline
def _between(ray: Any, ring_deg: np.ndarray, beam_deg: float, reach_deg: float) -> tuple[int, int, float]:
    """Two places in the ring, and how far the ray lies from the first to the second; NaN if it is not covered."""
    if not len(ring_deg):
        return 0, 0, np.nan
    at_deg, scale = ray.along_deg, ray.along_scale
    upper = min(max(places(ring_deg, at_deg)[1], 1), len(ring_deg) - 1)
    near, far = upper - 1, upper
    if ring_deg[upper] - at_deg < at_deg - ring_deg[upper - 1]:
        near, far = far, near
    if abs(ring_deg[far] - ring_deg[near]) * scale > reach_deg:
        # In a gap or past the end of a sector: extrapolate a little from the two nearest rays, or take the one.
        if abs(ring_deg[near] - at_deg) * scale > OVERHANG_BEAMS * beam_deg:
            return near, far, np.nan
        far = min(max(2 * near - far, 0), len(ring_deg) - 1)
        if not NEAREST_BEAMS * beam_deg <= abs(ring_deg[far] - ring_deg[near]) * scale <= reach_deg:
            far = near
    span_deg = ring_deg[far] - ring_deg[near]
    return near, far, (at_deg - ring_deg[near]) / span_deg if span_deg != 0 else 0.0


@inline
def _part_way(start: float, end: float, share: float, period: float) -> float:
    return start if np.isnan(end) else start + f32(share) * wrap(end - start, period)


@kernel
def _interpolate(
    near: np.ndarray,
    far: np.ndarray,
    share: float,
    period_deg: float,
    gate_map: np.ndarray,
    gates: int,
    out: np.ndarray,
) -> None:
    """So many gates of the profile at `share` of the way from `near` to `far`, or of `near` where `far` has no echo."""
    for row in range(PROFILE_ROWS):
        period = row_period(row, period_deg)
        start, end, between = near[row], far[row], out[row]
        if len(gate_map):
            for g in range(gates):
                at = gate_map[g]
                between[g] = _part_way(start[at], end[at], share, period) if 0 <= at < len(start) else NAN
        else:
            for g in range(min(gates, len(start))):
                between[g] = _part_way(start[g], end[g], share, period)
            between[len(start) : gates] = NAN
