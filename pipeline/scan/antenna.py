"""Reading the antenna's motion from tracked pulses.

Both searches start afresh from the first pulse and look no farther than they must, so their answers cannot depend
on how the pulses arrived.
"""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.scan.continuity import GAP

AZIMUTH, ELEVATION, STILL = range(3)  # the axis that moves

MOVED_DEG = 0.4  # anything less may be jitter
STILL_NS = 2_000_000_000  # an antenna that takes longer than this to move stands still

# Why a dwell ends.
UNFINISHED, FULL, EDGE, TURN = range(4)


@kernel
def find_motion(pulses: np.ndarray, limit: int, final: bool) -> tuple[int, int, float]:
    """(pulses looked at, axis, signed rate in °/s). Looks at none if it needs more and `final` is false."""
    first = pulses[0]
    n, turn_deg, rise_deg, elapsed_ns = 1, 0.0, 0.0, 0
    while max(abs(turn_deg), abs(rise_deg)) < MOVED_DEG:
        if n >= limit or elapsed_ns > STILL_NS:
            return n, STILL, 0.0
        if n == len(pulses) and not final and not pulses[n - 1]["closes"]:
            return 0, STILL, 0.0
        if n == len(pulses) or pulses[n]["opens"] >= GAP:
            break
        turn_deg = wrap(pulses[n]["angle_deg"][0] - first["angle_deg"][0], 360.0)
        rise_deg = wrap(pulses[n]["angle_deg"][1] - first["angle_deg"][1], 360.0)
        elapsed_ns = pulses[n]["time_ns"] - first["time_ns"]
        n += 1
    if max(abs(turn_deg), abs(rise_deg)) < MOVED_DEG / 4:
        return n, STILL, 0.0
    elapsed_s = max(elapsed_ns * 1e-9, (n - 1) * first["prt_s"])
    if abs(turn_deg) >= abs(rise_deg):
        return n, AZIMUTH, turn_deg / elapsed_s
    return n, ELEVATION, rise_deg / elapsed_s


@kernel
def find_scanning_end(pulses: np.ndarray, axis: int, direction: float, width_deg: float, limit: int) -> tuple[int, int]:
    """(pulses in the dwell, why it ends). With a width of 0, only `limit` makes it full.

    A pulse that jitters back over the ray's trailing edge stays in the ray that has begun.
    """
    start_deg, across_deg = pulses[0]["angle_deg"][axis], pulses[0]["angle_deg"][1 - axis]
    ray = np.floor(start_deg / width_deg) if width_deg else 0.0
    furthest, furthest_deg, anchor, anchor_deg = 0, 0.0, 0, 0.0
    for n in range(len(pulses)):
        pulse = pulses[n]
        if n and pulse["opens"] >= GAP:
            return n, EDGE
        angle_deg = pulse["angle_deg"][axis]
        advance_deg = direction * wrap(angle_deg - start_deg, 360.0)
        if abs(wrap(pulse["angle_deg"][1 - axis] - across_deg, 360.0)) > MOVED_DEG:
            return n, TURN
        if width_deg and advance_deg > 0 and np.floor(angle_deg / width_deg) != ray:
            return n, FULL
        if advance_deg >= furthest_deg:
            furthest, furthest_deg = n, advance_deg
        elif advance_deg < furthest_deg - MOVED_DEG:
            return furthest + 1, TURN
        if advance_deg >= anchor_deg + MOVED_DEG:
            anchor, anchor_deg = n, advance_deg
        elif pulse["time_ns"] - pulses[anchor]["time_ns"] > STILL_NS:
            return anchor + 1, TURN
        if n + 1 == limit:
            return limit, FULL
        if pulse["closes"]:
            return n + 1, EDGE
    return len(pulses), UNFINISHED


@kernel
def find_still_end(pulses: np.ndarray, rest_deg: np.ndarray, limit: int) -> tuple[int, int]:
    """The same for an antenna at rest; NaN for `rest_deg` lets it drift."""
    for n in range(len(pulses)):
        pulse = pulses[n]
        if n and pulse["opens"] >= GAP:
            return n, EDGE
        for axis in range(2):
            if abs(wrap(pulse["angle_deg"][axis] - rest_deg[axis], 360.0)) > MOVED_DEG:
                return n, TURN
        if n + 1 == limit:
            return limit, FULL
        if pulse["closes"]:
            return n + 1, EDGE
    return len(pulses), UNFINISHED
