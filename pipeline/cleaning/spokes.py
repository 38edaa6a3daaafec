"""Continuous noise from one direction, such as a wireless link or the sun.

It enters every gate alike, so even the weakest stretches of the ray stand over the receiver's noise. Unlike rain that
fills the ray, they are incoherent from pulse to pulse.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.kernels.jit import reduction
from pipeline.kernels.vector import f32
from pipeline.model.fields import Flag
from pipeline.model.sums import LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT, Noise

SPOKE_RISE = 1.6  # 2 dB over the noise, in either channel; ground and rain add less
MOST_SQI = 0.25  # of a floor of noise; rain has more unless it is wider than half the Nyquist velocity
SHORTEST_STRETCH, LONGEST_STRETCH = 4, 16  # gates; a short ray is cut into four
FLOOR_DEPTH = 1.5  # stretches within this factor of the weakest belong to the floor
FEWEST_STRETCHES = 3  # or a quarter of a short ray: echo that fades with range has no flat floor
MANY_STRETCHES = 8  # with so many the weakest is passed over, as the receiver may still be recovering there
LEAST_EXCESS = 0.4  # of the noise; with less in the window, a spoke moves echo of 5 dB SNR by under 0.5 dB
FAR_STRONGER = 30.0  # echo that is this much stronger than the spoke is off by 0.15 dB and 2° at most


class Floor(NamedTuple):
    """The weakest stretches of a ray."""

    level: Noise
    is_noise: bool  # flat, and incoherent from pulse to pulse


def floor_of(sums: np.ndarray) -> Floor | None:
    """From the rows of a dwell's sums. None if every stretch was blanked."""
    stretch = min(LONGEST_STRETCH, max(SHORTEST_STRETCH, sums.shape[1] // 4))
    h, v, sqi, count = _weakest(sums, stretch)
    if not count:
        return None
    is_flat = count >= min(FEWEST_STRETCHES, sums.shape[1] // stretch / 4)
    return Floor(Noise(h, v), is_flat and sqi < MOST_SQI)


def rise(level: Noise, over: Noise, dual: bool) -> float:
    """The larger of the channels' ratios. A level of 0 is unknown, and nothing rises over it."""
    h = level.h / over.h if over.h else 0.0
    return max(h, level.v / over.v) if dual and over.v else h


class SpokeFlags:
    """Follows the noise that the window holds beyond what is subtracted, and sets `low_sqi` where that matters."""

    def __init__(self) -> None:
        self._excess_h = self._excess_v = 0.0  # means over the window
        self._measured: Noise | None = None  # the noise of the ray before
        self._total = 0.0  # the window's weight then

    def __call__(self, cleaned: Cleaned, spoke: Noise | None) -> Cleaned:
        """`spoke` is this dwell's floor, if it holds one."""
        noise, weights = cleaned.noise, cleaned.weights
        old = weights.decay * self._total / weights.total
        # A spoke at the start of a volume can pass for noise. It shows when the noise falls.
        before = self._measured or noise
        own = spoke or noise
        excess_h = old * (self._excess_h + before.h - noise.h) + (1 - old) * (own.h - noise.h)
        excess_v = old * (self._excess_v + before.v - noise.v) + (1 - old) * (own.v - noise.v)
        self._excess_h, self._excess_v = excess_h, excess_v
        self._measured = noise if cleaned.noise_is_measured else None
        self._total = weights.total
        if not (spoke or excess_h > LEAST_EXCESS * noise.h > 0 or excess_v > LEAST_EXCESS * noise.v > 0):
            return cleaned

        sums = cleaned.sums
        reach = FAR_STRONGER * sums.weight
        spoilt = (sums.rows[POWER_H] <= reach * excess_h) | (sums.rows[POWER_V] <= reach * excess_v)
        flags = np.where(spoilt, sums.flags | np.uint16(Flag.LOW_SQI), sums.flags)
        return replace(cleaned, sums=replace(sums, flags=flags))


@reduction
def _weakest(sums: np.ndarray, stretch: int) -> tuple[float, float, float, int]:
    """The mean H power, V power and SQI of the floor's stretches, and their number."""
    stretches = sums.shape[1] // stretch
    power = np.full(stretches, np.inf)
    weakest = second = np.inf
    for s in range(stretches):
        first = s * stretch
        part_h, part_v, part_weight = sums[POWER_H, first:], sums[POWER_V, first:], sums[WEIGHT, first:]
        total = weight = f32(0)
        blanked = 0
        for g in range(stretch):
            total += part_h[g] + part_v[g]
            weight += part_weight[g]
            blanked += part_h[g] <= 0
        if not blanked:
            power[s] = total / weight
            second = min(second, max(weakest, power[s]))
            weakest = min(weakest, power[s])
    if stretches >= MANY_STRETCHES:
        weakest = second

    h = v = sqi = 0.0
    count = 0
    totals = np.empty(PAIR_WEIGHT + 1)
    for s in range(stretches):
        if weakest <= power[s] < FLOOR_DEPTH * weakest:
            for row in (POWER_H, POWER_V, LAG_RE, LAG_IM, WEIGHT, PAIR_WEIGHT):
                totals[row] = sums[row, s * stretch : (s + 1) * stretch].sum()
            level_h = totals[POWER_H] / totals[WEIGHT]
            level_v = totals[POWER_V] / totals[WEIGHT]
            h += level_h
            v += level_v
            # Of the stronger channel, or rain in H would hide a spoke in V.
            sqi += math.sqrt(totals[LAG_RE] ** 2 + totals[LAG_IM] ** 2) / (totals[PAIR_WEIGHT] * max(level_h, level_v))
            count += 1
    return h / count, v / count, sqi / count, count
