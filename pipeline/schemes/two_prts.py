"""Staggered PRT and dual PRF: a lag-one product for each of two periods, and the velocity that fits both.

With periods in the ratio m/(m+1), the Nyquist velocity is m times that of the shorter (Doviak and Zrnić 1993,
chapter 7). `folds.py` corrects the gates at which the two periods choose the wrong interval.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.averaging.lag_sums import sums_of
from pipeline.averaging.range_mean import average_range
from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import PRT_TOLERANCE, Dwell
from pipeline.model.moments import Moments, missing_like
from pipeline.model.rays import Revision
from pipeline.model.sums import LAG_IM, LAG_RE, PAIR_WEIGHT, ROWS, Sums
from pipeline.moments.estimator import Estimator
from pipeline.schemes.folds import Folded, Folds
from pipeline.schemes.uniform import Uniform

log = logging.getLogger(__name__)

SAME_PERIOD = 2 * PRT_TOLERANCE  # two pulses of one period may wander to opposite sides
RATIO_TOLERANCE = 0.01  # of m/(m+1); beyond it, the two phases would point to the wrong fold
LARGEST_M = 6  # closer periods differ by less than their phases' noise
FEWEST_PAIRS = 2  # in a dwell, for a period's sums to be renewed
STALE_RAYS = 2  # how long one period's sums may stand in for rays that have none
LEAST_DECAY = 0.05  # of such sums, which the rectangular window would otherwise forget at once


@dataclass(slots=True)
class _Period:
    prt_s: float
    sums: Sums
    age: float = math.inf  # rays since its sums were renewed


class TwoPrts(Uniform):
    def __init__(self, first: Dwell, cell: int) -> None:
        self._scheme = first.radar.prt_scheme
        self._cell = cell
        self._periods: list[_Period] = []
        self._folds: Folds | None = None

    @staticmethod
    def suits(dwell: Dwell) -> bool:
        return dwell.radar.prt_scheme in ("staggered", "dual")

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        self._periods = self._advanced(cleaned, len(sums.flags))
        best = max(self._periods, key=_precision)
        moments = estimator.moments(_with_lag_of(best.sums, sums), cleaned.noise, best.prt_s)  # for width and SQI
        velocity_m_s, nyquist_m_s = self._unfolded(estimator.radar.wavelength_m or math.nan)
        velocity_m_s = missing_like(velocity_m_s, moments["VRADH"])
        if estimator.is_classic or math.isnan(nyquist_m_s):
            self._folds = None
        else:
            velocity_m_s = self._corrected(velocity_m_s, nyquist_m_s, cleaned)
        velocity_m_s = -velocity_m_s if estimator.radar.flip_velocity else velocity_m_s
        return moments.replacing({"VRADH": velocity_m_s}, nyquist_m_s=nyquist_m_s)

    def revision(self) -> Revision | None:
        prts_s = sorted(period.prt_s for period in self._periods)
        return Revision.model_validate({"prt_scheme": self._scheme, "two_prts_s": prts_s if len(prts_s) == 2 else None})

    def _advanced(self, cleaned: Cleaned, cells: int) -> list[_Period]:
        """Each period with this dwell's pairs taken in."""
        periods, weights = list(self._periods), cleaned.weights
        for prt_s in np.unique(cleaned.series.pulses["prt_s"]).tolist():
            if len(periods) < 2 and not any(math.isclose(prt_s, p.prt_s, rel_tol=SAME_PERIOD) for p in periods):
                periods.append(_Period(prt_s, Sums(np.zeros((ROWS, cells), np.float32), np.zeros(cells, np.uint16))))
        if weights.beta and not weights.decay:  # the window starts afresh
            periods = [replace(period, age=math.inf) for period in periods]
        samples = cleaned.samples()
        return [self._renewed(period, samples, cleaned) for period in periods]

    def _renewed(self, period: _Period, samples: np.ndarray, cleaned: Cleaned) -> _Period:
        prts_s, weights = cleaned.series.pulses["prt_s"], cleaned.weights
        members = np.isclose(prts_s, period.prt_s, rtol=SAME_PERIOD)
        prt_s = float(prts_s[members].mean()) if members.any() else period.prt_s  # periods wander
        pair = np.where(members, weights.pair, np.float32(0))
        pair[0] = 0
        if np.count_nonzero(pair) < FEWEST_PAIRS:
            faded = period.sums.rows * max(weights.decay, LEAST_DECAY)
            return _Period(prt_s, replace(period.sums, rows=faded), period.age + 1)
        # The power of the very pulses that form these pairs, or the width would be mostly noise.
        pulse = (pair + np.append(pair[1:], np.float32(0))) / 2
        own = average_range(sums_of(samples, pulse, pair), self._cell)
        return _Period(prt_s, replace(own, rows=weights.decay * period.sums.rows + own.rows), 0)

    def _unfolded(self, wavelength_m: float) -> tuple[np.ndarray | float, float]:
        """Velocity and its Nyquist velocity; NaN until both periods are known, as a folded one would look right."""
        if len(self._periods) < 2 or any(period.age > STALE_RAYS for period in self._periods):
            return math.nan, math.nan
        short, long = sorted(self._periods, key=lambda period: period.prt_s)
        ratio = short.prt_s / long.prt_s
        m = round(short.prt_s / (long.prt_s - short.prt_s))
        n = m + 1
        if not (1 <= m <= LARGEST_M and math.isclose(ratio, m / n, rel_tol=RATIO_TOLERANCE)):
            log.warning("no VRADH: PRTs in the ratio %.3f, as in batch mode, cannot be unfolded", ratio)
            return math.nan, math.nan
        # In turns, the two phases are m u and n u, where u is the velocity as a share of the whole interval. Their
        # difference is u, roughly; the misfit between them then refines it by weighted least squares.
        short_turns, long_turns = short.sums.lag_turns, long.sums.lag_turns
        misfit = _within_half_turn(n * short_turns - m * long_turns)
        short_weight, long_weight = short.sums.pair_weight, long.sums.pair_weight
        with np.errstate(all="ignore"):
            share = (n * long_weight + m * short_weight) / (n * n * long_weight + m * m * short_weight)
        nyquist_m_s = wavelength_m * m / (4 * short.prt_s)
        return -2 * nyquist_m_s * _within_half_turn(long_turns - short_turns + misfit * share), nyquist_m_s

    def _corrected(self, paired_m_s: np.ndarray, nyquist_m_s: float, cleaned: Cleaned) -> np.ndarray:
        series = cleaned.series
        if self._folds is None or cleaned.weights.restarts:
            spacing_m = self._cell * series.gates.spacing_m
            self._folds = Folds(len(paired_m_s), spacing_m, is_staggered=self._scheme == "staggered")
        periods = [_measured_by(period, series.radar.wavelength_m or math.nan) for period in self._periods]
        return self._folds.corrected(paired_m_s, periods, nyquist_m_s)


