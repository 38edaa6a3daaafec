"""What an imperfect encoder, clock and writer make of the true pulses."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pipeline.model.pulses import PulseBlock
from pipeline.settings.schema import Simulator

WILD_DEG = (5.0, 355.0)  # how far a glitch throws the azimuth
SHORT_PULSES = 0.1  # the share that lacks some gates


def as_recorded(true: np.ndarray, faults: Simulator, rng: np.random.Generator) -> np.ndarray:
    """The records of one sweep."""
    pulses = true.copy()
    _read_encoder(pulses, faults, rng)
    if faults.clock_tick_s:
        pulses["time_ns"] -= pulses["time_ns"] % max(1, round(faults.clock_tick_s * 1e9))
    if faults.fixed_angles != "stated":
        pulses["fixed_angle_deg"] = 0 if faults.fixed_angles == "zero" else np.nan
    if faults.wrap_elevation:
        for name in ("elevation_deg", "fixed_angle_deg"):
            pulses[name] %= 360
    if faults.marks != "all":
        pulses["markers"] = 0
        pulses["volume"] = -1
    if faults.marks == "none":
        pulses["sweep"] = -1
    return pulses


def _read_encoder(pulses: np.ndarray, faults: Simulator, rng: np.random.Generator) -> None:
    read_at = np.arange(len(pulses)) // faults.encoder_pulses * faults.encoder_pulses
    azimuth_deg, elevation_deg = pulses["azimuth_deg"], pulses["elevation_deg"]
    if faults.encoder_step_deg:
        for angles_deg in (azimuth_deg, elevation_deg):
            angles_deg[:] = np.rint(angles_deg / faults.encoder_step_deg) * faults.encoder_step_deg
    if faults.encoder_glitches:
        wild = rng.random(len(pulses)) < faults.encoder_glitches
        azimuth_deg[wild] = (azimuth_deg[wild] + rng.uniform(*WILD_DEG, wild.sum())) % 360
    azimuth_deg[:] = azimuth_deg[read_at]
    elevation_deg[:] = elevation_deg[read_at]
    if faults.encoder_dropouts:
        azimuth_deg[rng.random(len(pulses)) < faults.encoder_dropouts] = np.nan


def with_ragged_gates(block: PulseBlock, most_lacking: int, rng: np.random.Generator) -> Iterator[PulseBlock]:
    """The block, cut wherever the number of gates changes."""
    if not most_lacking:
        yield block
        return
    lacking = np.where(rng.random(len(block)) < SHORT_PULSES, rng.integers(1, most_lacking + 1, len(block)), 0)
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(lacking)) + 1).tolist(), len(block)]):
        count = max(1, block.gates.count - int(lacking[start]))
        part = block[start:stop]
        yield replace(part, gates=block.gates.model_copy(update={"count": count}), iq=part.iq[:, :, :count])
