"""Reading a variable from start to end along one axis, in bounded memory, however it is stored."""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterator

import numpy as np

from producers.formats.arrays.containers import needing_room
from producers.formats.arrays.variables import Index, Variable

MOST_READINGS = 3  # of one chunk, for different slabs; beyond this, a temporary copy is cheaper
TILE_VALUES = 2**20  # read at once while that copy is made, unless one chunk holds more


def slabs(
    variable: Variable, axis: int, length: int, working: Callable[[], None] = lambda: None
) -> Iterator[np.ndarray]:
    """Parts of `length` along `axis`, and whole along the other axes. `working` is called during a long wait."""
    count = variable.shape[axis]
    if variable.chunk and min(variable.chunk[axis], count) > MOST_READINGS * length:
        yield from _through_copy(variable, axis, length, working)
        return
    everything = (slice(None),) * len(variable.shape)
    for start in range(0, count, length):
        yield variable.read(_along(everything, axis, start, min(start + length, count)))


def _through_copy(variable: Variable, axis: int, length: int, working: Callable[[], None]) -> Iterator[np.ndarray]:
    """For chunks that are long in time, such as one for each gate: every slab would read the whole file.

    The variable is cut into strips that run along `axis`. Each is copied with that axis first, so that its share of
    any slab lies in one piece.
    """
    count, tile = variable.shape[axis], _tile_shape(variable)
    cuts = [
        [slice(at, at + step) for at in range(0, end, step)] for end, step in zip(variable.shape, tile, strict=True)
    ]
    cuts[axis] = [slice(None)]
    strips, offsets = list(itertools.product(*cuts)), []
    with needing_room(), tempfile.TemporaryFile() as copy:
        for strip in strips:
            offsets.append(copy.tell())
            for start in range(0, count, tile[axis]):
                values = variable.read(_along(strip, axis, start, min(start + tile[axis], count)))
                copy.write(np.moveaxis(values, axis, 0).tobytes())
                working()

        shape, dtype = list(variable.shape), values.dtype
        del values
        for start in range(0, count, length):
            shape[axis] = min(length, count - start)
            slab = np.empty(shape, dtype)
            for strip, offset in zip(strips, offsets, strict=True):
                share = np.moveaxis(slab[strip], axis, 0)
                copy.seek(offset + start * share[:1].nbytes)
                share[...] = np.frombuffer(copy.read(share.nbytes), dtype).reshape(share.shape)
            yield slab


def _tile_shape(variable: Variable) -> list[int]:
    """Whole chunks, added first along the axes in which a chunk is longest, as those lie together in the file."""
    tile = [min(pair) for pair in zip(variable.chunk or variable.shape, variable.shape, strict=True)]
    for axis in sorted(range(len(tile)), key=tile.__getitem__, reverse=True):
        chunks = max(1, TILE_VALUES // math.prod(tile))
        tile[axis] = min(variable.shape[axis], tile[axis] * chunks)
    return tile


def _along(index: Index, axis: int, start: int, stop: int) -> Index:
    return (*index[:axis], slice(start, stop), *index[axis + 1 :])
