"""From the encoder's readings to where the beam pointed.

One model serves for each angle: the antenna goes on from its last fix, the last reading that changed, at its recent
rate. A reading that is missing, or that leaves this track, is in doubt. If later readings come back to the track, it
was the encoder's fault and is bridged. If they do not, the beam really jumped. Between the steps of a slow or coarse
encoder, the angle moves on as it did during the last step.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP
from pipeline.model.pulses import Scan
from pipeline.scan.findings import BRIDGED_ANGLES, UNKNOWN_ANGLES

MOVED_DEG = 0.4  # anything less may be jitter
HOP_DEG = 0.9  # a step this large, most of a beam width, is a beam that hops and no encoder's count
SMALL_HOP_DEG = 0.2  # the same across a stated scan, where nothing should move at all
JUMP_DEG = 2.0  # the integrator starts afresh after this, whatever its cause
FINE_STEP_DEG = 0.05  # smaller steps are taken as they are
LONGEST_STEP_S = 0.25  # an angle that is held for longer is at rest
RATE_DEG, RATE_S = 1.0, 0.5  # the rate is measured over this angle or this time, to outgrow jitter
MOVING_DEG_S = 0.5  # only a track this fast proves anything by being met again
RATE_ERROR = 0.2  # of the angle travelled, allowed for in meeting the track
LONGEST_BRIDGE_S = 1.0
GLITCH_PULSES = 12  # the longest wild reading at rest; a beam that stays away for longer has hopped there
RARE_GLITCH_S, RARE = 0.1, 10  # or this long, if the beam has not hopped for this many times as long
SHORTEST_REST = 3  # pulses
SOUND_PER_WILD = 2  # readings that leave the track more often than this are the scan itself

_PPI, _RHI = int(Scan.PPI), int(Scan.RHI)
_UNDECIDED, _NEVER = -1, 0  # when the readings come back

TRACK = np.dtype(
    align=True,
    dtype=[
        ("started", "?"),
        ("fix_deg", "f8"),
        ("fix_ns", "i8"),
        ("held", "i8"),  # pulses that have had this reading
        ("step_deg", "f8"),  # from the fix before
        ("step_s", "f8"),
        ("regular", "?"),  # the last two steps went the same way
        ("mark_deg", "f8"),  # the fix from which the rate is being measured
        ("mark_ns", "i8"),
        ("rate_deg_s", "f8"),
        ("sound", "i8"),  # pulses since the last jump, less those that were spent on bridges
    ],
)


@kernel
def follow_antenna(pulses: np.ndarray, tracks: np.ndarray, counted_rays: bool, final: bool) -> tuple[int, int]:
    """Mend the angles, and mark jumps. Returns how many pulses are done, and findings.

    `tracks` holds a TRACK for each axis. If rays are counted, their angles stay the plain means of the readings.
    """
    findings, azimuth, elevation = 0, tracks[AZIMUTH], tracks[ELEVATION]
    for n in range(len(pulses)):
        pulse = pulses[n]
        if _is_tidy(pulse, azimuth, elevation):
            _take_tidy(pulse, azimuth, elevation)
            continue
        for axis in (AZIMUTH, ELEVATION):
            track = tracks[axis]
            track["started"] &= pulse["opens"] < GAP
            if _is_doubtful(track, pulse["angle_deg"][axis], pulse["time_ns"]):
                back = _find_return(pulses[n:], axis, track, tracks[1 - axis], final)
                if back == _UNDECIDED:
                    return n, findings
                findings |= BRIDGED_ANGLES if _bridge(pulses[n:], back, axis, track) else 0
        if np.isnan(pulse["angle_deg"][AZIMUTH] + pulse["angle_deg"][ELEVATION]):
            pulse["angle_deg"][:] = np.nan
            tracks[AZIMUTH]["started"] = tracks[ELEVATION]["started"] = False
            findings |= UNKNOWN_ANGLES
        else:
            _take(pulse, tracks, counted_rays)
    return len(pulses), findings


@inline
def _is_tidy(pulse: np.void, azimuth: np.void, elevation: np.void) -> bool:
    """The commonest pulse, which needs none of the tests: a little further round, at an elevation that is at rest."""
    turned = 0 < abs(pulse["angle_deg"][AZIMUTH] - azimuth["fix_deg"]) < FINE_STEP_DEG
    level = pulse["angle_deg"][ELEVATION] == elevation["fix_deg"] and not elevation["step_deg"]
    normal = 0 <= pulse["angle_deg"][AZIMUTH] < 360 and -90 <= pulse["angle_deg"][ELEVATION] < 270
    return bool(turned and level and normal and pulse["opens"] < GAP and azimuth["started"] and elevation["started"])


@inline
def _take_tidy(pulse: np.void, azimuth: np.void, elevation: np.void) -> None:
    _fix(azimuth, pulse["angle_deg"][AZIMUTH], pulse["time_ns"])
    for track in (azimuth, elevation):
        track["held"] += 1
        track["sound"] += 1


@inline
def _travel_deg(track: np.void, time_ns: int) -> float:
    return track["rate_deg_s"] * (time_ns - track["fix_ns"]) * 1e-9


@inline
def _off_track_deg(track: np.void, reading_deg: float, time_ns: int) -> float:
    return abs(wrap(reading_deg - track["fix_deg"] - _travel_deg(track, time_ns), 360.0))


@inline
def _surprise_deg(track: np.void, reading_deg: float, time_ns: int) -> float:
    """How far a reading lies from both an antenna that went on and one that stopped."""
    return min(_off_track_deg(track, reading_deg, time_ns), abs(wrap(reading_deg - track["fix_deg"], 360.0)))


@inline
def _is_doubtful(track: np.void, reading_deg: float, time_ns: int) -> bool:
    if np.isnan(reading_deg) or not track["started"]:
        return bool(np.isnan(reading_deg))
    if reading_deg != track["fix_deg"]:
        return _surprise_deg(track, reading_deg, time_ns) > MOVED_DEG
    # No antenna stops dead from full speed, but an encoder can stick.
    at_speed = abs(track["step_deg"]) >= 0.5 * abs(track["rate_deg_s"]) * track["step_s"]
    return bool(at_speed and _is_overdue(track, time_ns))


@inline
def _is_overdue(track: np.void, time_ns: int) -> bool:
    """Whether a moving antenna would have given a new reading by now."""
    age_s = (time_ns - track["fix_ns"]) * 1e-9
    return bool(age_s > 2 * track["step_s"] and abs(_travel_deg(track, time_ns)) > MOVED_DEG)


@kernel
def _find_return(pulses: np.ndarray, axis: int, track: np.void, other: np.void, final: bool) -> int:
    """The first of the pulses whose reading is back on the track."""
    is_missing = np.isnan(pulses[0]["angle_deg"][axis])
    is_scanning = abs(track["rate_deg_s"]) >= max(MOVING_DEG_S, abs(other["rate_deg_s"]))
    is_long = track["started"] and (is_missing or is_scanning)
    one_reading_s = 1.5 * other["step_s"] if _is_stepping(other) else 0.0  # both angles are read together
    is_stuck = pulses[0]["angle_deg"][axis] == track["fix_deg"]
    away_deg = np.inf if is_missing else _off_track_deg(track, pulses[0]["angle_deg"][axis], pulses[0]["time_ns"])
    back = _NEVER
    for k in range(1, len(pulses)):
        reading_deg, time_ns = pulses[k]["angle_deg"][axis], pulses[k]["time_ns"]
        waited_s = abs(time_ns - pulses[0]["time_ns"]) * 1e-9
        short_s = max(one_reading_s, RARE_GLITCH_S if track["started"] and RARE * k <= track["sound"] else 0.0)
        out_of_time = waited_s > (LONGEST_BRIDGE_S if is_long else short_s)
        if pulses[k]["opens"] >= GAP or (k > GLITCH_PULSES and out_of_time):
            return _NEVER
        if np.isnan(reading_deg):
            continue
        if not track["started"]:
            return k
        # Soon after, the antenna may as well have stopped or turned. Later, only the track itself is evidence.
        is_soon = (k <= GLITCH_PULSES or not is_long) and not is_stuck
        off_deg = _surprise_deg(track, reading_deg, time_ns) if is_soon else _off_track_deg(track, reading_deg, time_ns)
        allowed_deg = MOVED_DEG + min(abs(track["step_deg"]), MOVED_DEG)
        allowed_deg += 0.0 if is_soon else RATE_ERROR * abs(_travel_deg(track, time_ns))
        if off_deg > allowed_deg:
            back = _NEVER
        elif not back and away_deg - off_deg > max(off_deg, MOVED_DEG / 2 + 2 * min(abs(track["step_deg"]), HOP_DEG)):
            # It leapt back. An antenna that merely crosses the track comes no faster than two steps at a time.
            back = k
        # Among many readings a wild one may fall on the track by chance, so a late one needs the next to agree.
        if back and (
            is_soon or abs(track["rate_deg_s"]) < MOVING_DEG_S or reading_deg != pulses[back]["angle_deg"][axis]
        ):
            return back if is_missing or SOUND_PER_WILD * back <= track["sound"] else _NEVER
        if is_missing and k > GLITCH_PULSES and not back:
            return _NEVER
        away_deg = off_deg
    return _NEVER if final or pulses[-1]["closes"] else _UNDECIDED


@kernel
def _bridge(pulses: np.ndarray, back: int, axis: int, track: np.void) -> bool:
    """Replace the readings before the one that is back. Returns whether there were any."""
    first = pulses[0]
    if back == _NEVER:
        if first["angle_deg"][axis] == track["fix_deg"]:
            track["rate_deg_s"] = 0  # it did stop, so the search is not made again
        elif np.isnan(first["angle_deg"][axis]) and track["started"] and _ends_within_reach(track, first["time_ns"]):
            first["angle_deg"][axis] = track["fix_deg"]
            return True
        return False
    back_deg, back_ns = pulses[back]["angle_deg"][axis], pulses[back]["time_ns"]
    if not np.isnan(first["angle_deg"][axis]):
        track["sound"] -= SOUND_PER_WILD * back
    within_step = _is_stepping(track) and (back_ns - first["time_ns"]) * 1e-9 < track["step_s"] / 2
    change_deg = 0.0 if within_step else wrap(back_deg - track["fix_deg"], 360.0)
    for pulse in pulses[:back]:
        share = min(max((pulse["time_ns"] - track["fix_ns"]) / max(back_ns - track["fix_ns"], 1), 0.0), 1.0)
        pulse["angle_deg"][axis] = track["fix_deg"] + share * change_deg if track["started"] else back_deg
    return True


@inline
def _ends_within_reach(track: np.void, time_ns: int) -> bool:
    """Whether the last fix will do for a missing reading that no later one confirms, as at the end of a sweep."""
    return bool(abs(track["rate_deg_s"]) >= MOVING_DEG_S and abs(_travel_deg(track, time_ns)) < MOVED_DEG / 2)


@inline
def _take(pulse: np.void, tracks: np.ndarray, counted_rays: bool) -> None:
    """Believe the pulse's readings."""
    time_ns = pulse["time_ns"]
    if not (tracks[AZIMUTH]["started"] and tracks[ELEVATION]["started"]):
        _start_at(pulse, tracks)
    elif _has_hopped(pulse, tracks, counted_rays):
        _start_at(pulse, tracks)
        pulse["hopped"] = True
        pulse["opens"] = max(pulse["opens"], GAP)
        tracks[AZIMUTH]["sound"] = tracks[ELEVATION]["sound"] = 0
    for axis in (AZIMUTH, ELEVATION):
        track = tracks[axis]
        angle_deg = pulse["angle_deg"][axis]
        if angle_deg != track["fix_deg"]:
            _fix(track, angle_deg, time_ns)
            if abs(track["step_deg"]) > JUMP_DEG:
                pulse["opens"] = max(pulse["opens"], GAP)
                track["sound"] = 0
        elif _is_overdue(track, time_ns):
            track["rate_deg_s"] = 0  # it has stopped
        track["held"] += 1
        track["sound"] += 1
        if not counted_rays and _is_stepping(track):
            angle_deg += _between_steps_deg(track, tracks[1 - axis], time_ns, pulse["prt_s"])
        pulse["angle_deg"][axis] = normal_deg(angle_deg, axis)


