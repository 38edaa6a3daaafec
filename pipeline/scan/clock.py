"""The clock: the true interval before each pulse, and a time that advances with the pulses."""

import numpy as np

from pipeline.kernels.jit import inline
from pipeline.model.dwell import PRT_TOLERANCE

# What a header says of which interval its PRT is.
PREVIOUS, NEXT, UNKNOWN_INTERVAL = range(3)

COARSEST_TICK_NS = 2_000_000_000  # what a first, partly seen tick may be
STANDING = 0.25  # a stamp that advances by less than this share of the PRT has not ticked
SAME_INTERVAL = 0.02  # a stamped interval within this share of a PRT is that PRT
MOST_VOTES = 8  # so that a radar that changes its habit is soon followed
FITS_PER_MISFIT = 4  # a clock with more misfits than this jitters too much to be asked
PATIENCE = 8  # changes of PRT that the stamps may leave unjudged before that is reported
_MILLISECOND_NS, _ROUNDING_NS = 1_000_000, 2_000

CLOCK = np.dtype(
    align=True,
    dtype=[
        ("stamp_ns", "i8"),  # of the last pulse, as stated
        ("time_ns", "i8"),  # and as mended
        ("standing_ns", "i8"),  # how long the stamp has not changed
        ("tick_ns", "i8"),  # 0 for a fine clock
        ("stated_prt_s", "f8"),  # of the last pulse
        ("votes", "i8"),  # positive: a PRT is the next interval
        ("fits", "i8"),
        ("misfits", "i8"),
        ("unjudged", "i8"),
    ],
)


@inline
def start(clock: np.void, stamp_ns: int) -> None:
    clock["time_ns"] = stamp_ns
    clock["standing_ns"] = 0
    clock["tick_ns"] = COARSEST_TICK_NS


@inline
def interval_before_s(clock: np.void, stamp_ns: int, stated_s: float, meaning: int) -> float:
    """The interval since the pulse right before. Where the PRT changes, the stamps vote on which one a PRT is."""
    earlier_s = clock["stated_prt_s"]
    if meaning != UNKNOWN_INTERVAL:
        return earlier_s if meaning == NEXT else stated_s
    if abs(stated_s - earlier_s) > PRT_TOLERANCE * stated_s:
        _vote(clock, stamp_ns, stated_s)
    return earlier_s if clock["votes"] > 0 else stated_s


@inline
def _vote(clock: np.void, stamp_ns: int, stated_s: float) -> None:
    stamped_s = (stamp_ns - clock["stamp_ns"]) * 1e-9
    fits_own = abs(stamped_s - stated_s) < SAME_INTERVAL * stamped_s
    fits_earlier = abs(stamped_s - clock["stated_prt_s"]) < SAME_INTERVAL * stamped_s
    if not (fits_own or fits_earlier):
        clock["misfits"] += 1
    elif not (_is_whole_millisecond(stamp_ns) and _is_whole_millisecond(clock["stamp_ns"])):  # those fit by chance
        clock["fits"] += 1
        clock["votes"] = min(max(clock["votes"] + (1 if fits_earlier else -1), -MOST_VOTES), MOST_VOTES)
    elif not clock["misfits"] and clock["unjudged"] >= 2:  # unless they always fit: the PRTs are whole milliseconds
        clock["votes"] = 1 if fits_earlier else -1
    if clock["fits"] < FITS_PER_MISFIT * clock["misfits"]:
        clock["votes"] = 0
    clock["unjudged"] = 0 if clock["fits"] and clock["votes"] else clock["unjudged"] + 1


@inline
def cannot_judge(clock: np.void) -> bool:
    return bool(clock["unjudged"] > PATIENCE and not clock["votes"])


@inline
def _is_whole_millisecond(stamp_ns: int) -> bool:
    return (stamp_ns + _ROUNDING_NS) % _MILLISECOND_NS < 2 * _ROUNDING_NS


@inline
def steady_time_ns(clock: np.void, stamp_ns: int, prt_s: float, periods: int) -> int:
    """The stamp of a fine clock. With a coarse one, the count of pulse periods, as long as it is within a tick."""
    change_ns = stamp_ns - clock["stamp_ns"]
    passed_ns = round(prt_s * periods * 1e9)
    counted_ns = clock["time_ns"] + passed_ns
    if abs(change_ns) < STANDING * prt_s * 1e9:
        clock["standing_ns"] += passed_ns
        return counted_ns
    stood_ns, clock["standing_ns"] = clock["standing_ns"], 0
    if not stood_ns or change_ns < 0:
        clock["tick_ns"] = 0
        return stamp_ns
    tick_ns = min(change_ns, max(stood_ns + passed_ns, clock["tick_ns"]))  # the rest of a longer change is a gap
    clock["tick_ns"] = tick_ns
    return stamp_ns if counted_ns < stamp_ns - tick_ns else min(counted_ns, stamp_ns + tick_ns)
