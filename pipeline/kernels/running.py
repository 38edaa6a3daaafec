"""Running sums along range."""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ZERO, u64


def half_window(length_m: float, spacing_m: float) -> int:
    """Gates on each side of the centre for a window of about this length."""
    return round(length_m / spacing_m) // 2


@inline
def _add(first: np.ndarray, second: np.ndarray, out: np.ndarray, count: int) -> None:
    for k in range(u64(count)):
        out[k] = first[k] + second[k]


@kernel
def running_sums(rows: np.ndarray, half: int) -> np.ndarray:
    """Centred sums over 2 × half + 1 gates of each float32 row, with zeros beyond the ends.

    Built by doubling, which vectorises and, unlike a cumulative sum, lets no strong gate spoil far weak ones.
    """
    count, gates = rows.shape
    half = min(half, gates)
    window, size = 2 * half + 1, gates + 2 * half
    out, scratch = np.zeros((count, gates), np.float32), np.empty((2, size), np.float32)
    for row in range(count):
        source, total, padded, middle = rows[row], out[row], scratch[0], scratch[0][half:]
        for k in range(half):
            padded[k] = middle[gates + k] = ZERO
        for g in range(u64(gates)):
            middle[g] = source[g]
        length, covered, side = 1, 0, 0  # scratch[side, k] is the sum of `length` entries from k
        while length <= window:
            if window & length:
                part = scratch[side][covered:]
                for g in range(u64(gates)):
                    total[g] += part[g]
                covered += length
            if 2 * length <= window:
                _add(scratch[side], scratch[side][length:], scratch[1 - side], size - 2 * length + 1)
            length, side = 2 * length, 1 - side
    return out
