"""Reading the antenna's motion from clean pulses.

Each search starts afresh from the first pulse and looks no farther than it must, so its answer cannot depend on how
the pulses arrived.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP, STILL
from pipeline.scan.encoder import MOVED_DEG, normal_deg

RESTING = 3  # a motion beside the three axes: the beam stays for one ray, and then hops

STILL_NS = 2_000_000_000  # an antenna that takes longer than this to move stands still, unless it creeps
SLOWEST_NS = 60_000_000_000  # and longer than this, even then: 0.007°/s, somewhat faster than the sun
CREEP_DEG = 0.004  # the least advance in each quarter of the time; a 16-bit encoder counts 0.0055°
EVEN_CREEP = 0.4  # of the mean advance, in each quarter
STALL = 4  # times as long as it should take to move, after which a moving antenna has stopped

# Why a dwell ends.
UNFINISHED, FULL, EDGE, TURN = range(4)


@inline
def _begins_anew(pulse: np.void) -> bool:
    return bool(pulse["opens"] >= GAP or np.isnan(pulse["angle_deg"][AZIMUTH]))


@kernel
def count_unknown(pulses: np.ndarray) -> int:
    """How many of the first pulses have no angles, up to any edge."""
    for n in range(len(pulses)):
        if not np.isnan(pulses[n]["angle_deg"][AZIMUTH]) or (n and pulses[n]["opens"] >= GAP):
            return n
    return len(pulses)


@kernel
def find_motion(pulses: np.ndarray, limit: int, final: bool) -> tuple[int, int, float]:
    """(pulses looked at, motion, signed rate in °/s). Looks at none if it needs more and `final` is false."""
    first = pulses[0]
    n, turn_deg, rise_deg, elapsed_ns, patience_ns = 1, 0.0, 0.0, 0, STILL_NS
    while max(abs(turn_deg), abs(rise_deg)) < MOVED_DEG:
        if n >= limit or elapsed_ns > patience_ns:
            if elapsed_ns > SLOWEST_NS or not (_creeps(pulses[:n], AZIMUTH) or _creeps(pulses[:n], ELEVATION)):
                return n, STILL, 0.0
            patience_ns *= 2
        if n == len(pulses) and not final and not pulses[n - 1]["closes"]:
            return 0, STILL, 0.0
        if n == len(pulses) or n >= limit or _begins_anew(pulses[n]):
            hops = first["hopped"] or (n < len(pulses) and not pulses[n - 1]["closes"] and pulses[n]["hopped"])
            if hops and elapsed_ns <= STILL_NS and n < limit:
                return n, RESTING, 0.0
            break
        turn_deg = wrap(pulses[n]["angle_deg"][AZIMUTH] - first["angle_deg"][AZIMUTH], 360.0)
        rise_deg = wrap(pulses[n]["angle_deg"][ELEVATION] - first["angle_deg"][ELEVATION], 360.0)
        elapsed_ns = pulses[n]["time_ns"] - first["time_ns"]
        n += 1
    if max(abs(turn_deg), abs(rise_deg)) < MOVED_DEG / 4:
        return n, STILL, 0.0
    elapsed_s = max(elapsed_ns * 1e-9, (n - 1) * first["prt_s"])
    if abs(turn_deg) >= abs(rise_deg):
        return n, AZIMUTH, turn_deg / elapsed_s
    return n, ELEVATION, rise_deg / elapsed_s


@kernel
def mean_deg(pulses: np.ndarray, axis: int) -> float:
    """Taken from the first pulse's angle, so that north needs no care."""
    first_deg, total_deg = pulses[0]["angle_deg"][axis], 0.0
    for pulse in pulses:
        change_deg = pulse["angle_deg"][axis] - first_deg
        total_deg += change_deg if abs(change_deg) < 180 else wrap(change_deg, 360.0)
    return normal_deg(first_deg + total_deg / len(pulses), axis)


@kernel
def _creeps(pulses: np.ndarray, axis: int) -> bool:
    """Whether the mean angle advances evenly from each quarter of the pulses to the next, as jitter does not."""
    quarter = len(pulses) // 4
    if not quarter:
        return False
    means = [mean_deg(pulses[k * quarter : (k + 1) * quarter], axis) for k in range(4)]
    usual_deg = wrap(means[3] - means[0], 360.0) / 3
    for k in range(3):
        if wrap(means[k + 1] - means[k], 360.0) * np.sign(usual_deg) < max(CREEP_DEG, EVEN_CREEP * abs(usual_deg)):
            return False
    return True


@kernel
def stall_ns(rate_deg_s: float) -> float:
    """An antenna of this rate that has not moved for this long has stopped."""
    return min(max(STILL_NS, STALL * MOVED_DEG / abs(rate_deg_s) * 1e9), SLOWEST_NS)


@kernel
def find_scanning_end(
    pulses: np.ndarray, axis: int, rate_deg_s: float, width_deg: float, limit: int
) -> tuple[int, int]:
    """(pulses in the dwell, why it ends). With a width of 0, only `limit` makes it full.

    A pulse that jitters back over the ray's trailing edge stays in the ray that has begun.
    """
    start_deg, across_deg = pulses[0]["angle_deg"][axis], pulses[0]["angle_deg"][1 - axis]
    direction, patience_ns = np.sign(rate_deg_s), stall_ns(rate_deg_s)
    ray = np.floor(start_deg / width_deg) if width_deg else 0.0
    furthest, furthest_deg = 0, 0.0
    moved, moved_deg = 0, 0.0  # where it last proved to be moving
    for n in range(len(pulses)):
        pulse = pulses[n]
        if n and _begins_anew(pulse):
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
        if advance_deg >= moved_deg + MOVED_DEG:
            moved, moved_deg = n, advance_deg
        elif pulse["time_ns"] - pulses[moved]["time_ns"] > patience_ns:
            return moved + 1, TURN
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
        if n and _begins_anew(pulse):
            return n, EDGE
        for axis in (AZIMUTH, ELEVATION):
            if abs(wrap(pulse["angle_deg"][axis] - rest_deg[axis], 360.0)) > MOVED_DEG:
                return n, TURN
        if n + 1 == limit:
            return limit, FULL
        if pulse["closes"]:
            return n + 1, EDGE
    return len(pulses), UNFINISHED
