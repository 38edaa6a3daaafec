"""A field as one HDF5 chunk in the standard shuffle-and-deflate form, but made with ISA-L, which is much faster.

No HDF5 library takes part, so any number of threads can make chunks at once.
"""

import sys
import threading
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from consumers.archive.steps import Scale

BLOCK_GATES = 2**16  # NumPy's passes over so many stay in the cache
_scratch = threading.local()


class Chunk(NamedTuple):
    deflated: bytes
    dtype: np.dtype
    shape: tuple[int, ...]
    missing: float  # the code at gates without a value
    step: float | None = None  # None: the values are stored as they are


def plain_chunk(values: np.ndarray, missing: float) -> Chunk:
    """Of values that already hold their codes."""
    by_value = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize)
    planes = _buffer(values.nbytes).reshape(values.itemsize, -1)
    for k, plane in enumerate(planes):
        plane[:] = by_value[:, k]
    return Chunk(isal_zlib.compress(planes, 1), values.dtype, values.shape, missing)


def counted_chunk(values: np.ndarray, rows: np.ndarray, scale: Scale, missing: int, no_ray: int) -> Chunk:
    """Of float32 `values[rows]` as int16. A row whose ray is −1 is filled with `no_ray`."""
    shape = (len(rows), values.shape[1])
    planes = _buffer(2 * shape[0] * shape[1]).reshape(2, *shape)
    if "numba" in sys.modules:  # the daemon's archive stage is spared its memory
        from consumers.archive.rounding import round_to_planes

        values = np.ascontiguousarray(values).view()
        values.flags.writeable = False  # as a received field is; Numba would compile for each kind
        round_to_planes(values, rows, *scale, missing, planes)
    else:
        round_with_numpy(values, rows, scale, missing, planes)
    for plane, byte in zip(planes, no_ray.to_bytes(2, "little", signed=True), strict=True):
        plane[rows < 0] = byte
    return Chunk(isal_zlib.compress(planes, 1), np.dtype("<i2"), shape, missing, scale.step)


def round_with_numpy(values: np.ndarray, rows: np.ndarray, scale: Scale, missing: int, planes: np.ndarray) -> None:
    """Fills uint8 `planes` (2, row, gate) with the low and the high bytes of the counts of `values[rows]`."""
    block_rows = BLOCK_GATES // values.shape[1] + 1
    for start in range(0, len(rows), block_rows):
        block = slice(start, start + block_rows)
        steps = values[rows[block]]
        is_missing = ~np.isfinite(steps)
        steps *= 1 / scale.step
        np.clip(np.rint(steps, out=steps), scale.least, scale.most, out=steps)
        np.copyto(steps, missing, where=is_missing)
        counts = steps.astype(np.int16)
        planes[0, block] = counts
        planes[1, block] = counts >> 8


def _buffer(size: int) -> np.ndarray:
    """This thread's own bytes, used again for every field, as fresh pages cost more than the rounding."""
    if len(getattr(_scratch, "bytes", ())) < size:
        _scratch.bytes = np.empty(size, np.uint8)
    return _scratch.bytes[:size]
