"""How the fields of one sweep become chunks: in which steps, and on which threads."""

import multiprocessing
import os
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from consumers.archive.chunks import Chunk
from consumers.archive.steps import Scale, exact_scale, rounding_scale
from consumers.fields import is_copied
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import Sweep

MOST_THREADS = 4  # beyond these, the part that HDF5 does alone takes most of the time
LEAST_SHARED_GATES = 100_000  # a smaller field is done in about the time that it takes to hand it over


@dataclass(frozen=True)
class Packer:
    packing: str = "int16"  # the setting archive.packing
    from_input: Collection[str] = ()  # the moments that `assess` passed on; like copied fields, they are not rounded
    threaded: bool = False  # whether other cores may be used

    def scale(self, sweep: Sweep, name: str) -> Scale | None:
        """None for a field that is stored as it is."""
        if self.packing != "int16" or sweep[name].dtype != np.float32:
            return None
        if name in self.from_input or is_copied(sweep, name):
            return exact_scale(sweep[name])
        return rounding_scale(sweep, name)

    def chunks(self, sweep: Sweep, make: Callable[[str], Chunk]) -> dict[str, Chunk]:
        """`make(name)` for each field and the flags."""
        names = [*sweep.fields, FLAGS_FIELD]
        is_shared = self.threaded and sweep.flags.size >= LEAST_SHARED_GATES and _threads() > 1
        return dict(zip(names, _pool().map(make, names) if is_shared else map(make, names), strict=True))


DEFAULT_PACKER = Packer()


def _threads() -> int:
    if multiprocessing.parent_process():  # a campaign's worker; the other cores have their own
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    """It lasts, so that its threads keep their buffers."""
    return ThreadPoolExecutor(_threads(), "pack")
