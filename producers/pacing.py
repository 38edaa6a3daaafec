"""Sending pulses at the pace at which they were taken."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pipeline.model.pulses import Marker, PulseBlock, Scan
from pipeline.transport.allowance import BLOCK_BYTES

LONGEST_PAUSE_S = 60.0  # of the data's time; the hours between two recordings are not sat through
_NAP_S = 0.05


def paced(
    blocks: Iterable[PulseBlock],
    speed: float,
    block_s: float,
    ray_width_deg: float,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[PulseBlock]:
    """Each block, cut to last at most `block_s` on the wall clock, when its last pulse is due.

    The schedule is fixed from the first pulse, so a delay is made up and not passed on.
    """
    due_s, last_ns = None, 0
    for block in _cut(blocks, block_s * speed * 1e9, ray_width_deg):
        time_ns = block.pulses["time_ns"].item(-1)
        pause_s = min(max((time_ns - last_ns) * 1e-9, 0), LONGEST_PAUSE_S)
        due_s, last_ns = time.monotonic() if due_s is None else due_s + pause_s / speed, time_ns
        while (left_s := due_s - time.monotonic()) > 0:
            waiting()
            time.sleep(min(left_s, _NAP_S))
        yield block


def _cut(blocks: Iterable[PulseBlock], longest_ns: float, ray_width_deg: float) -> Iterator[PulseBlock]:
    """A block also ends with the pulse that shows a ray to be complete: its marked end, or the first of the next."""
    last_ray, edge_ns = None, -math.inf
    for block in blocks:
        pulses, start, most = block.pulses, 0, BLOCK_BYTES // max(1, block.iq[:1].nbytes)
        angles_deg = np.where(pulses["scan"] == Scan.RHI, pulses["elevation_deg"], pulses["azimuth_deg"])
        times_ns = pulses["time_ns"].tolist()
        ends_ray = (pulses["markers"] & int(Marker.RAY_END)).tolist()
        for stop, ray in enumerate(np.floor(angles_deg / np.float64(ray_width_deg)).tolist(), 1):
            # An antenna that jitters across an edge must not make a block of every pulse.
            at_edge = last_ray not in (None, ray) and abs(times_ns[stop - 1] - edge_ns) >= longest_ns
            last_ray, edge_ns = ray, times_ns[stop - 1] if at_edge else edge_ns
            full = stop == len(times_ns) or stop - start >= most
            if at_edge or full or ends_ray[stop - 1] or abs(times_ns[stop] - times_ns[start]) >= longest_ns:
                yield block[start:stop]
                start = stop
