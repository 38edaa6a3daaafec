"""How each pulse follows the one before: lost and repeated pulses, gaps, and stated sweep edges."""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import wrap
from pipeline.model.pulses import Marker
from pipeline.model.rays import LATEST_NS

# What lies between two pulses, by rising consequence.
NO_EDGE = 0
SLIP = 1  # they form no lag pair
GAP = 2  # and the integrator starts afresh
SWEEP = 3
VOLUME = 4

REPEAT_S = 5.0  # an older pulse than this is a restart, not a repeat
GAP_S = 1.0
SWEEP_GAP_S = 60.0
VOLUME_GAP_S = 900.0
JUMP_DEG = 2.0
PRT_TOLERANCE = 0.005

# An admitted pulse.
TRACKED = np.dtype(
    align=True,
    dtype=[
        ("time_ns", "i8"),
        ("published_ns", "i8"),
        ("step", "i8"),  # pulse periods since the last admitted pulse
        ("angle_deg", "f8", 2),  # azimuth, elevation
        ("prt_s", "f8"),
        ("scale", "f4"),
        ("phase_deg", "f4"),
        ("fixed_angle_deg", "f4"),
        ("volume", "i4"),
        ("scan", "u1"),
        ("sent", "u1"),
        ("opens", "u1"),  # the edge before it
        ("closes", "u1"),  # the edge after it, where a marker says so
        ("states_sweeps", "?"),  # this stream has been seen to mark or number its sweeps
        ("states_volumes", "?"),
    ],
)

HISTORY = np.dtype(
    [(name, "i8") for name in ("started", "sequence", "time_ns", "sweep", "volume", "scan", "edge")]
    + [(name, "i8") for name in ("dropped", "states_sweeps", "states_volumes")]
    + [(name, "f8") for name in ("azimuth_deg", "elevation_deg", "prt_s", "other_prt_s")]
)

_SWEEP_END, _VOLUME_END, _SWEEP_START, _VOLUME_START, _BETWEEN = (int(marker) for marker in list(Marker)[:5])


@inline
def _is_valid(pulse: np.void, scaled: bool) -> bool:
    return bool(
        abs(pulse["azimuth_deg"]) <= 720
        and abs(pulse["elevation_deg"]) <= 360
        and 1e-6 <= pulse["prt_s"] <= 1e3
        and abs(pulse["phase_deg"]) <= 1e4
        and 0 <= pulse["time_ns"] <= LATEST_NS
        and abs(float(pulse["sequence"])) < 2.0**62
        and (not scaled or 0 <= pulse["scale"] < np.inf)
    )


@inline
def _follow(pulse: np.void, last: np.void, two_prts: bool) -> tuple[int, int]:
    """The edge that counter, clock and antenna show, and the pulse periods since `last`."""
    step = pulse["sequence"] - last["sequence"]
    elapsed_s = (pulse["time_ns"] - last["time_ns"]) * 1e-9
    prt_s = min(pulse["prt_s"], last["prt_s"])
    edge = NO_EDGE
    if step < 0 or (step - 1) * prt_s > 3 * abs(elapsed_s) + GAP_S:
        edge, step = GAP, 1  # renumbered: the clock has no room for so many lost pulses
    elif step > 1 or elapsed_s > 1.5 * pulse["prt_s"] + 0.002:  # some clocks tick in milliseconds
        edge = SLIP
    turn_deg = abs(wrap(pulse["azimuth_deg"] - last["azimuth_deg"], 360.0))
    rise_deg = abs(wrap(pulse["elevation_deg"] - last["elevation_deg"], 360.0))
    if elapsed_s > GAP_S or max(turn_deg, rise_deg) > JUMP_DEG:
        edge = GAP
    if elapsed_s > SWEEP_GAP_S or pulse["scan"] != last["scan"]:
        edge = SWEEP
    if abs(pulse["prt_s"] - last["prt_s"]) > PRT_TOLERANCE * prt_s:
        other_s = last["other_prt_s"]
        if not two_prts or (other_s and abs(pulse["prt_s"] - other_s) > PRT_TOLERANCE * other_s):
            edge = SWEEP
        last["other_prt_s"] = last["prt_s"]
    if elapsed_s > VOLUME_GAP_S or elapsed_s < -GAP_S:
        edge = VOLUME
    return edge, max(step, 1)


