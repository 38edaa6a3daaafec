"""The noise of each ray and channel, from its echo-free gates.

After Ivić et al. (2013): keep the stretches of range whose power is as flat as noise, then trim what lies too high.
Stretches must also be incoherent, from pulse to pulse and between H and V, which even rain is not. `quiet_gates.py`
serves where that finds too little, and `spokes.py` tells noise from outside from the receiver's own.
"""

import logging
from functools import cache
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.quiet_gates import Estimate, from_quiet_gates
from pipeline.cleaning.spokes import LEAST_EXCESS, SPOKE_RISE, SpokeFlags, floor_of, rise
from pipeline.kernels.jit import inline, kernel, reduction
from pipeline.kernels.vector import f32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.sums import (
    CROSS_IM,
    CROSS_RE,
    LAG_IM,
    LAG_RE,
    PAIR_WEIGHT,
    POWER_H,
    POWER_V,
    WEIGHT,
    Noise,
    Weights,
)
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

STRETCH_GATES = 16  # enough to judge flatness, and short enough to fit between echoes
FEWEST_STRETCHES = 3  # for a median that one echo cannot move
FEWEST_SAMPLES = 2000  # a standard error of 0.1 dB at worst

# Coherence and scatter are scaled to have a mean of 1 for noise.
MOST_COHERENCE = 5.0  # of one stretch; noise exceeds it with a probability of exp(−5), or 0.7%
MOST_MEAN_COHERENCE = 1.8  # of all stretches used; more means weak echo throughout
LEAST_SCATTER = 0.1  # power that is flatter than this is a constant, not noise
MOST_SCATTER = 2.2  # noise exceeds it in 0.5% of stretches (χ², 15 degrees of freedom)
TRIM_SIGMAS = 3  # a stretch further from the rest was blanked, or holds weak echo
TRIM_ROUNDS = 3  # the centre starts at the median, so it has little way to go

# What `auto` accepts, as ratios to the calibration. Sun, rain and ground add noise, but little takes it away.
LEAST_PLAUSIBLE = 10**-0.6
MOST_PLAUSIBLE = 10**1.5

RECENT_S = 120.0  # how long earlier rays may stand in: a few sweeps
OLD_SHARE, NEW_SHARE = 0.7, 0.3  # of the running mean, which so spans about six rays
CHANCE_SIGMAS = 4  # a ray that is further from the running mean has a noise of its own
LEAST_RISE = 1.15  # a ray with a noise of its own that is 0.6 dB higher may be a spoke's flank, and is not remembered
LONGEST_SPOKE_RAYS = 20  # unpolarised noise that lasts longer is the receiver's
WARN_AFTER_S = 30.0  # with neither an estimate nor a recent one: about a sweep
_MOST_BLANKED = 0.02  # this share of zero samples would lower the estimate by 0.1 dB
_PROBES = 8  # at most so many gates are searched for zeros, as blanking takes whole pulses


class _Recent(NamedTuple):
    time_ns: int  # of the last estimate
    noise: Noise  # the running mean


