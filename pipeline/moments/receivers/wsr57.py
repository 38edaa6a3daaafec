"""The WSR-57 integrator in its own integer arithmetic (Sirmans and Doviak 1973)."""

import math

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.sums import Weights
from pipeline.moments.receivers.power_law import Reading
from pipeline.theory.wsr57 import STORE_STEPS, TOP_COUNT, quantisation_variance_db2, wsr57_level_db

_CLIPPING_COUNT = 56  # from here on the converter's top cuts into the echo's fluctuation
_INVALID = -1
_GUARD_BITS = 5  # kept below the store's last bit until the adder's output
_INPUT_BITS = 5  # from half decibels to the store's steps


class Wsr57:
    """A 6-bit truncating log converter, a range mean cut to 7 bits, and a 12-bit store with 17-bit arithmetic."""

    def __init__(self, cells: int, cell: int, floor: float, recorded: bool) -> None:
        """`floor` is the power at the bottom of the converter."""
        self._cell, self._floor, self._recorded = cell, floor, recorded
        self._store = np.zeros((2, cells), np.int32)

    def read(self, iq: np.ndarray, weights: Weights) -> Reading:
        """The powers come from the store by the calibration curve."""
        inputs, beta = convert(iq, self._floor, self._cell), weights.beta
        if not weights.decay:  # the hardware would climb from zero, and its first rays would read low
            valid = inputs != _INVALID
            total = np.where(valid, inputs, 0).sum(axis=0)
            self._store = (total * (STORE_STEPS // 2) // np.maximum(valid.sum(axis=0), 1)).astype(np.int32)
        integrate(inputs, round(-math.log2(beta)), self._store)
        level_db = wsr57_level_db(self._digital_mean(), range_gates=self._cell, beta=beta)
        return Reading(
            powers=self._floor * 10 ** (level_db / 10),
            variance_db2=quantisation_variance_db2(range_gates=self._cell, beta=beta, recorded=self._recorded),
            saturated=self._store.max(axis=0) >= _CLIPPING_COUNT * STORE_STEPS,
        )

    def _digital_mean(self) -> np.ndarray:
        return (self._store + STORE_STEPS // 2) // STORE_STEPS if self._recorded else self._store / STORE_STEPS


@kernel
def convert(iq: np.ndarray, floor: float, cell: int) -> np.ndarray:
    """(pulse, channel, cell) range means in half decibels; −1 where a sample is not a number."""
    pulses, channels, cells = iq.shape[0], iq.shape[1], iq.shape[2] // 2 // cell
    out = np.empty((pulses, 2, cells), np.int32)
    for n in range(pulses):
        for channel in range(2):
            row = iq[n, min(channel, channels - 1)]
            for c in range(cells):
                total, usable = 0, True
                for g in range(c * cell, (c + 1) * cell):
                    power = (float(row[2 * g]) ** 2 + float(row[2 * g + 1]) ** 2) / floor
                    usable &= np.isfinite(power)
                    if usable and power > 1:
                        total += min(int(10 * np.log10(power)), TOP_COUNT)
                out[n, channel, c] = 2 * total // cell if usable else _INVALID
    return out


@kernel
def integrate(inputs: np.ndarray, shift: int, store: np.ndarray) -> None:
    """store ← store − β store + β input, with β = 2^−shift."""
    for n in range(len(inputs)):
        for channel in range(2):
            for c in range(store.shape[1]):
                if inputs[n, channel, c] != _INVALID:
                    wide = store[channel, c] << _GUARD_BITS
                    new = inputs[n, channel, c] << (_INPUT_BITS + _GUARD_BITS)
                    store[channel, c] = (wide - (wide >> shift) + (new >> shift)) >> _GUARD_BITS
