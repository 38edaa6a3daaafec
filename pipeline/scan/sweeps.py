"""Grouping dwells into sweeps and volumes, from stated edges where there are any and from the angles otherwise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.rays import End, Mode
from pipeline.model.stage import Counts
from pipeline.scan.antenna import AZIMUTH, ELEVATION, STILL
from pipeline.scan.continuity import GAP, JUMP_DEG, NO_EDGE, SWEEP, VOLUME
from pipeline.scan.dwells import Dwell
from pipeline.settings.schema import Rays

SETTLING_RAYS = 5
SETTLED_DEG = 0.05  # the most that the fixed angle may drift over those
OVERLAP_DEG = 20.0  # how far a sweep may run past a full turn
STILL_RAYS = 360
MAX_SWEEP_GATES = 4_000_000  # of output; bounds memory and message size
MAX_VOLUME_SWEEPS = 100

_MODES: dict[int, Mode] = {AZIMUTH: "ppi", ELEVATION: "rhi", STILL: "still"}


class SweepStart(NamedTuple):
    mode: Mode
    fixed_angle_deg: float
    start_ns: int
    volume_start_ns: int
    number: int
    volume: int


Event = SweepStart | Dwell | End


@dataclass(slots=True)
class _Open:
    axis: int
    forward: bool
    across_deg: float  # the running mean of the angle that should stay fixed
    position_deg: float
    max_rays: int
    rays: int = 0
    travelled_deg: float = 0.0


class SweepTracker:
    """Dwells that do not fit the open sweep are held until it is clear whether they begin the next."""

    def __init__(self, settings: Rays, range_gates: int, counts: Counts) -> None:
        self._tolerance_deg = settings.sweep_tolerance_deg
        self._range_gates = range_gates
        self._counts = counts
        self._sweep: _Open | None = None
        self._overlap: list[Dwell] = []  # past a full turn
        self._strays: list[Dwell] = []  # off the sweep's angle or direction
        self._carried = NO_EDGE  # from dwells that were dropped
        self._endless = False  # the antenna circles at one angle, so overlap need not be waited for
        self._volume: list[tuple[Mode, float, float]] = []  # mode, fixed angle and PRT of each sweep
        self._volume_start_ns = 0
        self._events: list[Event] = []

    def push(self, dwell: Dwell) -> list[Event]:
        self._events = []
        self._carried = max(self._carried, dwell.opens)
        if self._carried >= SWEEP:
            self._close(self._carried)
        if dwell.usable:
            dwell.opens, self._carried = self._carried, NO_EDGE
            self._place(dwell)
        else:
            self._carried = max(self._carried, GAP)
        if dwell.closes:
            self._close(dwell.closes)
        return self._events

    def flush(self, edge: int) -> list[Event]:
        self._events = []
        self._close(edge)
        return self._events

    def held(self) -> list[Dwell]:
        return self._overlap + self._strays

    def _place(self, dwell: Dwell) -> None:
        sweep = self._sweep
        if sweep is None or sweep.rays >= sweep.max_rays:
            self._begin([dwell])
        elif not self._fits(sweep, dwell):
            self._hold_stray(dwell)
        elif sweep.axis == STILL or sweep.travelled_deg + _advance_deg(sweep, dwell) < 360 - 1e-3:
            # The antenna is back, so the strays were a wobble.
            wobble = [stray for stray in self._strays if _same_motion(sweep, stray)]
            if self._strays:
                self._skip([stray for stray in self._strays if not _same_motion(sweep, stray)])
                self._strays, dwell.opens = [], GAP
            for member in (*wobble, dwell):
                self._add(sweep, member)
        else:
            self._overlap.append(dwell)
            past_deg = abs(math.remainder(dwell.position_deg - self._overlap[0].position_deg, 360))
            if self._endless or past_deg > OVERLAP_DEG or self._overlap[0].opens >= GAP:
                first, self._overlap = self._overlap, []
                self._begin(first)
                self._endless = True

    def _fits(self, sweep: _Open, dwell: Dwell) -> bool:
        if not _same_motion(sweep, dwell):
            return False
        if sweep.axis == STILL or dwell.pulses["states_sweeps"].item(0):
            return True
        return abs(math.remainder(_across_deg(dwell) - sweep.across_deg, 360)) <= self._tolerance_deg

    def _hold_stray(self, dwell: Dwell) -> None:
        self._strays.append(dwell)
        self._skip(self._strays[:-SETTLING_RAYS])
        self._strays = self._strays[-SETTLING_RAYS:]
        self._strays[0].opens = max(self._strays[0].opens, GAP)
        if len(self._strays) == SETTLING_RAYS:
            self._begin_if_settled()

    def _begin_if_settled(self) -> None:
        strays = self._strays
        if len({(stray.axis, stray.rate_deg_s > 0) for stray in strays}) > 1:
            return
        drift_deg = math.remainder(_across_deg(strays[-1]) - _across_deg(strays[0]), 360)
        if abs(drift_deg) <= SETTLED_DEG or strays[0].axis == STILL:
            self._skip(self._overlap)
            self._strays, self._overlap, self._endless = [], [], False
            self._begin(strays)

    def _begin(self, dwells: list[Dwell]) -> None:
        self._end_sweep()
        first = dwells[0]
        pulse = first.pulses[0]
        across_deg = _across_deg(dwells[-1])
        stated_deg = float(pulse["fixed_angle_deg"])
        # Writers that know no fixed angle often leave a zero.
        plausible = abs((stated_deg - across_deg + 180) % 360 - 180) <= (1.0 if stated_deg else 0.1)
        fixed_deg = round(stated_deg if plausible and abs(stated_deg) <= 360 else across_deg, 3)
        mode, prt_s = _MODES[first.axis], float(pulse["prt_s"])
        repeats = any(
            mode == seen_mode and abs(fixed_deg - seen_deg) < 0.1 and math.isclose(prt_s, seen_s, rel_tol=0.01)
            for seen_mode, seen_deg, seen_s in self._volume
        )
        if (repeats and not pulse["states_volumes"]) or len(self._volume) >= MAX_VOLUME_SWEEPS:
            self._end_volume()
        start_ns = int(pulse["time_ns"])
        if not self._volume:
            self._volume_start_ns = start_ns
        number, volume = len(self._volume), max(0, int(pulse["volume"]))
        self._events.append(SweepStart(mode, fixed_deg, start_ns, self._volume_start_ns, number, volume))
        self._volume.append((mode, fixed_deg, prt_s))

        max_rays = MAX_SWEEP_GATES // max(1, first.gates.count // self._range_gates)
        max_rays = min(max_rays, STILL_RAYS if first.axis == STILL else 40_000)
        self._sweep = _Open(first.axis, first.rate_deg_s > 0, across_deg, first.position_deg, max_rays)
        for dwell in dwells:
            self._add(self._sweep, dwell)

    def _add(self, sweep: _Open, dwell: Dwell) -> None:
        sweep.rays += 1
        sweep.travelled_deg += _advance_deg(sweep, dwell)
        sweep.position_deg = dwell.position_deg
        if not dwell.pulses["states_sweeps"].item(0):
            sweep.across_deg += math.remainder(_across_deg(dwell) - sweep.across_deg, 360) / sweep.rays
        self._events.append(dwell)

    def _close(self, edge: int) -> None:
        if len(self._strays) > 1:
            self._begin_if_settled()
        if self._sweep is not None:
            for dwell in self._overlap:
                self._add(self._sweep, dwell)
        self._skip(self._strays)
        self._strays, self._overlap, self._endless = [], [], False
        self._end_sweep()
        if edge == VOLUME:
            self._end_volume()

    def _end_sweep(self) -> None:
        if self._sweep is not None:
            self._sweep = None
            self._events.append(End("sweep"))

    def _end_volume(self) -> None:
        if self._volume:
            self._volume = []
            self._events.append(End("volume"))

    def _skip(self, dwells: list[Dwell]) -> None:
        for dwell in dwells:
            self._counts["pulses_skipped", "between_sweeps"] += len(dwell.pulses)


def _same_motion(sweep: _Open, dwell: Dwell) -> bool:
    return dwell.axis == sweep.axis and (dwell.rate_deg_s > 0) == sweep.forward


def _advance_deg(sweep: _Open, dwell: Dwell) -> float:
    """A jump backwards counts as most of a turn, so a sector that starts over is a new sweep."""
    change_deg = (dwell.position_deg - sweep.position_deg) * (1 if sweep.forward else -1)
    return (change_deg + JUMP_DEG) % 360 - JUMP_DEG


def _across_deg(dwell: Dwell) -> float:
    return _mean_deg(dwell.pulses, AZIMUTH if dwell.axis == ELEVATION else ELEVATION)


@kernel
def _mean_deg(pulses: np.ndarray, axis: int) -> float:
    first_deg, total_deg = float(pulses[0]["angle_deg"][axis]), 0.0
    for pulse in pulses:
        change_deg = pulse["angle_deg"][axis] - first_deg
        total_deg += change_deg - 360 * np.rint(change_deg / 360)  # an RHI may point north
    mean_deg = first_deg + total_deg / len(pulses)
    return mean_deg % 360 if axis == AZIMUTH else mean_deg