class NoiseEstimator:
    """N = Σ w |x|² / Σ w over the echo-free gates of each channel, after Ivić et al. (2013).

    Falls back to recent rays, and then to the calibration. A spoke is flagged, and is not taken for noise.
    """

    def __init__(self, settings: Settings) -> None:
        self._cautious = settings.noise.source == "auto"
        self._recent: _Recent | None = None
        self._calibrated: Noise | None = None
        self._raised_rays = 0  # in a row, whose noise stood over the recent rays'
        self._unmeasured_since_ns: int | None = None
        self._spoke_flags = SpokeFlags()

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.noise.source != "calibration"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        if self._cautious and not cleaned.noise.h:  # there is no calibration to hold an estimate against
            return cleaned
        self._forget_stale(cleaned)
        noise, spoke = self._noise_and_spoke(cleaned)
        self._watch(cleaned.series.first_ns)
        measured = cleaned.copy()
        measured.noise = noise
        measured.noise_is_measured = self._recent is not None
        return self._spoke_flags(measured, spoke)

    def _forget_stale(self, cleaned: Cleaned) -> None:
        """Earlier rays say nothing after a long time, or once the calibration has changed, as with the pulse width."""
        if self._recent and abs(cleaned.series.first_ns - self._recent.time_ns) > RECENT_S * 1e9:
            self._recent = None
        if cleaned.noise != self._calibrated:
            now, before = cleaned.noise, self._calibrated or cleaned.noise
            if max(rise(now, before, True), rise(before, now, True)) > LEAST_RISE:
                self._recent = None
                self._spoke_flags = SpokeFlags()
            self._calibrated = now

    def _noise_and_spoke(self, cleaned: Cleaned) -> tuple[Noise, Noise | None]:
        """The noise to subtract, and the level of the spoke if there is one."""
        calibrated = cleaned.noise
        dual = cleaned.series.pieces[0].shape[1] == 2
        estimate = self._checked(_estimate(cleaned.sums.rows, cleaned.weights.pulse, dual), cleaned, dual)
        floor = None if estimate else floor_of(cleaned.sums.rows)
        if floor and floor.is_noise:
            estimate = self._checked(from_quiet_gates(cleaned, dual), cleaned, dual)
        if estimate:
            return self._take(estimate, cleaned.series.first_ns, dual)

        if floor and self._recent and rise(self._recent.noise, floor.level, dual) > SPOKE_RISE:
            self._recent = None  # noise cannot exceed the weakest gates, so that was a spoke
        noise = self._recent.noise if self._recent else calibrated
        least_rise = 1 + LEAST_EXCESS if self._recent else SPOKE_RISE  # the calibration is less sure
        is_spoke = floor and floor.is_noise and rise(floor.level, noise, dual) > least_rise
        return noise, (floor.level if floor and is_spoke else None)

    def _checked(self, estimate: Estimate | None, cleaned: Cleaned, dual: bool) -> Estimate | None:
        if estimate is None or not self._is_plausible(estimate.noise, cleaned.noise, dual):
            return None
        return None if _is_blanked(cleaned.series, cleaned.weights, estimate.probes) else estimate

    def _take(self, estimate: Estimate, time_ns: int, dual: bool) -> tuple[Noise, Noise | None]:
        """Hold an estimate against the recent ones. Returns as `_noise_and_spoke` does."""
        new = estimate.noise
        old = self._recent.noise if self._recent else new
        chance = CHANCE_SIGMAS * estimate.relative_error
        change = max(abs(new.h / old.h - 1), abs(new.v / old.v - 1))
        if change >= chance and (risen := rise(new, old, dual)) > LEAST_RISE:
            self._raised_rays += 1
            if self._raised_rays <= LONGEST_SPOKE_RAYS:
                return (old, new) if risen > SPOKE_RISE else (new, None)
            old = new
        elif change >= 2 * chance and rise(old, new, dual) > LEAST_RISE:  # the rays before held a spoke
            old = new
        self._raised_rays = 0
        mean = Noise(OLD_SHARE * old.h + NEW_SHARE * new.h, OLD_SHARE * old.v + NEW_SHARE * new.v)
        self._recent = _Recent(time_ns, mean)
        # A ray that differs from the recent ones by no more than chance is better served by their mean.
        return (new if change >= chance else mean), None

    def _watch(self, time_ns: int) -> None:
        if self._recent:
            self._unmeasured_since_ns = None
        elif self._unmeasured_since_ns is None:
            self._unmeasured_since_ns = time_ns
        elif time_ns - self._unmeasured_since_ns > WARN_AFTER_S * 1e9:
            warn_of_no_estimate()

    def _is_plausible(self, noise: Noise, calibrated: Noise, dual: bool) -> bool:
        if not self._cautious:
            return True
        return _is_near(noise.h, calibrated.h) and (not dual or _is_near(noise.v, calibrated.v))


@cache
def warn_of_no_estimate() -> None:
    """Once in a process, and not for every volume."""
    log.warning(
        "the noise could not be estimated for %.0f s: too few gates are free of echo, or their level is far from the "
        "calibration; weak echo is only as right as the calibrated noise",
        WARN_AFTER_S,
    )


def _is_near(found: float, calibrated: float) -> bool:
    """A calibrated level of 0 is unknown, and rules nothing out."""
    return LEAST_PLAUSIBLE < found / calibrated < MOST_PLAUSIBLE if calibrated > 0 else True


def _is_blanked(dwell: Dwell, weights: Weights, gates: np.ndarray) -> bool:
    """Whether so many samples of these gates are zero that their power understates the noise."""
    zeros = 0
    at = 0
    for piece in dwell.pieces:
        zeros += _count_zeros(piece, weights.scale[at + 1 :], gates)
        at += len(piece)
    return zeros > _MOST_BLANKED * at * len(gates) * dwell.pieces[0].shape[1]


