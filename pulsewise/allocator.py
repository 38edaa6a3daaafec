"""Hints to glibc's allocator; with another C library they do nothing."""

import ctypes

_LIBC = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def reuse_large_buffers() -> None:
    """Else each block of samples comes as fresh pages from the kernel, which costs more than summing it."""
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_TRIM_THRESHOLD, 2**26)
        _LIBC.mallopt(_MMAP_THRESHOLD, 2**24)
