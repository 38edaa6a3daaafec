"""Tuning memory management in the processes that handle pulses."""

import ctypes
import gc

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_large_buffers() -> None:
    """Else each block of samples comes as fresh pages from the kernel, which costs more than summing it."""
    if hasattr(_LIBC, "mallopt"):  # glibc only
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**26)
        _LIBC.mallopt(_MMAP_THRESHOLD, 2**24)


def share_one_heap() -> None:
    """Else each thread has a heap of its own, and takes fresh pages while those that another has freed lie idle."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_ARENA_MAX, 1)
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**28)  # a few sweeps come and go


def collect_seldom() -> None:
    """Loading Numba makes objects by the hundred thousand, and searching them for cycles takes a third of its time.

    Not for readers of moments, whose cycles hold whole volumes.
    """
    gc.set_threshold(50_000)