@inline
def normal_deg(angle_deg: float, axis: int) -> float:
    """An azimuth in [0, 360), or an elevation in [−90, 270): just below the horizon is −0.2°, not 359.8°."""
    lowest_deg = 0.0 if axis == AZIMUTH else -90.0
    return angle_deg - 360.0 * np.floor((angle_deg - lowest_deg) / 360.0)


@inline
def _start_at(pulse: np.void, tracks: np.ndarray) -> None:
    for axis in (AZIMUTH, ELEVATION):
        track = tracks[axis]
        track["started"] = True
        track["fix_deg"] = track["mark_deg"] = pulse["angle_deg"][axis]
        track["fix_ns"] = track["mark_ns"] = pulse["time_ns"]
        track["step_deg"] = track["step_s"] = track["rate_deg_s"] = 0.0
        track["held"] = 0
        track["regular"] = False


@inline
def _has_hopped(pulse: np.void, tracks: np.ndarray, counted_rays: bool) -> bool:
    for axis in (AZIMUTH, ELEVATION):
        track, other = tracks[axis], tracks[1 - axis]
        least_deg = JUMP_DEG if counted_rays else HOP_DEG
        is_across = pulse["scan"] == (_PPI if axis == ELEVATION else _RHI)
        others_rest = not other["step_deg"] and pulse["angle_deg"][1 - axis] == other["fix_deg"]
        if is_across and others_rest and track["held"] > GLITCH_PULSES:
            least_deg = SMALL_HOP_DEG
        surprise_deg = _surprise_deg(track, pulse["angle_deg"][axis], pulse["time_ns"])
        if surprise_deg >= least_deg and track["sound"] >= SHORTEST_REST:  # else the antenna may merely be fast
            return True
    return False


