"""Running sums along range."""

import numpy as np

from pipeline.kernels.jit import kernel


def half_window(length_m: float, spacing_m: float) -> int:
    """Gates on each side of the centre for a window of about this length."""
    return round(length_m / spacing_m) // 2


@kernel
def running_sums(rows: np.ndarray, half: int) -> np.ndarray:
    """Centred sums over 2 × half + 1 gates of each float32 row, with zeros beyond the ends.

    Built by doubling, which vectorises and, unlike a cumulative sum, lets no strong gate spoil far weak ones.
    """
    count, gates = rows.shape
    half = min(half, gates)
    window = 2 * half + 1
    out = np.zeros((count, gates), np.float32)
    spans, doubled = np.empty(gates + window, np.float32), np.empty(gates + window, np.float32)
    for row in range(count):
        source, total = rows[row], out[row]
        spans[:] = 0
        middle = spans[half:]
        for g in range(gates):
            middle[g] = source[g]
        length, covered = 1, 0  # spans[k] is the sum of `length` entries from k
        while length <= window:
            if window & length:
                part = spans[covered:]
                for g in range(gates):
                    total[g] += part[g]
                covered += length
            if 2 * length <= window:
                later = spans[length:]
                for k in range(gates + window - 2 * length + 1):
                    doubled[k] = spans[k] + later[k]
                spans, doubled = doubled, spans
            length *= 2
    return out
