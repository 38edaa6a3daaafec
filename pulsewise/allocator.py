"""Tuning memory management in the processes that handle pulses."""

import ctypes
import gc
import mmap

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_USUAL_MMAP_MAX = 65_536
_MADV_HUGEPAGE = 14
_HUGE_HEAP_BYTES = 2**28  # a few sweeps, and the samples on their way


def reuse_large_buffers() -> None:
    """Else each block of samples comes as fresh pages from the kernel, which costs more than summing it."""
    if hasattr(_LIBC, "mallopt"):  # glibc only
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**26)
        _LIBC.mallopt(_MMAP_THRESHOLD, 2**24)


def share_one_heap() -> None:
    """For a job of several threads. Else each takes fresh pages while those that another has freed lie idle.

    The heap gets huge pages where Linux grants them on request: one fault then stands for 512. Only those that are
    touched take memory.
    """
    if not hasattr(_LIBC, "mallopt"):
        return
    _LIBC.mallopt(_ARENA_MAX, 1)
    _LIBC.mallopt(_TRIM_THRESHOLD, 2 * _HUGE_HEAP_BYTES)
    _LIBC.malloc.restype = ctypes.c_void_p
    _LIBC.mallopt(_MMAP_MAX, 0)  # so that this block extends the heap
    start = _LIBC.malloc(ctypes.c_size_t(_HUGE_HEAP_BYTES))
    _LIBC.mallopt(_MMAP_MAX, _USUAL_MMAP_MAX)
    if start:
        first_page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
        _LIBC.madvise(first_page, ctypes.c_size_t(_HUGE_HEAP_BYTES), _MADV_HUGEPAGE)
        _LIBC.free(ctypes.c_void_p(start))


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
