"""When each pulse is sent, and where the beam truly points."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.model.pulses import Marker, Scan, blank_pulses
from pipeline.settings.schema import Simulator
from producers.simulator.impairments import prt_sequence
from producers.simulator.scans import Leg

REPOSITION_S = 0.25  # without pulses, between sweeps
ROLL_PERIOD_S = 7.0


def true_pulses(
    legs: Sequence[Leg], volumes: int | None, prt_s: float, start_ns: int, extras: Simulator, rng: np.random.Generator
) -> Iterator[tuple[Leg, np.ndarray]]:
    """Each sweep's pulse records, as an ideal encoder and clock would give them."""
    sequence, first_ns, last_leg = 0, start_ns, legs[0]
    for volume in itertools.islice(itertools.count(), volumes):
        for number, leg in enumerate(legs):
            settling_s = extras.settling_s if sequence else 0.0
            duration_s = settling_s + leg.duration_s
            numbers = sequence + np.arange(max(1, round(duration_s / prt_s)))
            prts_s = prt_sequence(numbers, prt_s, extras.scheme, extras.prt_ratio)
            if extras.prt_jitter:
                prts_s = prts_s * rng.uniform(1 - extras.prt_jitter, 1 + extras.prt_jitter, len(prts_s))
            elapsed_s = np.cumsum(prts_s) - prts_s[0] / 2
            count = max(1, int((elapsed_s < duration_s).sum()))

            pulses = blank_pulses(count)
            pulses["sequence"] = numbers[:count]
            pulses["time_ns"] = start_ns + np.rint(elapsed_s[:count] * 1e9).astype(np.int64)
            pulses["prt_s"] = prts_s[:count]
            _point(pulses, leg, last_leg.fixed_deg, elapsed_s[:count] - settling_s, extras)
            if extras.sway_deg:
                roll = 2 * np.pi * (pulses["time_ns"] - first_ns) * 1e-9 / ROLL_PERIOD_S
                pulses["elevation_deg"] += extras.sway_deg * np.sin(roll)
            mark_sweep(pulses, number, volume, is_last=number == len(legs) - 1)
            yield leg, pulses
            sequence, last_leg = sequence + count, leg
            start_ns += round((prts_s[:count].sum() + REPOSITION_S) * 1e9)


def _point(pulses: np.ndarray, leg: Leg, from_deg: float, elapsed_s: np.ndarray, extras: Simulator) -> None:
    """Before time zero the antenna already scans, while it brakes into its fixed angle."""
    travelled_deg = leg.rate_deg_s * elapsed_s
    if extras.hop_deg and leg.rate_deg_s:
        travelled_deg = (np.floor(travelled_deg / extras.hop_deg) + 0.5) * extras.hop_deg
    scanned_deg = leg.start_deg + travelled_deg
    still_to_go = np.minimum(elapsed_s, 0) / extras.settling_s if extras.settling_s else 0.0
    across_deg = leg.fixed_deg + (from_deg - leg.fixed_deg) * still_to_go**2
    pulses["azimuth_deg"] = across_deg if leg.scan == Scan.RHI else scanned_deg % 360
    pulses["elevation_deg"] = scanned_deg if leg.scan == Scan.RHI else across_deg
    pulses["fixed_angle_deg"] = leg.fixed_deg
    pulses["scan"] = leg.scan


def mark_sweep(pulses: np.ndarray, number: int, volume: int, *, is_last: bool) -> None:
    pulses["sweep"] = number
    pulses["volume"] = volume
    pulses["markers"][0] |= int(Marker.SWEEP_START | (0 if number else Marker.VOLUME_START))
    pulses["markers"][-1] |= int(Marker.SWEEP_END | (Marker.VOLUME_END if is_last else 0))
