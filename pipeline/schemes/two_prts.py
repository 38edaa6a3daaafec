"""Staggered PRT and dual PRF: a lag-one product for each of two periods, and the velocity that fits both."""

import logging
import math

import numpy as np

from pipeline.integrate.integrator import Weights, average_range, sums_of
from pipeline.integrate.sums import LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, ROWS, WEIGHT
from pipeline.model.dwell import PRT_TOLERANCE, Dwell

log = logging.getLogger(__name__)

RATIO_TOLERANCE = 0.01  # of m/n; beyond it, the two phases would point to the wrong fold
STALE_RAYS = 2  # how long one period's sums may stand in for rays that have none


class TwoPrts:
    def __init__(self, cells: int, cell: int) -> None:
        self._cell = cell
        self._prts_s: list[float] = []
        self._sums = np.zeros((2, ROWS, cells), np.float32)
        self._ages = [math.inf, math.inf]

    def periods_s(self) -> tuple[float, float] | None:
        """The short and the long one, once both have been seen."""
        return (min(self._prts_s), max(self._prts_s)) if len(self._prts_s) == 2 else None

    def update(self, dwell: Dwell, samples: np.ndarray, weights: Weights, beta: float, sums: np.ndarray) -> float:
        """Put the lag products of one period into the integrator's `sums`, for width and SQI. Returns that period."""
        prts_s = dwell.pulses["prt_s"]
        for prt_s in np.unique(prts_s).tolist():
            if len(self._prts_s) < 2 and not any(
                math.isclose(prt_s, p, rel_tol=2 * PRT_TOLERANCE) for p in self._prts_s
            ):
                self._prts_s.append(prt_s)
        if beta and not weights.decay:
            self._ages = [math.inf, math.inf]
        for k, prt_s in enumerate(self._prts_s):
            members = np.isclose(prts_s, prt_s, rtol=2 * PRT_TOLERANCE)
            if members.any():
                self._prts_s[k] = float(prts_s[members].mean())  # periods wander
            pairs = weights.pair * members
            pairs[0] = 0
            if np.count_nonzero(pairs) >= 2:
                # The power of the very pulses that form these pairs, or the width would be mostly noise.
                own = sums_of(samples, (pairs + np.append(pairs[1:], np.float32(0))) / 2, pairs)
                self._sums[k], self._ages[k] = weights.decay * self._sums[k] + average_range(own, self._cell), 0
            else:
                self._sums[k] *= max(weights.decay, 0.05)
                self._ages[k] += 1
        shares = [
            self._sums[k, PAIR_WEIGHT].sum() / p**2 * (self._ages[k] <= STALE_RAYS) for k, p in enumerate(self._prts_s)
        ]
        chosen = self._sums[int(np.argmax(shares))]
        with np.errstate(all="ignore"):
            factor = sums[POWER_H] / sums[WEIGHT] * chosen[WEIGHT] / chosen[POWER_H]
            sums[LAG_RE : LAG_IM + 1] = np.nan_to_num(chosen[LAG_RE : LAG_IM + 1] * factor)
        sums[PAIR_WEIGHT] = chosen[PAIR_WEIGHT]
        return self._prts_s[int(np.argmax(shares))]

    def unfolded(self, wavelength_m: float) -> tuple[np.ndarray | float, float]:
        """Velocity and its Nyquist velocity; NaN until both periods are known, as a folded one would look right."""
        if len(self._prts_s) < 2 or max(self._ages) > STALE_RAYS:
            return math.nan, math.nan
        short, long = np.argsort(self._prts_s)
        short_s, long_s = sorted(self._prts_s)
        m = round(short_s / (long_s - short_s))
        n = m + 1
        if not (1 <= m <= 6 and math.isclose(short_s / long_s, m / n, rel_tol=RATIO_TOLERANCE)):
            log.warning("no VRADH: PRTs in the ratio %.3f, as in batch mode, cannot be unfolded", short_s / long_s)
            return math.nan, math.nan
        # In turns, the two phases are m u and n u, where u is the velocity as a share of the whole interval.
        first, second = (np.arctan2(self._sums[k, LAG_IM], self._sums[k, LAG_RE]) / (2 * np.pi) for k in (short, long))
        misfit = (n * first - m * second + 0.5) % 1 - 0.5
        first_weight, second_weight = self._sums[short, PAIR_WEIGHT], self._sums[long, PAIR_WEIGHT]
        with np.errstate(all="ignore"):
            share = (n * second_weight + m * first_weight) / (n * n * second_weight + m * m * first_weight)
        nyquist_m_s = wavelength_m * m / (4 * short_s)
        return -2 * nyquist_m_s * ((second - first + misfit * share + 0.5) % 1 - 0.5), nyquist_m_s
