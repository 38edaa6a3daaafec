"""Which Nyquist interval a gate of two periods lies in, judged by its neighbours.

The two periods alone choose the wrong interval once their velocities differ by more than their Nyquist velocities do:
3.3 m/s at C band with 1000 and 750 Hz. Noise does that to single gates, which the median along range outvotes. Shear
does it to a whole stretch of a dual-PRF ray, but to opposite sides in successive rays. So a median that holds for a few
rays is believed, and elsewhere the velocity is followed on from the rays before.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel, reduction
from pipeline.kernels.vector import ZERO, f32

REACH_M = 1250.0  # of the median, to either side: half the core of a mesocyclone
REACH_CELLS = (4, 12)  # fewer cannot outvote the errors of turbulent rain, and more are slow
AGREEMENT = 0.6  # of the smaller Nyquist velocity; a wrong fold is off by at least twice that velocity
DOUBT = 0.7  # of a period's Nyquist velocity; at 1, the next interval is as near to the reference
STEADY_RAYS = 3  # in dual PRF; the two rays at a peak of velocity make the same error
FOLLOWED_RAYS = 12  # how long a velocity is followed without being confirmed, which ends any error
TREND = 0.5  # the share of the last change from ray to ray that is expected again; all of it overshoots at a peak


class Folded(NamedTuple):
    """What one period measures."""

    velocity_m_s: np.ndarray
    nyquist_m_s: float
    weight: np.ndarray  # in proportion to the inverse of the velocity's variance


class Folds:
    """Remembers the rays before, so it serves one run of adjacent rays."""

    def __init__(self, cells: int, spacing_m: float, *, is_staggered: bool) -> None:
        self._reach = int(np.clip(round(REACH_M / spacing_m), *REACH_CELLS))
        self._steady_rays = 1 if is_staggered else STEADY_RAYS  # staggered periods see the same air
        self._vote_m_s = np.full(cells, np.nan, np.float32)  # the last ray's median before it was corrected
        self._steady = np.zeros(cells, int)  # rays for which that median has held
        self._last_m_s = np.full(cells, np.nan, np.float32)  # the last ray's median after it was corrected
        self._change_m_s = np.zeros(cells, np.float32)
        self._followed = np.zeros(cells, int)  # rays since a vote agreed with the reference
        self._is_proven = np.zeros(cells, bool)  # what is followed goes back to a steady vote, not just to a first one
        self._is_refuted = np.zeros(cells, bool)  # it does not, and a later vote went against it

    def corrected(self, paired_m_s: np.ndarray, periods: Sequence[Folded], nyquist_m_s: float) -> np.ndarray:
        """The velocity of each cell, or NaN where its interval stays in doubt.

        `paired_m_s` is what the two periods give alone, within ±`nyquist_m_s`, and NaN where there is no echo.
        """
        tolerance_m_s = AGREEMENT * min(period.nyquist_m_s for period in periods)
        reference_m_s, is_disputed = self._reference(paired_m_s, nyquist_m_s, tolerance_m_s)
        velocity_m_s = folded(_nearest(periods, reference_m_s), nyquist_m_s)
        velocity_m_s[np.isnan(paired_m_s)] = np.nan
        median_m_s = self._median(velocity_m_s, nyquist_m_s, tolerance_m_s)
        change_m_s = folded(median_m_s - self._last_m_s, nyquist_m_s)
        is_followed = self._steady < self._steady_rays  # a steady vote may have ended an error, which is no trend
        self._change_m_s = np.where(is_followed, np.nan_to_num(change_m_s), 0)
        self._last_m_s = median_m_s
        return np.where(is_disputed, np.nan, velocity_m_s)

    def _reference(
        self, paired_m_s: np.ndarray, nyquist_m_s: float, tolerance_m_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The velocity to unfold towards, and where the votes have put it in doubt."""
        vote_m_s = self._median(paired_m_s, nyquist_m_s, tolerance_m_s)
        holds = abs(folded(vote_m_s - self._vote_m_s, nyquist_m_s)) < tolerance_m_s
        self._steady = np.where(holds, self._steady + 1, np.isfinite(vote_m_s))
        self._vote_m_s = vote_m_s

        expected_m_s = self._last_m_s + TREND * self._change_m_s
        is_steady, is_new = self._steady >= self._steady_rays, np.isnan(expected_m_s)
        is_believed = is_steady | is_new
        is_confirmed = is_believed | (abs(folded(vote_m_s - expected_m_s, nyquist_m_s)) < 2 * tolerance_m_s)
        self._followed = np.where(is_confirmed, 0, self._followed + 1)
        expected_m_s[self._followed > FOLLOWED_RAYS] = np.nan
        is_opposed = np.isfinite(vote_m_s) & ~is_confirmed
        self._is_proven = is_steady | (self._is_proven & ~is_new)
        self._is_refuted = (self._is_refuted | is_opposed) & ~self._is_proven
        return np.where(is_believed, vote_m_s, expected_m_s), self._is_refuted | (holds & is_opposed)

    def _median(self, velocity_m_s: np.ndarray, nyquist_m_s: float, tolerance_m_s: float) -> np.ndarray:
        return _majority_median(velocity_m_s.astype(np.float32), self._reach, nyquist_m_s, tolerance_m_s)


def folded(velocity_m_s: np.ndarray, nyquist_m_s: float) -> np.ndarray:
    return velocity_m_s - 2 * nyquist_m_s * np.rint(velocity_m_s / (2 * nyquist_m_s))


def _nearest(periods: Sequence[Folded], reference_m_s: np.ndarray) -> np.ndarray:
    """The weighted mean of the periods, each in its interval nearest to the reference; NaN if that is not near."""
    total = offset_m_s = distance = np.zeros_like(reference_m_s)
    for period in periods:
        own_m_s = folded(period.velocity_m_s - reference_m_s, period.nyquist_m_s)
        total = total + period.weight
        offset_m_s = offset_m_s + period.weight * own_m_s
        distance = distance + period.weight * abs(own_m_s) / period.nyquist_m_s
    with np.errstate(all="ignore"):
        return np.where(distance < DOUBT * total, reference_m_s + offset_m_s / total, np.nan)


@reduction
def _distances(window: np.ndarray, velocity: float, interval: float, tolerance: float) -> tuple[float, int]:
    """The sum of the distances round the circle from one velocity to the others, and how many are near."""
    total, near = ZERO, 0
    for k in range(len(window)):
        apart = abs(window[k] - velocity)
        apart = min(apart, interval - apart)
        total += apart
        near += apart < tolerance
    return float(total), near


@kernel
def _majority_median(velocity_m_s: np.ndarray, reach: int, nyquist_m_s: float, tolerance_m_s: float) -> np.ndarray:
    """The running median on the circle of velocities; NaN unless most of the window's echo lies near it."""
    cells = len(velocity_m_s)
    median_m_s = np.full(cells, np.nan, np.float32)
    window = np.empty(2 * reach + 1, np.float32)
    interval, tolerance = f32(2 * nyquist_m_s), f32(tolerance_m_s)
    for cell in range(cells):
        count = 0
        for other in range(max(0, cell - reach), min(cells, cell + reach + 1)):
            if np.isfinite(velocity_m_s[other]):
                window[count] = velocity_m_s[other]
                count += 1
        least, echo = np.inf, window[:count]
        for k in range(count):
            total, near = _distances(echo, echo[k], interval, tolerance)
            if total < least and 2 * near > count:
                least = total
                median_m_s[cell] = echo[k]
    return median_m_s