@kernel
def _count_zeros(iq: np.ndarray, scale: np.ndarray, gates: np.ndarray) -> int:
    zeros = 0
    for n in range(len(iq)):
        for channel in range(iq.shape[1]):
            for g in gates:
                # Arithmetic on booleans, which leaves the loop without a branch so that it can vectorise.
                zeros += (scale[n] == 0) | ((iq[n, channel, 2 * g] == 0) & (iq[n, channel, 2 * g + 1] == 0))
    return zeros


def _estimate(sums: np.ndarray, weight: np.ndarray, dual: bool) -> Estimate | None:
    """None if too few gates are free of echo."""
    h, v, probes, relative_error = _quiet_levels(sums, weight, dual)
    return Estimate(Noise(h, v), probes, relative_error) if len(probes) else None


@reduction
def _quiet_levels(sums: np.ndarray, weight: np.ndarray, dual: bool) -> tuple[float, float, np.ndarray, float]:
    """The noise of H and V, a few of the gates used (none if there are too few), and the relative standard error.

    A gate has M = (Σ w)² / Σ w² independent samples of noise, and a stretch has K = M × STRETCH_GATES. Its coherences
    are K |R1|² / Ph² and K |X|² / (Ph Pv). Its scatter is the variance of P / mean P along range, times M × channels.
    """
    gate_samples = weight.sum() ** 2 / (weight * weight).sum()
    samples = gate_samples * STRETCH_GATES
    channels = 2 if dual else 1
    stretches = sums.shape[1] // STRETCH_GATES
    level_h, level_v = np.empty(stretches), np.empty(stretches)
    coherence = np.empty(stretches)
    usable = np.zeros(stretches, np.bool_)
    totals = np.empty(PAIR_WEIGHT + 1)
    for s in range(stretches):
        first = s * STRETCH_GATES
        for row in range(len(totals)):
            totals[row] = _total(sums, row, first)
        h, v = totals[POWER_H], totals[POWER_V]
        total_weight = totals[WEIGHT]
        pair_weight = totals[PAIR_WEIGHT]
        if not (h > 0 and v > 0 and pair_weight > 0):
            continue
        lag = samples * (totals[LAG_RE] ** 2 + totals[LAG_IM] ** 2) * (total_weight / (pair_weight * h)) ** 2
        cross = samples * (totals[CROSS_RE] ** 2 + totals[CROSS_IM] ** 2) / (h * v) if dual else lag
        if lag < MOST_COHERENCE and cross < MOST_COHERENCE:
            per_level = f32(total_weight / (h + v))
            squares = f32(0)
            for k in range(STRETCH_GATES):
                g = u64(first) + u64(k)
                deviation = (sums[POWER_H, g] + sums[POWER_V, g]) / sums[WEIGHT, g] * per_level - f32(1)
                squares += deviation * deviation
            scatter = squares * gate_samples * channels / (STRETCH_GATES - 1)
            usable[s] = LEAST_SCATTER < scatter < MOST_SCATTER
            level_h[s], level_v[s] = h / total_weight, v / total_weight
            coherence[s] = (lag + cross) / 2

    quiet = np.flatnonzero(usable)
    if len(quiet) >= FEWEST_STRETCHES:
        both = (level_h + level_v)[quiet]
        centre = both[_middle(both)]
        for _ in range(TRIM_ROUNDS):
            inside = np.abs(both / centre - 1) < TRIM_SIGMAS / np.sqrt(samples)
            centre = both[inside].mean()
        quiet = quiet[inside]
    if len(quiet) < max(FEWEST_STRETCHES, FEWEST_SAMPLES / samples) or coherence[quiet].mean() > MOST_MEAN_COHERENCE:
        return 0.0, 0.0, quiet[:0], 1.0
    probes = quiet[:: 1 + len(quiet) // _PROBES] * STRETCH_GATES
    return level_h[quiet].mean(), level_v[quiet].mean(), probes, 1 / np.sqrt(samples * len(quiet))


@inline
def _total(sums: np.ndarray, row: int, first: int) -> float:
    """Of one stretch. A slice would cost more than the sum."""
    total = f32(0)
    for k in range(STRETCH_GATES):
        total += sums[row, u64(first) + u64(k)]
    return float(total)


@reduction
def _middle(values: np.ndarray) -> int:
    """The place of the median, without the sorting code that takes seconds to compile."""
    for place in range(len(values)):
        value = values[place]
        below = 0
        for k in range(len(values)):
            below += values[k] < value  # counting booleans vectorises
        if below == (len(values) - 1) // 2:
            return place
    return 0
