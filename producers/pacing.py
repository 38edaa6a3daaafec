"""Sending pulses at the pace at which they were taken."""

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pipeline.model.pulses import PulseBlock

LONGEST_PAUSE_S = 60.0  # of the data's time; the hours between two recordings are not sat through
_NAP_S = 0.05


def paced(
    blocks: Iterable[PulseBlock], speed: float, block_s: float, waiting: Callable[[], None] = lambda: None
) -> Iterator[PulseBlock]:
    """Each block, cut to last at most `block_s` on the wall clock, when its last pulse is due.

    The schedule is fixed from the first pulse, so a delay is made up and not passed on.
    """
    due_s, last_ns = None, 0
    for block in blocks:
        times_ns = block.pulses["time_ns"]
        start = 0
        while start < len(block):
            later = np.flatnonzero(np.abs(times_ns[start:] - times_ns[start]) >= block_s * speed * 1e9)
            stop = start + max(1, int(later[0])) if len(later) else len(block)
            time_ns = int(times_ns[stop - 1])
            pause_s = min(max((time_ns - last_ns) * 1e-9, 0), LONGEST_PAUSE_S)
            due_s, last_ns = time.monotonic() if due_s is None else due_s + pause_s / speed, time_ns
            while (left_s := due_s - time.monotonic()) > 0:
                waiting()
                time.sleep(min(left_s, _NAP_S))
            yield block[start:stop]
            start = stop
