"""How each pulse follows the one before: lost and repeated pulses, gaps in time, and stated edges."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.model.dwell import GAP, NO_EDGE, NO_PAIR, STAGGERED, SWEEP, VOLUME
from pipeline.model.pulses import Marker
from pipeline.model.rays import LATEST_NS
from pipeline.scan import clock as clocks
from pipeline.scan.findings import COARSE_CLOCK, PRT_IS_NEXT

REPEAT_S = 5.0  # an older pulse than this is a restart, not a repeat
GAP_S = 1.0
SWEEP_GAP_S = 60.0
VOLUME_GAP_S = 900.0
LATE_PERIODS = 1.5  # a pulse that comes later than this has lost its partner, whatever the counter says
STAMP_SLACK_S = 0.002  # some clocks tick in milliseconds
NOTABLE_TICK_NS = 5_000_000  # a finer tick is not worth a word

COUNTER = np.dtype(
    align=True,
    dtype=[
        ("started", "?"),
        ("sequence", "i8"),  # these four of the last pulse
        ("sweep", "i8"),
        ("volume", "i8"),
        ("scan", "i8"),
        ("edge", "i8"),  # owed to the next pulse that is kept
        ("dropped", "i8"),  # invalid pulses since the last that was kept
        ("in_row", "?"),
        ("states_sweeps", "?"),
        ("states_volumes", "?"),
    ],
)

_SWEEP_START, _SWEEP_END = int(Marker.SWEEP_START), int(Marker.SWEEP_END)
_VOLUME_START, _VOLUME_END = int(Marker.VOLUME_START), int(Marker.VOLUME_END)
_RAY_START, _RAY_END = int(Marker.RAY_START), int(Marker.RAY_END)
_BETWEEN, _UNNUMBERED = int(Marker.BETWEEN_SWEEPS), int(Marker.UNNUMBERED)


class Stated(NamedTuple):
    """What the pulses of one block share. Kernels take it as a record of STATED, which is faster to pass."""

    published_ns: int
    gates: int
    scaled: bool  # the samples are int16
    prt_scheme: int
    prt_interval: int
    counted_rays: bool  # rays.pulses is set


STATED = np.dtype([(name, "i8") for name in Stated._fields])
# Pulses by their fate, each under the key that counts it.
TALLIES = {
    "received": ("pulses",),
    "lost": ("pulses_lost", "gap"),
    "invalid": ("pulses_lost", "invalid"),
    "repeated": ("pulses_skipped", "repeated"),
    "between_sweeps": ("pulses_skipped", "between_sweeps"),
}
TALLY = np.dtype([(name, "i8") for name in TALLIES])


@kernel
def admit(
    pulses: np.ndarray,
    stated: np.void,
    last: np.void,
    clock: np.void,
    tally: np.void,
    out: np.ndarray,
    keep: np.ndarray,
) -> tuple[int, int]:
    """Write a TRACKED record for each pulse worth keeping, and mark it in `keep`. Returns how many, and findings."""
    count = findings = 0
    for n in range(len(pulses)):
        pulse = pulses[n]
        markers = pulse["markers"]
        keep[n] = False
        if not _is_valid(pulse, stated["scaled"] != 0):
            tally["invalid"] += 1
            last["sequence"] += 1  # or it would be counted again as a gap
            last["edge"] = max(last["edge"], NO_PAIR)
            last["dropped"] += 1
            continue
        if last["started"] and _is_repeat(pulse, last, clock):
            tally["repeated"] += 1
            continue

        edge, step, prt_s = NO_EDGE, 1, float(pulse["prt_s"])
        if last["started"]:
            edge, step, prt_s = _follow(pulse, last, clock, stated["prt_interval"])
        else:
            clocks.start(clock, pulse["time_ns"])
        findings |= COARSE_CLOCK if clock["standing_ns"] > NOTABLE_TICK_NS else 0
        findings |= PRT_IS_NEXT if clock["votes"] >= clocks.MOST_VOTES else 0
        edge = max(edge, _stated_edge(pulse, last), last["edge"])
        closes = VOLUME if markers & _VOLUME_END else SWEEP if markers & _SWEEP_END else NO_EDGE
        if stated["counted_rays"]:
            edge = max(edge, NO_PAIR if markers & _RAY_START else NO_EDGE)
        else:
            last["in_row"] = markers & (_RAY_START | _RAY_END) != 0 or (last["in_row"] and edge < SWEEP)
            edge = max(edge, GAP if markers & _RAY_START else NO_EDGE)
            closes = max(closes, GAP if markers & _RAY_END else NO_EDGE)

        tally["received"] += 1
        tally["lost"] += step - 1
        _remember(pulse, last, clock)
        if markers & _BETWEEN:
            tally["between_sweeps"] += 1
            last["edge"] = max(edge, closes, GAP)
            continue
        keep[n] = True
        new = out[count]
        count += 1
        _copy(pulse, stated, last, new)
        new["time_ns"], new["prt_s"] = clock["time_ns"], prt_s
        new["step"] = step + last["dropped"]
        new["opens"], new["closes"] = edge, closes
        last["edge"] = closes
        last["dropped"] = 0
    return count, findings


@inline
def prt_is_unchecked(clock: np.void, stated: np.void, prt_scheme: int) -> bool:
    """With dual PRF the other meaning would spoil one pair in a run; with a stagger, all of them."""
    return prt_scheme == STAGGERED and stated["prt_interval"] == clocks.UNKNOWN_INTERVAL and clocks.cannot_judge(clock)


@inline
def _is_valid(pulse: np.void, scaled: bool) -> bool:
    """Angles are not judged here: the pulses around a wrong one can tell what it should be."""
    return bool(
        1e-6 <= pulse["prt_s"] <= 1e3
        and abs(pulse["phase_deg"]) <= 1e4
        and 0 <= pulse["time_ns"] <= LATEST_NS
        and abs(float(pulse["sequence"])) < 2.0**62
        and (not scaled or 0 <= pulse["scale"] < np.inf)
    )


@inline
def _is_repeat(pulse: np.void, last: np.void, clock: np.void) -> bool:
    """Both the counter and the clock show a pulse of the last few seconds."""
    counted_s = (last["sequence"] - pulse["sequence"]) * float(pulse["prt_s"])
    stamped_s = (clock["stamp_ns"] - pulse["time_ns"]) * 1e-9
    return bool(not pulse["markers"] & _UNNUMBERED and 0 <= counted_s < REPEAT_S and 0 <= stamped_s < REPEAT_S)


@inline
def _follow(pulse: np.void, last: np.void, clock: np.void, prt_interval: int) -> tuple[int, int, float]:
    """Advance the clock. Returns the edge that it and the counter show, the periods that have passed, and the PRT."""
    prt_s = float(pulse["prt_s"])
    shorter_s = min(prt_s, clock["stated_prt_s"])
    stamped_s = (pulse["time_ns"] - clock["stamp_ns"]) * 1e-9
    step = 1 if pulse["markers"] & _UNNUMBERED else pulse["sequence"] - last["sequence"]
    # A counter that starts over, or that jumps by more than the clock has room for, shows no loss.
    renumbered = step < 0 or (step - 1) * shorter_s > 3 * abs(stamped_s) + GAP_S
    step = 1 if renumbered else max(step, 1)
    if step == 1 and not last["dropped"]:
        prt_s = clocks.interval_before_s(clock, pulse["time_ns"], prt_s, prt_interval)

    time_ns = clocks.steady_time_ns(clock, pulse["time_ns"], prt_s, step + last["dropped"])
    elapsed_s = (time_ns - clock["time_ns"]) * 1e-9
    clock["time_ns"] = time_ns
    is_late = elapsed_s > LATE_PERIODS * prt_s + STAMP_SLACK_S
    edge = NO_EDGE
    if elapsed_s > VOLUME_GAP_S or stamped_s < -GAP_S:
        edge = VOLUME
    elif elapsed_s > SWEEP_GAP_S or _is_other_scan(pulse, last):
        edge = SWEEP
    elif elapsed_s > GAP_S or (renumbered and (is_late or elapsed_s <= 0)):
        edge = GAP
    elif step > 1 or is_late:
        edge = NO_PAIR
    return edge, step, prt_s


@inline
def _is_other_scan(pulse: np.void, last: np.void) -> bool:
    """A file of a single row cannot tell its kind of scan, and so does not differ from the rows around it."""
    is_untold_row = pulse["markers"] & _RAY_START != 0 and not (pulse["scan"] and last["scan"])
    return bool(pulse["scan"] != last["scan"] and not is_untold_row)


@inline
def _stated_edge(pulse: np.void, last: np.void) -> int:
    """The edge that markers and numbers put before the pulse. Notes which kinds of edge the stream states."""
    markers = pulse["markers"]
    new_sweep = markers & _SWEEP_START != 0 or (last["started"] and pulse["sweep"] != last["sweep"])
    new_volume = markers & _VOLUME_START != 0 or (last["started"] and pulse["volume"] != last["volume"])
    if new_sweep or markers & _SWEEP_END:
        last["states_sweeps"] = True
    if new_volume or markers & _VOLUME_END:
        last["states_volumes"] = True
    return VOLUME if new_volume else SWEEP if new_sweep else NO_EDGE


@inline
def _remember(pulse: np.void, last: np.void, clock: np.void) -> None:
    last["started"] = True
    last["sequence"] = pulse["sequence"]
    last["sweep"] = pulse["sweep"]
    last["volume"] = pulse["volume"]
    last["scan"] = pulse["scan"]
    clock["stamp_ns"] = pulse["time_ns"]
    clock["stated_prt_s"] = pulse["prt_s"]


@inline
def _copy(pulse: np.void, stated: np.void, last: np.void, new: np.void) -> None:
    azimuth_deg, elevation_deg = float(pulse["azimuth_deg"]), float(pulse["elevation_deg"])
    new["angle_deg"][0] = azimuth_deg if abs(azimuth_deg) <= 1440 else np.nan  # writers put −9999 or 1e36 for none
    new["angle_deg"][1] = elevation_deg if abs(elevation_deg) <= 360 else np.nan
    new["scale"] = pulse["scale"] if stated["scaled"] else 1.0
    new["phase_deg"] = pulse["phase_deg"]
    new["fixed_angle_deg"] = pulse["fixed_angle_deg"]
    new["sweep"] = pulse["sweep"]
    new["volume"] = pulse["volume"]
    new["scan"] = pulse["scan"]
    new["sent"] = pulse["sent"]
    new["published_ns"] = stated["published_ns"]
    new["gates"] = stated["gates"]
    new["prt_scheme"] = stated["prt_scheme"]
    new["hopped"] = False
    new["in_row"] = last["in_row"]
    new["states_sweeps"] = last["states_sweeps"]
    new["states_volumes"] = last["states_volumes"]
