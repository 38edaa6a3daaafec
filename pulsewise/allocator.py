"""Tuning memory management in the processes that handle pulses."""

import ctypes
import gc
import os

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8


def reuse_large_buffers() -> None:
    """Else each block of samples comes as fresh pages from the kernel, which costs more than summing it."""
    if hasattr(_LIBC, "mallopt"):  # glibc only
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**26)
        _LIBC.mallopt(_MMAP_THRESHOLD, 2**24)


def share_one_heap() -> None:
    """For a job of several threads. Else each takes fresh pages while those that another has freed lie idle."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_ARENA_MAX, 1)
        _LIBC.mallopt(_MMAP_MAX, 0)  # so that each sweep gets the pages of an earlier one
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**28)


def avoid_huge_pages() -> None:
    """Before NumPy is imported, which else asks for them for each large array. Child processes follow.

    A virtual machine hands free huge pages back to its host. Touching one then stalls a ray for milliseconds, and
    costs two to four times as much as small pages do.
    """
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")


def pause_collector() -> None:
    """For a start: imports make objects by the hundred thousand, and almost no garbage."""
    gc.disable()


def resume_collector() -> None:
    """What exists by now is never searched for cycles."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def collect_seldom() -> None:
    """Loading Numba makes objects by the hundred thousand, and searching them for cycles takes a third of its time.

    Not for readers of moments, whose cycles hold whole volumes.
    """
    gc.set_threshold(50_000)
