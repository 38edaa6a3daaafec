"""Finding the few marked gates of a ray."""

import numpy as np

from pipeline.kernels.jit import inline


@inline
def places(marks: np.ndarray) -> np.ndarray:
    """As `np.flatnonzero`, but faster where most rays have none, and quicker to compile."""
    count = np.int32(0)
    for g in range(len(marks)):
        count = np.int32(count + marks[g])
    found = np.empty(count, np.int64)
    k = g = 0
    while k < count:
        found[np.uint64(k)] = g  # written over unless the gate is marked, which spares a branch
        k += marks[np.uint64(g)]
        g += 1
    return found
