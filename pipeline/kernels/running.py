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
    window = 2 * half + 1
    size = gates + 2 * half
    out = np.zeros((count, gates), np.float32)
    scratch = np.empty((2, size), np.float32)
    for row in range(count):
        source = rows[row]
        total = out[row]
        padded = scratch[0]
        middle = scratch[0][half:]
        for k in range(half):
            padded[k] = ZERO
            middle[gates + k] = ZERO
        for g in range(u64(gates)):
            middle[g] = source[g]
        length = 1  # scratch[side, k] is the sum of `length` entries from k
        covered = 0  # entries of the window that `total` holds so far
        side = 0
        while length <= window:
            if window & length:
                part = scratch[side][covered:]
                for g in range(u64(gates)):
                    total[g] += part[g]
                covered += length
            if 2 * length <= window:
                _add(scratch[side], scratch[side][length:], scratch[1 - side], size - 2 * length + 1)
            length = 2 * length
            side = 1 - side
    return out