@inline
def _stated_edge(pulse: np.void, last: np.void) -> int:
    """The edge that markers and numbers put before the pulse. Notes which kinds of edge the stream states."""
    markers = pulse["markers"]
    new_sweep = markers & _SWEEP_START != 0 or (last["started"] != 0 and pulse["sweep"] != last["sweep"])
    new_volume = markers & _VOLUME_START != 0 or (last["started"] != 0 and pulse["volume"] != last["volume"])
    if new_sweep or markers & _SWEEP_END:
        last["states_sweeps"] = 1
    if new_volume or markers & _VOLUME_END:
        last["states_volumes"] = 1
    return VOLUME if new_volume else SWEEP if new_sweep else NO_EDGE


@kernel
def admit(
    pulses: np.ndarray,
    scaled: bool,
    two_prts: bool,
    published_ns: int,
    history: np.ndarray,
    out: np.ndarray,
    keep: np.ndarray,
) -> tuple[int, ...]:
    """Write a TRACKED record for each pulse worth integrating, and mark it in `keep`. Returns the counts."""
    last = history[0]
    count = received = lost = invalid = repeated = between_sweeps = 0
    for n in range(len(pulses)):
        pulse = pulses[n]
        keep[n] = False
        if not _is_valid(pulse, scaled):
            invalid += 1
            last["sequence"] += 1  # or it would be counted again as a gap
            last["edge"] = max(last["edge"], SLIP)
            last["dropped"] += 1
            continue
        edge, step = NO_EDGE, 1
        if last["started"]:
            age_s = (last["time_ns"] - pulse["time_ns"]) * 1e-9
            if pulse["sequence"] <= last["sequence"] and 0 <= age_s < REPEAT_S:
                repeated += 1
                continue
            edge, step = _follow(pulse, last, two_prts)
        stated = _stated_edge(pulse, last)
        markers = pulse["markers"]
        closes = VOLUME if markers & _VOLUME_END else SWEEP if markers & _SWEEP_END else NO_EDGE
        edge = max(edge, stated, last["edge"])
        if edge >= SWEEP:
            last["other_prt_s"] = 0

        last["started"] = 1
        received += 1
        lost += step - 1
        last["sequence"], last["time_ns"], last["prt_s"] = pulse["sequence"], pulse["time_ns"], pulse["prt_s"]
        last["azimuth_deg"], last["elevation_deg"] = pulse["azimuth_deg"], pulse["elevation_deg"]
        last["sweep"], last["volume"], last["scan"] = pulse["sweep"], pulse["volume"], pulse["scan"]
        if markers & _BETWEEN:
            between_sweeps += 1
            last["edge"] = max(edge, closes, GAP)
            continue
        last["edge"] = closes

        keep[n] = True
        new = out[count]
        count += 1
        new["time_ns"], new["published_ns"], new["step"] = pulse["time_ns"], published_ns, step + last["dropped"]
        last["dropped"] = 0
        azimuth_deg, elevation_deg = last["azimuth_deg"], last["elevation_deg"]
        new["angle_deg"][0] = azimuth_deg - 360.0 * np.floor(azimuth_deg / 360.0)
        new["angle_deg"][1] = elevation_deg - 360.0 * np.floor((elevation_deg + 90.0) / 360.0)
        new["prt_s"], new["scale"] = pulse["prt_s"], pulse["scale"] if scaled else 1.0
        new["fixed_angle_deg"], new["volume"], new["scan"] = pulse["fixed_angle_deg"], pulse["volume"], pulse["scan"]
        new["phase_deg"], new["sent"] = pulse["phase_deg"], pulse["sent"]
        new["opens"], new["closes"] = edge, closes
        new["states_sweeps"], new["states_volumes"] = last["states_sweeps"] != 0, last["states_volumes"] != 0
    return count, received, lost, invalid, repeated, between_sweeps
