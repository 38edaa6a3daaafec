"""The noise of each ray and channel, from its echo-free gates.

After Ivić et al. (2013): keep the stretches of range whose power is as flat as noise, then trim what lies too high.
Stretches must also be incoherent, from pulse to pulse and between H and V, which even rain is not.
"""

from typing import NamedTuple

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.kernels.jit import kernel, reduction
from pipeline.kernels.vector import f32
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
_MOST_BLANKED = 0.02  # this share of zero samples would lower the estimate by 0.1 dB
_PROBES = 8  # at most so many gates are searched for zeros, as blanking takes whole pulses


class _Estimate(NamedTuple):
    """From one dwell."""

    noise: Noise
    probes: np.ndarray  # a few of the gates used
    relative_error: float  # one standard error


class _Recent(NamedTuple):
    time_ns: int  # of the last estimate
    noise: Noise  # the running mean


class NoiseEstimator:
    """N = Σ w |x|² / Σ w over the echo-free gates of each channel, after Ivić et al. (2013).

    Falls back to recent rays, and then to the calibration.
    """

    def __init__(self, settings: Settings) -> None:
        self._cautious = settings.noise.source == "auto"
        self._recent: _Recent | None = None

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.noise.source != "calibration"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        if self._cautious and not cleaned.noise.h:  # there is no calibration to hold an estimate against
            return cleaned
        noise = self._noise(cleaned)
        return Cleaned(cleaned.series, cleaned.weights, cleaned.sums, noise, cleaned.patches, self._recent is not None)

    def _noise(self, cleaned: Cleaned) -> Noise:
        dwell = cleaned.series
        calibrated = cleaned.noise
        dual = dwell.pieces[0].shape[1] == 2
        if self._recent and abs(dwell.first_ns - self._recent.time_ns) > RECENT_S * 1e9:
            self._recent = None

        estimate = _estimate(cleaned.sums.rows, cleaned.weights.pulse, dual)
        if (
            estimate is None
            or not self._is_plausible(estimate.noise, calibrated, dual)
            or _is_blanked(dwell, cleaned.weights, estimate.probes)
        ):
            return self._recent.noise if self._recent else calibrated

        new = estimate.noise
        old = self._recent.noise if self._recent else new
        mean = Noise(OLD_SHARE * old.h + NEW_SHARE * new.h, OLD_SHARE * old.v + NEW_SHARE * new.v)
        self._recent = _Recent(dwell.first_ns, mean)
        # A ray that differs from the recent ones by no more than chance is better served by their mean.
        change = max(abs(new.h / old.h - 1), abs(new.v / old.v - 1))
        return new if change >= CHANCE_SIGMAS * estimate.relative_error else mean

    def _is_plausible(self, noise: Noise, calibrated: Noise, dual: bool) -> bool:
        if not self._cautious:
            return True
        return _is_near(noise.h, calibrated.h) and (not dual or _is_near(noise.v, calibrated.v))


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


def _estimate(sums: np.ndarray, weight: np.ndarray, dual: bool) -> _Estimate | None:
    """None if too few gates are free of echo."""
    h, v, probes, relative_error = _quiet_levels(sums, weight, dual)
    return _Estimate(Noise(h, v), probes, relative_error) if len(probes) else None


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
            totals[row] = _total(sums[row, first:])
        h, v = totals[POWER_H], totals[POWER_V]
        total_weight = totals[WEIGHT]
        pair_weight = totals[PAIR_WEIGHT]
        if not (h > 0 and v > 0 and pair_weight > 0):
            continue
        lag = samples * (totals[LAG_RE] ** 2 + totals[LAG_IM] ** 2) * (total_weight / (pair_weight * h)) ** 2
        cross = samples * (totals[CROSS_RE] ** 2 + totals[CROSS_IM] ** 2) / (h * v) if dual else lag
        if lag < MOST_COHERENCE and cross < MOST_COHERENCE:
            per_level = total_weight / (h + v)
            squares = 0.0
            for g in range(first, first + STRETCH_GATES):
                squares += ((sums[POWER_H, g] + sums[POWER_V, g]) / sums[WEIGHT, g] * per_level - 1) ** 2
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


@reduction
def _total(part: np.ndarray) -> float:
    total = f32(0)
    for g in range(STRETCH_GATES):
        total += part[g]
    return float(total)


@reduction
def _middle(values: np.ndarray) -> int:
    """The place of the median, without the sorting code that takes seconds to compile."""
    for place in range(len(values)):
        below = 0
        for other in values:
            below += other < values[place]  # counting booleans vectorises
        if below == (len(values) - 1) // 2:
            return place
    return 0
