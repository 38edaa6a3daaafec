"""The recursive time integrator: state = decay × state + this dwell's sums."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32
from pipeline.model.fields import Flag
from pipeline.model.sums import PEAK, POWER_H, ROWS, WEIGHT, Sums, Weights

TAIL_RATIO = 10.0  # earlier pulses that were this much stronger, and still outweigh the ray's own, are a tail

_MISSING_PULSES, _TAIL = int(Flag.MISSING_PULSES), int(Flag.INTEGRATOR_TAIL)
_NO_ROWS = np.zeros((0, 0), np.float32)


class Integrator:
    """For one sweep."""

    def __init__(self, cells: int) -> None:
        self._rows = np.zeros((ROWS, cells), np.float32)
        self._filtered: np.ndarray | None = None

    def add(self, own: Sums, weights: Weights) -> Sums:
        """The sums over the whole window, with the dwell's own peak. They are good until the next call."""
        flags = np.empty(len(own.flags), np.uint16)
        _advance(self._rows, own.rows, own.flags, weights.decay, weights.lacks_pulses, flags)
        if own.filtered is not None and self._filtered is None:
            self._filtered = np.zeros_like(own.filtered)
        if self._filtered is not None:
            _decay_and_add(self._filtered, _NO_ROWS if own.filtered is None else own.filtered, weights.decay)
        return Sums(self._rows, flags, self._filtered)


@kernel
def _decay_and_add(state: np.ndarray, own: np.ndarray, decay: float) -> None:
    for row in range(len(state)):
        target = state[row]
        for g in range(len(target)):
            target[g] *= f32(decay)
        for g in range(own.shape[1]):
            target[g] += own[row, g]


@kernel
def _advance(
    state: np.ndarray, own: np.ndarray, own_flags: np.ndarray, decay: float, lacks_pulses: bool, flags: np.ndarray
) -> None:
    factor = f32(decay)
    of_ray = _MISSING_PULSES if lacks_pulses else 0
    for g in range(len(flags)):
        old, new = state[POWER_H, g], own[POWER_H, g]
        outweighs = factor * old > new
        far_stronger = old * own[WEIGHT, g] > f32(TAIL_RATIO) * new * state[WEIGHT, g]
        flags[g] = own_flags[g] | of_ray | (_TAIL if outweighs & far_stronger else 0)  # `&`, not `and`: it vectorises
    for row in range(PEAK):
        target, source = state[row], own[row]
        for g in range(len(target)):
            target[g] = factor * target[g] + source[g]
    for g in range(len(flags)):
        state[PEAK, g] = own[PEAK, g]
