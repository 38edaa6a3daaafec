"""The compiled form of `chunks.round_with_numpy`: one pass over a field, and the same bytes."""

import numpy as np

from pipeline.kernels.jit import kernel


@kernel
def round_to_planes(
    values: np.ndarray, rows: np.ndarray, step: float, least: int, most: int, missing: int, planes: np.ndarray
) -> None:
    """Fills uint8 `planes` (2, row, gate) with the low and the high bytes of the counts of `values[rows]`."""
    per_step = np.float32(1 / step)
    lowest, highest, code = np.float32(least), np.float32(most), np.float32(missing)
    for row in range(len(rows)):
        ray, low_bytes, high_bytes = values[rows[row]], planes[0, row], planes[1, row]
        for gate in range(len(ray)):
            value = ray[gate]
            steps = min(max(np.rint(value * per_step), lowest), highest)
            count = np.int32(steps if abs(value) < np.float32(np.inf) else code)
            low_bytes[gate] = count & 0xFF
            high_bytes[gate] = (count >> 8) & 0xFF
