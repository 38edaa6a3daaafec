"""The range averager and the recursive time integrator."""

import numpy as np

from pipeline.integrate import window
from pipeline.integrate.sums import PEAK, POWER_H, ROWS, WEIGHT, add_sums, add_usable_sums
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32
from pipeline.model.fields import Flag
from pipeline.scan.continuity import GAP
from pipeline.scan.dwells import Dwell

TAIL_RATIO = 10.0  # the old state is "far above" the ray's own pulses from here on
_SMALL_PIECE = 6  # pulses; below this, joining pieces is cheaper than a kernel call for each

_MISSING_PULSES, _TAIL, _SATURATED = int(Flag.MISSING_PULSES), int(Flag.INTEGRATOR_TAIL), int(Flag.SATURATED)


class Integrator:
    """The weighted sums of one sweep. Both steps are linear, so range is averaged once per dwell, not per pulse."""

    def __init__(self, gates: int, cell: int) -> None:
        self._cell = cell
        self.sums = np.zeros((ROWS, gates // cell), np.float32)
        self.own = np.empty((ROWS, gates), np.float32)
        self._pointing = np.zeros(5)
        self._before: np.ndarray | None = None
        self._first_ns = 0

    def total_weight(self) -> float:
        """Of one gate whose samples were all usable."""
        return self._pointing.item(window.TOTAL_WEIGHT)

    def pointing(self) -> tuple[int, float, float]:
        """Weighted means of time, azimuth and elevation."""
        _, azimuth_deg, elevation_deg, time_s, _ = self._pointing.tolist()
        return self._first_ns + round(time_s * 1e9), azimuth_deg, elevation_deg

    def update(self, dwell: Dwell, beta: float, saturation: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Take in a dwell, with β = 0 for the rectangular window. Returns flags, weights and the old state's decay."""
        pieces = dwell.pieces
        if len(pieces) > 2 and len(pieces) * _SMALL_PIECE > len(dwell.pulses):
            pieces = [np.concatenate(pieces)]
            pieces[0].flags.writeable = False
        before = self._before
        if before is None or dwell.opens >= GAP:
            self._pointing[:] = 0
            before = pieces[0][0, 0]
        first_ns = int(dwell.pulses[0]["time_ns"])
        since_s, self._first_ns = (first_ns - self._first_ns) * 1e-9, first_ns
        scale, weight, pair_weight, decay, lost = window.weigh(dwell.pulses, beta, since_s, self._pointing)

        flags = np.zeros(self.sums.shape[1], np.uint16)
        self.own.fill(0)
        at = 0
        for piece in pieces:
            arguments = (piece, before, scale[at:], weight[at:], pair_weight[at:], self.own)
            if not add_sums(*arguments):
                left_out = add_usable_sums(*arguments)[: len(flags) * self._cell]
                flags[left_out.reshape(-1, self._cell).any(axis=1)] = _MISSING_PULSES
            before, at = piece[-1, 0], at + len(piece)
        self._before = before
        own = self.own if self._cell == 1 else _average_range(self.own, self._cell)
        _advance(self.sums, own, decay, saturation, _MISSING_PULSES if lost or dwell.incomplete else 0, flags)
        return flags, weight, decay


@kernel
def _average_range(sums: np.ndarray, cell: int) -> np.ndarray:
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
