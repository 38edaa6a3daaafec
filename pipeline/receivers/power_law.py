"""Averaging P^b, or log P, with the same weights as the square-law sums."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import ONE, ZERO, exp, f32, log
from pipeline.theory.receivers import fluctuation_bias_db

_FAINTEST = f32(1e-4)  # of the noise; a sample of exactly 0 has no logarithm


class PowerLaw:
    variance_db2 = 0.0  # beyond the echo's own

    def __init__(self, exponent: float, cells: int, cell: int, unit: float) -> None:
        """`unit` is about the noise power."""
        self._exponent, self._cell, self._unit = exponent, cell, unit
        self._sums = np.zeros((3, cells))  # H, V, weight

    def update(self, iq: np.ndarray, weight: np.ndarray, decay: float, beta: float) -> np.ndarray:
        """The mean powers of H and V, with the fluctuation bias removed."""
        own = _law_sums(iq, weight, self._exponent, 1 / self._unit)[:, : self._sums.shape[1] * self._cell]
        self._sums = decay * self._sums + own.reshape(3, -1, self._cell).sum(axis=2)
        mean = self._sums[:2] / self._sums[2]
        read = mean ** (1 / self._exponent) if self._exponent else np.exp(mean)
        return read * self._unit * 10 ** (-fluctuation_bias_db(self._exponent) / 10)

    def saturated(self) -> np.ndarray | bool:
        return False


@kernel
def _law_sums(iq: np.ndarray, weight: np.ndarray, exponent: float, per_unit: float) -> np.ndarray:
    pulses, channels, gates = iq.shape[0], iq.shape[1], iq.shape[2] // 2
    out = np.zeros((3, gates), np.float32)
    usable, level = np.empty(gates, np.float32), np.empty((2, gates), np.float32)
    for n in range(pulses):
        for channel in range(2):
            row, target = iq[n, min(channel, channels - 1)], level[channel]
            for g in range(gates):
                target[g] = log((row[2 * g] * row[2 * g] + row[2 * g + 1] * row[2 * g + 1]) * f32(per_unit) + _FAINTEST)
        for g in range(gates):
            usable[g] = ONE if np.isfinite(level[0, g] + level[1, g]) else ZERO
            out[2, g] += weight[n] * usable[g]
        for channel in range(2):
            total, source = out[channel], level[channel]
            for g in range(gates):
                detected = exp(f32(exponent) * source[g]) if exponent else source[g]
                total[g] += weight[n] * detected if usable[g] else ZERO
    return out