def _measured_by(period: _Period, wavelength_m: float) -> Folded:
    """The variance of a pulse-pair velocity goes roughly as 1 / (pairs × (T × SQI)²)."""
    sums, nyquist_m_s = period.sums, wavelength_m / (4 * period.prt_s)
    with np.errstate(all="ignore"):
        sqi = np.hypot(sums.rows[LAG_RE], sums.rows[LAG_IM]) / sums.power_h * sums.weight / sums.pair_weight
        weight = np.nan_to_num(sums.pair_weight * (sqi / nyquist_m_s) ** 2)
    return Folded(-2 * nyquist_m_s * sums.lag_turns, nyquist_m_s, weight)


def _within_half_turn(turns: np.ndarray) -> np.ndarray:
    return (turns + 0.5) % 1 - 0.5


def _precision(period: _Period) -> float:
    """Of its width: more pairs and a shorter period are better."""
    return period.sums.pair_weight.sum() / period.prt_s**2 if period.age <= STALE_RAYS else 0.0


def _with_lag_of(period: Sums, sums: Sums) -> Sums:
    """The sums of all pulses with one period's lag products, scaled to their power."""
    rows = sums.rows.copy()
    with np.errstate(all="ignore"):
        factor = sums.power_h / sums.weight * period.weight / period.power_h
        for row in (LAG_RE, LAG_IM):
            rows[row] = np.nan_to_num(period.rows[row] * factor)
    rows[PAIR_WEIGHT] = period.pair_weight
    return replace(sums, rows=rows)
