"""The noise of each ray and channel, from its echo-free gates.

After Ivić et al. (2013): keep the stretches of range whose power is as flat as noise, then trim what lies too high.
Stretches must also be incoherent, from pulse to pulse and between H and V, which even rain is not.
"""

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

STRETCH_GATES = 16
FEWEST_STRETCHES, FEWEST_SAMPLES = 3, 2000  # a standard error of 0.1 dB at worst
RECENT_S = 120.0
PLAUSIBLE = (10**-0.6, 10**1.5)  # of the calibration, for `auto`
_MOST_BLANKED = 0.02


class NoiseEstimator:
    """Falls back to recent rays, and then to the calibration."""

    def __init__(self, settings: Settings) -> None:
        self._cautious = settings.noise.source == "auto"
        self._recent: tuple[int, tuple[float, float]] | None = None

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.noise.source != "calibration"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        if self._cautious and not cleaned.noise.h:  # there is no calibration to hold an estimate against
            return cleaned
        noise = Noise(*self._noise(cleaned.series, cleaned.weights, cleaned.sums.rows, cleaned.noise))
        return Cleaned(cleaned.series, cleaned.weights, cleaned.sums, noise, cleaned.patches)

    def _noise(
        self, dwell: Dwell, weights: Weights, sums: np.ndarray, calibrated: tuple[float, float]
    ) -> tuple[float, float]:
        """`sums` are the dwell's own. A calibrated level of 0 is unknown."""
        now_ns, dual = dwell.first_ns, dwell.pieces[0].shape[1] == 2
        if self._recent and abs(now_ns - self._recent[0]) > RECENT_S * 1e9:
            self._recent = None
        noise, probes, error = _estimate(sums, weights.pulse, dual)
        h, v = noise.tolist()
        if (
            len(probes)
            and self._is_plausible([h, v][: 1 + dual], calibrated)
            and not _is_blanked(dwell, weights, probes)
        ):
            recent_h, recent_v = self._recent[1] if self._recent else (h, v)
            self._recent = (now_ns, (0.7 * recent_h + 0.3 * h, 0.7 * recent_v + 0.3 * v))
            # A ray that differs from the recent ones by no more than chance is better served by their mean.
            if max(abs(h / recent_h - 1), abs(v / recent_v - 1)) >= 4 * error:
                return h, v
        return self._recent[1] if self._recent else calibrated

    def _is_plausible(self, noise: list[float], calibrated: tuple[float, float]) -> bool:
        ratios = [found / stated for found, stated in zip(noise, calibrated, strict=False) if stated > 0]
        return not self._cautious or all(PLAUSIBLE[0] < ratio < PLAUSIBLE[1] for ratio in ratios)


def _is_blanked(dwell: Dwell, weights: Weights, gates: np.ndarray) -> bool:
    zeros, at = 0, 0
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
                zeros += (scale[n] == 0) | ((iq[n, channel, 2 * g] == 0) & (iq[n, channel, 2 * g + 1] == 0))
    return zeros


@reduction
def _estimate(sums: np.ndarray, weight: np.ndarray, dual: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The noise of H and V, a few of the gates used (none if there are too few), and the relative standard error."""
    effective = weight.sum() ** 2 / (weight * weight).sum()
    samples, stretches = effective * STRETCH_GATES, sums.shape[1] // STRETCH_GATES
    levels, coherence = np.empty((2, stretches)), np.empty(stretches)
    usable, noise, totals = np.zeros(stretches, np.bool_), np.zeros(2), np.empty(PAIR_WEIGHT + 1)
    for s in range(stretches):
        first = s * STRETCH_GATES
        for row in range(len(totals)):
            totals[row] = _total(sums[row, first:])
        h, v, total_weight, pairs = totals[POWER_H], totals[POWER_V], totals[WEIGHT], totals[PAIR_WEIGHT]
        if not (h > 0 and v > 0 and pairs > 0):
            continue
        # Each of these has a mean of 1 for noise.
        lag = samples * (totals[LAG_RE] ** 2 + totals[LAG_IM] ** 2) * (total_weight / (pairs * h)) ** 2
        cross = samples * (totals[CROSS_RE] ** 2 + totals[CROSS_IM] ** 2) / (h * v) if dual else lag
        if lag < 5 and cross < 5:
            scatter, per_level = 0.0, total_weight / (h + v)
            for g in range(first, first + STRETCH_GATES):
                scatter += ((sums[POWER_H, g] + sums[POWER_V, g]) / sums[WEIGHT, g] * per_level - 1) ** 2
            usable[s] = 0.1 < scatter * effective * (2 if dual else 1) / (STRETCH_GATES - 1) < 2.2
            levels[0, s], levels[1, s], coherence[s] = h / total_weight, v / total_weight, (lag + cross) / 2

    kept = np.flatnonzero(usable)
    if len(kept) >= FEWEST_STRETCHES:
        both = (levels[0] + levels[1])[kept]
        centre = both[_middle(both)]
        for _ in range(3):  # what lies far below was blanked; what lies above holds weak echo
            inside = np.abs(both / centre - 1) < 3 / np.sqrt(samples)
            centre = both[inside].mean()
        kept = kept[inside]
    if len(kept) < max(FEWEST_STRETCHES, FEWEST_SAMPLES / samples) or coherence[kept].mean() > 1.8:
        return noise, kept[:0], 1.0
    for channel in range(2):
        noise[channel] = levels[channel][kept].mean()
    return noise, kept[:: 1 + len(kept) // 8] * STRETCH_GATES, 1 / np.sqrt(samples * len(kept))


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
            below += other < values[place]
        if below == (len(values) - 1) // 2:
            return place
    return 0
