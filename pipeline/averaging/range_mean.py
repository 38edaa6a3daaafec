"""The range averager. It is linear, as the window is, so it runs once on a dwell's sums and not on every pulse."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32
from pipeline.model.sums import PEAK, Sums


def average_range(sums: Sums, cell: int) -> Sums:
    """Cells of `cell` gates; gates that fill no last cell are left out. A cell has the flags of all its gates.

    Weights add up with the products, so dividing by them later gives the plain mean of the cell.
    """
    if cell == 1:
        return sums
    filtered = None if sums.filtered is None else add_cells(sums.filtered, cell)
    return Sums(add_cells(sums.rows, cell, PEAK), _join_flags(sums.flags, cell), filtered)


@kernel
def add_cells(rows: np.ndarray, cell: int, peak_row: int = -1) -> np.ndarray:
    """The sum over each cell's gates or, in `peak_row`, the largest."""
    out = np.zeros((len(rows), rows.shape[1] // cell), np.float32)
    for row in range(len(rows)):
        for g in range(out.shape[1]):
            total = f32(0)
            for k in range(g * cell, (g + 1) * cell):
                total = max(total, rows[row, k]) if row == peak_row else total + rows[row, k]
            out[row, g] = total
    return out


@kernel
def _join_flags(flags: np.ndarray, cell: int) -> np.ndarray:
    out = np.zeros(len(flags) // cell, np.uint16)
    for g in range(len(out) * cell):
        out[g // cell] |= flags[g]
    return out
