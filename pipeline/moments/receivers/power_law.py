"""Averaging P^b, or log P, with the same weights as the square-law sums."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import ONE, ZERO, exp, f32, log
from pipeline.model.sums import Weights
from pipeline.theory.receivers import fluctuation_bias_db

_FAINTEST = f32(1e-4)  # of the noise; a sample of exactly 0 has no logarithm
_CHANNELS, _WEIGHT = 2, 2  # rows of its sums: H, V, and then the weight


class Reading(NamedTuple):
    """What a receiver makes of the pulses so far."""

    powers: np.ndarray  # (channel, cell) means, with the law's fluctuation bias removed
    variance_db2: float  # that it adds to the echo's own
    saturated: np.ndarray  # (cell)


class PowerLaw:
    def __init__(self, exponent: float, cells: int, cell: int, unit: float) -> None:
        """`unit` is about the noise power."""
        self._exponent, self._cell, self._unit = exponent, cell, unit
        self._sums = np.zeros((_CHANNELS + 1, cells))

    def read(self, iq: np.ndarray, weights: Weights) -> Reading:
        cells = self._sums.shape[1]
        own = _law_sums(iq, weights.pulse, self._exponent, 1 / self._unit)[:, : cells * self._cell]
        self._sums = weights.decay * self._sums + own.reshape(-1, cells, self._cell).sum(axis=2)
        mean = self._sums[:_CHANNELS] / self._sums[_WEIGHT]
        read = mean ** (1 / self._exponent) if self._exponent else np.exp(mean)
        powers = read * self._unit * 10 ** (-fluctuation_bias_db(self._exponent) / 10)
        return Reading(powers, 0.0, np.zeros(cells, bool))


@kernel
def _law_sums(iq: np.ndarray, weight: np.ndarray, exponent: float, per_unit: float) -> np.ndarray:
    pulses, channels, gates = iq.shape[0], iq.shape[1], iq.shape[2] // 2
    out = np.zeros((_CHANNELS + 1, gates), np.float32)
    usable, level = np.empty(gates, np.float32), np.empty((2, gates), np.float32)
    for n in range(pulses):
        for channel in range(2):
            row, target = iq[n, min(channel, channels - 1)], level[channel]
            for g in range(gates):
                target[g] = log((row[2 * g] * row[2 * g] + row[2 * g + 1] * row[2 * g + 1]) * f32(per_unit) + _FAINTEST)
        for g in range(gates):
            usable[g] = ONE if np.isfinite(level[0, g] + level[1, g]) else ZERO
            out[_WEIGHT, g] += weight[n] * usable[g]
        for channel in range(2):
            total, source = out[channel], level[channel]
            for g in range(gates):
                detected = exp(f32(exponent) * source[g]) if exponent else source[g]
                total[g] += weight[n] * detected if usable[g] else ZERO
    return out
