"""Pulses with echo from beyond the unambiguous range: each sample is the sum of the earlier pulses' echoes."""

from typing import NamedTuple

import numpy as np

from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates
from validation.rig import NOISE, RADAR, pulses_of, rain

GATE_M, TRIP_GATES, DEPTH = 1000, 150, 20
TICK_S = 2 * TRIP_GATES * GATE_M / LIGHT_SPEED_M_S


class Storm(NamedTuple):
    """Even rain in DEPTH gates from `km` on."""

    km: int
    snr_db: float
    velocity: float
    width: float = 2
    zdr_db: float = 1


def sz_phases(count, sign=-1):
    return sign * 22.5 * np.cumsum(np.arange(3, count + 3) ** 2) % 360


def random_phases(count):
    return np.random.default_rng(1).uniform(0, 360, count)


def scanned(storms, ticks=(1,) * 64, code=np.zeros, *, rays=12, sweep=0, jitter_deg=0, shift=0, seed=0):
    """Blocks of a sector. Each degree has a pulse for each of `ticks`, followed by so many trips of listening."""
    rng = np.random.default_rng(seed)
    after = np.roll(np.tile(ticks, rays), shift)
    sent, phase_deg = after.cumsum() - after, code(len(after))
    carrier = np.exp(1j * np.radians(phase_deg + jitter_deg * rng.standard_normal(len(after))))
    line = np.zeros((2, (after.sum() + 4) * TRIP_GATES), np.complex64)  # the receiver's output, gate after gate
    for number, storm in enumerate(storms):
        echo = rain(120, velocity_m_s=storm.velocity, width_m_s=storm.width, zdr_db=storm.zdr_db)
        series = pulses_of(echo, pulses=after.sum(), gates=DEPTH, prt_s=TICK_S, seed=10 * seed + number).iq[sent]
        places = sent[:, None] * TRIP_GATES + storm.km + np.arange(DEPTH)
        line[:, places] += (10 ** (storm.snr_db / 20 - 6) * series * carrier[:, None, None]).transpose(1, 0, 2)
    line += (np.sqrt(NOISE / 2) * rng.standard_normal((2, 2 * line.shape[1]), np.float32)).astype("f4").view("c8")

    records = blank_pulses(len(after))
    records["sequence"], records["sweep"] = np.arange(len(after)), sweep
    records["prt_s"], records["phase_deg"] = np.roll(after, 1) * TICK_S, phase_deg
    records["time_ns"] = np.rint((1 + 20 * sweep + sent * TICK_S) * 1e9)
    records["azimuth_deg"], records["elevation_deg"] = (sent + 0.5) / sum(ticks), 0.5
    radar = RADAR.model_copy(update={"prt_scheme": "dual" if len(set(ticks)) > 1 else None})
    blocks = []
    for run in np.split(np.arange(len(after)), np.flatnonzero(np.diff(after)) + 1):
        gates = Gates(count=int(after[run[0]] * TRIP_GATES - 2), first_m=GATE_M, spacing_m=GATE_M)
        iq = line[:, sent[run, None] * TRIP_GATES + 1 + np.arange(gates.count)].transpose(1, 0, 2)
        blocks.append(PulseBlock(radar, gates, records[run], np.ascontiguousarray(iq)))
    return blocks
