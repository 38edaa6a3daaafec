"""Memory for blocks of samples. Fresh pages cost more than the read that fills them, so it is used again."""

import weakref
from collections import deque

import numpy as np

BLOCK_BYTES = 2**24  # the most samples that a reader puts into one block
_LEAST_BYTES = 2**20  # the C library reuses smaller pieces well enough
_CACHE_LINE_BYTES = 64
_MOST_SPARES = 8

_spares: deque[np.ndarray] = deque(maxlen=_MOST_SPARES)  # its ends may be used by several threads


def borrow(size: int) -> np.ndarray:
    """Uninitialised bytes, which are lent again only when the array and every view of it are gone."""
    if not _LEAST_BYTES <= size <= BLOCK_BYTES:
        return np.empty(size, np.uint8)
    memory = _spare(1 << (size - 1).bit_length())
    # With the memoryview in between, NumPy makes views refer to `lent`, and not to the memory behind it.
    lent = np.frombuffer(memory.data, np.uint8, size)
    weakref.finalize(lent, _spares.append, memory).atexit = False
    return lent


def _spare(size: int) -> np.ndarray:
    """The last one given back is the likeliest to be in the cache."""
    for _ in range(len(_spares)):
        try:
            memory = _spares.pop()
        except IndexError:  # another thread was quicker
            break
        if len(memory) == size:
            return memory
        _spares.appendleft(memory)
    memory = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size]
