"""The neighbours of a ray within its own sweep."""

from typing import Any

import numpy as np

from pipeline.beam_filling.neighbours import FAR_TOLERANCE, NEAREST_BEAMS, SweepProfiles, places, within_reach
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import wrap

SEARCHED_RAYS = 200  # bounds the search for an earlier neighbour while the antenna hardly moves
CURVATURE_BEAMS = 0.7  # a second difference over less is mostly noise
WIDEST_OFFSET_DEG = 179  # under half a turn, so that near the zenith a ray's two sides do not pass each other

# Each neighbour is a row of the sweep and a signed distance across the beam, which is NaN if that side has none.
BESIDE = np.dtype(
    [
        ("first", "i8"),  # the nearest usable ray on one side
        ("first_deg", "f8"),
        ("second", "i8"),  # and on the other
        ("second_deg", "f8"),
        ("wide_first", "i8"),  # the same, but far enough for a curvature
        ("wide_first_deg", "f8"),
        ("wide_second", "i8"),
        ("wide_second_deg", "f8"),
        ("width_deg", "f8"),  # the ray's `Smear`
        ("tail_deg", "f8"),
    ]
)

Pair = tuple[int, float, int, float]  # the row and distance of a neighbour on each side


def neighbours_along(own: SweepProfiles, rows: slice, beam_deg: float, reach_deg: float) -> np.ndarray:
    """A BESIDE record for each of some rays: by angle in a closed sweep, and by the order of coming in an open one."""
    out = np.empty(len(own.rays[rows]), BESIDE)
    _neighbours(own.rays, own.ring_deg, own.ring_rows, rows.start, beam_deg, reach_deg, out)
    return out


@kernel
def _neighbours(
    rays: np.ndarray,
    ring_deg: np.ndarray,
    ring_rows: np.ndarray,
    first_row: int,
    beam_deg: float,
    reach_deg: float,
    out: np.ndarray,
) -> None:
    nearest_deg, wide_deg = NEAREST_BEAMS * beam_deg, CURVATURE_BEAMS * beam_deg
    for k in range(len(out)):
        row, found = first_row + k, out[k]
        near = wide = _usable(_beside(rays, ring_deg, ring_rows, row, nearest_deg), 0.0, beam_deg, reach_deg)
        found.first, found.first_deg, found.second, found.second_deg = near
        if abs(found.first_deg) < wide_deg or abs(found.second_deg) < wide_deg:
            wide = _usable(_beside(rays, ring_deg, ring_rows, row, wide_deg), wide_deg, beam_deg, reach_deg)
        found.wide_first, found.wide_first_deg, found.wide_second, found.wide_second_deg = wide

        step_deg = _step_deg(rays, ring_deg, ring_rows, row)
        is_turning = abs(step_deg) <= FAR_TOLERANCE * reach_deg
        found.width_deg = abs(step_deg) * rays[row].width_per_step if is_turning else 0.0
        found.tail_deg = step_deg * rays[row].tail_per_step if is_turning else 0.0


@inline
def _distance_deg(ray: Any, other: Any) -> float:
    return float(wrap(other.along_deg - ray.along_deg, 360.0) * ray.along_scale)


@kernel
def _beside(rays: np.ndarray, ring_deg: np.ndarray, ring_rows: np.ndarray, row: int, least_deg: float) -> Pair:
    """The closest ray on each side that is at least `least_deg` away. In an open sweep, the second is the next ray."""
    ray = rays[row]
    if len(ring_deg):
        offset_deg = min(least_deg / ray.along_scale, WIDEST_OFFSET_DEG)
        lower = max(places(ring_deg, ray.along_deg - offset_deg)[1] - 1, 0)
        upper = min(places(ring_deg, ray.along_deg + offset_deg)[0], len(ring_deg) - 1)
        lower_deg = (ring_deg[lower] - ray.along_deg) * ray.along_scale
        upper_deg = (ring_deg[upper] - ray.along_deg) * ray.along_scale
        return ring_rows[lower], lower_deg, ring_rows[upper], upper_deg

    after = min(row + 1, len(rays) - 1)
    after_deg = _distance_deg(ray, rays[after]) if after > row else np.nan
    for before in range(row - 1, max(row - SEARCHED_RAYS, -1), -1):
        before_deg = _distance_deg(ray, rays[before])
        if abs(before_deg) >= least_deg:
            return before, before_deg, after, after_deg
    return row, np.nan, after, after_deg


@inline
def _usable(pair: Pair, least_deg: float, beam_deg: float, reach_deg: float) -> Pair:
    """Marks a side as absent if it is too near or out of reach, and the second if it lies on the side of the first."""
    first, first_deg, second, second_deg = pair
    if abs(first_deg) < least_deg or not within_reach(first_deg, beam_deg, reach_deg):
        first_deg = np.nan
    if abs(second_deg) < least_deg or not within_reach(second_deg, beam_deg, reach_deg) or first_deg * second_deg > 0:
        second_deg = np.nan
    return first, first_deg, second, second_deg


@inline
def _step_deg(rays: np.ndarray, ring_deg: np.ndarray, ring_rows: np.ndarray, row: int) -> float:
    """Signed as the turning is. It is the step to the nearer adjacent ray, as the other may lie across a gap."""
    ray = rays[row]
    start, stop, count = row, row + 1, len(rays)
    if len(ring_deg):
        start, stop = places(ring_deg, ray.along_deg)
        count = len(ring_deg)
    step_deg = np.inf
    for place in range(max(start - 1, 0), min(stop + 1, count)):
        other = rays[ring_rows[place] if len(ring_deg) else place]
        distance_deg = _distance_deg(ray, other)
        if 0 < abs(distance_deg) < abs(step_deg):
            step_deg = distance_deg if other.time_ns > ray.time_ns else -distance_deg
    return step_deg
