"""The range averager and the recursive time integrator."""

from typing import NamedTuple

import numpy as np

from pipeline.integrate import window
from pipeline.integrate.sums import PEAK, POWER_H, ROWS, WEIGHT, add_sums
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32
from pipeline.model.dwell import GAP, Dwell
from pipeline.model.fields import Flag

TAIL_RATIO = 10.0  # the old state is "far above" the ray's own pulses from here on

_MISSING_PULSES, _TAIL, _SATURATED = int(Flag.MISSING_PULSES), int(Flag.INTEGRATOR_TAIL), int(Flag.SATURATED)


class Weights(NamedTuple):
    scale: np.ndarray  # led by that of the pulse before
    pulse: np.ndarray
    pair: np.ndarray
    decay: float  # of the old state
    lost: bool


class Integrator:
    """The weighted sums of one sweep. Both steps are linear, so range is averaged once per dwell, not per pulse.

    `gather` fills `own` and `gate_flags` from a dwell; cleaning steps may then change them; `commit` takes them in.
    """

    def __init__(self, gates: int, cell: int) -> None:
        self._cell = cell
        self.sums = np.zeros((ROWS, gates // cell), np.float32)
        self.own = np.empty((ROWS, gates), np.float32)
        self.gate_flags = np.zeros(gates, np.uint16)
        self.before: np.ndarray | None = None  # H of the last pulse
        self._pointing = np.zeros(5)
        self._first_ns = 0

    def total_weight(self) -> float:
        """Of one gate whose samples were all usable."""
        return self._pointing.item(window.TOTAL_WEIGHT)

    def pointing(self) -> tuple[int, float, float]:
        """Weighted means of time, azimuth and elevation."""
        _, azimuth_deg, elevation_deg, time_s, _ = self._pointing.tolist()
        return self._first_ns + round(time_s * 1e9), azimuth_deg, elevation_deg

    def gather(self, dwell: Dwell, beta: float) -> Weights:
        """With β = 0 for the rectangular window."""
        before = self.before
        if before is None or dwell.opens >= GAP or before.dtype != dwell.pieces[0].dtype:
            self._pointing[:] = 0
            before = dwell.pieces[0][0, 0]
        first_ns = dwell.first_ns
        since_s, self._first_ns = (first_ns - self._first_ns) * 1e-9, first_ns
        weights = Weights(*window.weigh(dwell.pulses, beta, since_s, self._pointing))

        self.gate_flags = np.zeros(len(self.gate_flags), np.uint16)
        self.own.fill(0)
        at = 0
        for piece in dwell.pieces:
            spoilt = add_sums(piece, before, weights.scale[at:], weights.pulse[at:], weights.pair[at:], self.own)
            if len(spoilt):
                self.gate_flags[spoilt] = _MISSING_PULSES
            before, at = piece[-1, 0], at + len(piece)
        self.before = before
        return weights

    def commit(self, dwell: Dwell, weights: Weights, saturation: float) -> np.ndarray:
        """Returns the flags of the cells."""
        own, flags = self.own, self.gate_flags
        if self._cell > 1:
            own, flags = average_range(own, self._cell), _join_flags(flags, self._cell)
        _advance(
            self.sums, own, weights.decay, saturation, _MISSING_PULSES if weights.lost or dwell.incomplete else 0, flags
        )
        return flags


def sums_of(samples: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray) -> np.ndarray:
    """The sums of scaled float32 samples on their own, with no pair across their start."""
    out = np.zeros((ROWS, samples.shape[2] // 2), np.float32)
    pairs, samples = pair_weight.copy(), samples.view()
    pairs[0], samples.flags.writeable = 0, False
    add_sums(samples, samples[0, 0], np.ones(len(samples) + 1, np.float32), weight, pairs, out)
    return out


@kernel
def average_range(sums: np.ndarray, cell: int) -> np.ndarray:
    """Weights add up with the products, so dividing by them later gives the plain mean of the cell."""
    out = np.zeros((len(sums), sums.shape[1] // cell), np.float32)
    for row in range(len(sums)):
        for g in range(out.shape[1]):
            total = f32(0)
            for k in range(g * cell, (g + 1) * cell):
                total = max(total, sums[row, k]) if row == PEAK else total + sums[row, k]
            out[row, g] = total
    return out


@kernel
def _join_flags(flags: np.ndarray, cell: int) -> np.ndarray:
    out = np.zeros(len(flags) // cell, np.uint16)
    for g in range(len(out) * cell):
        out[g // cell] |= flags[g]
    return out


@kernel
def _advance(
    state: np.ndarray, own: np.ndarray, decay: float, saturation: float, always: int, flags: np.ndarray
) -> None:
    """state = decay × state + own."""
    factor, limit = f32(decay), f32(saturation)
    for g in range(len(flags)):
        old, new = state[POWER_H, g], own[POWER_H, g]
        tail = (factor * old > new) & (old * own[WEIGHT, g] > f32(TAIL_RATIO) * new * state[WEIGHT, g])
        flags[g] |= always | (_TAIL if tail else 0) | (_SATURATED if own[PEAK, g] >= limit else 0)
    for row in range(PEAK):
        target, source = state[row], own[row]
        for g in range(len(target)):
            target[g] = factor * target[g] + source[g]