@inline
def _fix(track: np.void, reading_deg: float, time_ns: int) -> None:
    step_deg = wrap(reading_deg - track["fix_deg"], 360.0)
    track["regular"] = step_deg * track["step_deg"] > 0 and track["held"] > 1
    track["step_deg"] = step_deg
    track["step_s"] = (time_ns - track["fix_ns"]) * 1e-9
    track["fix_deg"] = reading_deg
    track["fix_ns"] = time_ns
    track["held"] = 0
    moved_deg = wrap(reading_deg - track["mark_deg"], 360.0)
    elapsed_s = (time_ns - track["mark_ns"]) * 1e-9
    if abs(moved_deg) >= RATE_DEG or abs(elapsed_s) >= RATE_S:
        track["rate_deg_s"] = moved_deg / elapsed_s if elapsed_s > 0 else 0.0
        track["mark_deg"] = reading_deg
        track["mark_ns"] = time_ns


@inline
def _is_stepping(track: np.void) -> bool:
    is_step = FINE_STEP_DEG <= abs(track["step_deg"]) < HOP_DEG
    return bool(track["regular"] and is_step and 0 < track["step_s"] <= LONGEST_STEP_S)


@inline
def _between_steps_deg(track: np.void, other: np.void, time_ns: int, prt_s: float) -> float:
    """What to add to a reading that is held.

    An encoder that is read now and then was right when the reading came. One that counts, whose readings are
    multiples of half its step, is right in the middle of each count.
    """
    step_deg, step_s = track["step_deg"], track["step_s"]
    age_s = (time_ns - track["fix_ns"]) * 1e-9
    if age_s > 2 * step_s or abs(step_deg) < abs(other["rate_deg_s"]) * step_s:
        return 0.0  # it has stopped, or it is the other angle that scans
    half_counts = track["fix_deg"] * np.rint(360 / abs(step_deg)) / 180
    if abs(half_counts - np.rint(half_counts)) < 0.01:
        return step_deg * (min((age_s + prt_s / 2) / step_s, 1.0) - 0.5)
    return step_deg * min(age_s / step_s, 1.0)
