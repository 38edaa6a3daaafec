"""Grouping dwells into sweeps, from stated edges where there are any and from the angles otherwise."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP, NO_EDGE, STILL, SWEEP, VOLUME, Dwell
from pipeline.model.rays import MAX_SWEEP_GATES, End, Mode, Revision
from pipeline.model.stage import Counts
from pipeline.scan.encoder import JUMP_DEG
from pipeline.scan.fixed_angle import FixedAngle, best_deg, stated_deg
from pipeline.scan.volumes import MAX_SWEEPS, Scanned, VolumeTracker
from pipeline.settings.schema import Rays

SETTLING_RAYS = 5
SETTLED_DEG = 0.05  # the most that the fixed angle may drift over those
SETTLED_AFLOAT_DEG = 0.4  # and on a moving platform
MOST_ARRIVING_RAYS = 30  # an antenna that has not settled after these never will
CLIMBING = 0.04  # degrees across per degree along, from which a sweep's first ray is still on its way
STEEP = 0.15  # and from which such a ray is dropped
SHORTEST_PASS_DEG = 0.9  # a steady pass this long is a sweep, however few its rays; a shorter one is a wobble
OVERLAP_DEG, NUMBERED_OVERLAP_DEG = 20.0, 100.0  # how far a sweep may run past a full turn
STILL_RAYS, MAX_RAYS = 360, 40_000

_MODES: dict[int, Mode] = {AZIMUTH: "ppi", ELEVATION: "rhi", STILL: "still"}


class SweepStart(NamedTuple):
    mode: Mode
    fixed_angle_deg: float  # as far as it is known yet
    start_ns: int
    volume_start_ns: int
    number: int
    volume: int
    resumes: bool = False


Event = SweepStart | Dwell | End


@dataclass(slots=True)
class _Open:
    last: Dwell
    fixed: FixedAngle
    scanned: Scanned
    max_rays: int
    rays: int = 0
    travelled_deg: float = 0.0


def overlap_limit_deg(dwell: Dwell) -> float:
    """A stream that numbers its sweeps is believed for longer."""
    is_numbered = dwell.states_sweeps or dwell.pulses[0]["sweep"] >= 0
    return NUMBERED_OVERLAP_DEG if is_numbered else OVERLAP_DEG


def opening(dwell: Dwell, edge: int) -> Dwell:
    """The dwell with at least this edge before it: a copy, unless it has one already."""
    return dwell if dwell.opens >= edge else replace(dwell, opens=edge)


class SweepTracker:
    """Dwells that do not fit the open sweep are held until it is clear whether they begin the next."""

    def __init__(self, settings: Rays, range_gates: int, counts: Counts) -> None:
        self._tolerance_deg = settings.sweep_tolerance_deg
        self._range_gates = range_gates
        self._counts = counts
        self._sweep: _Open | None = None
        self._overlap: list[Dwell] = []  # past a full turn
        self._strays: list[Dwell] = []  # off the open sweep's angle or direction; without one, on their way to it
        self._carried = NO_EDGE  # from dwells that were dropped
        self._endless = False  # the antenna circles at one angle, so overlap need not be waited for
        self._volume = VolumeTracker()
        self._volume_start_ns = 0
        self._events: list[Event] = []

    def push(self, dwell: Dwell) -> list[Event]:
        self._events = []
        self._carried = max(self._carried, dwell.opens)
        if self._carried >= SWEEP:
            self._close(self._carried)
        if dwell.usable:
            edge, self._carried = self._carried, NO_EDGE
            self._place(opening(dwell, edge))
        else:
            self._carried = max(self._carried, GAP)
        if dwell.closes >= SWEEP:
            self._close(dwell.closes)
        return self._events

    def flush(self, edge: int) -> list[Event]:
        self._events = []
        self._close(edge)
        return self._events

    def held(self) -> list[Dwell]:
        return self._overlap + self._strays

    def _place(self, dwell: Dwell) -> None:
        if self._strays and (dwell.opens >= GAP or not _same_motion(self._strays[-1], dwell)):
            self._begin_if_passed()
        sweep = self._sweep
        if sweep is None:
            self._await_arrival(dwell)
        elif sweep.rays >= sweep.max_rays:
            self._begin([dwell])
        elif dwell.rests:
            self._add(sweep, dwell)  # its edges were found by position
        elif not self._fits(sweep, dwell):
            self._hold_stray(dwell)
        elif dwell.axis == STILL or sweep.travelled_deg + _advance_deg(sweep.last, dwell) < 360 - 1e-3:
            if self._strays:
                self._take_wobble(sweep)
                dwell = dwell if dwell.opens == GAP else replace(dwell, opens=GAP)
            self._add(sweep, dwell)
        else:
            self._hold_overlap(dwell)

    def _fits(self, sweep: _Open, dwell: Dwell) -> bool:
        if not _same_motion(sweep.last, dwell):
            return False
        return dwell.axis == STILL or dwell.states_sweeps or sweep.fixed.holds(dwell, self._tolerance_deg)

    def _take_wobble(self, sweep: _Open) -> None:
        """The antenna is back, so the strays that went its way belong to the sweep."""
        strays, self._strays = self._strays, []
        for stray in strays:
            if _same_motion(sweep.last, stray):
                self._add(sweep, stray)
            else:
                self._skip([stray])

    def _hold_overlap(self, dwell: Dwell) -> None:
        if dwell.opens >= GAP and (not self._overlap or _advance_deg(self._overlap[-1], dwell) > 180):
            self._close(SWEEP)  # the antenna starts over
            self._await_arrival(dwell)
            return
        self._overlap.append(dwell)
        past_deg = abs(math.remainder(dwell.position_deg - self._overlap[0].position_deg, 360))
        if self._endless or past_deg > overlap_limit_deg(dwell):
            dwells, self._overlap = self._overlap, []
            self._begin(dwells)
            self._endless = True

    def _hold_stray(self, dwell: Dwell) -> None:
        self._strays.append(dwell)
        self._skip(self._strays[:-SETTLING_RAYS])
        self._strays = self._strays[-SETTLING_RAYS:]
        if len(_steady_tail(self._strays)) == SETTLING_RAYS:
            self._begin_with_strays(self._strays)

    def _await_arrival(self, dwell: Dwell) -> None:
        """A sweep begins at once, unless its first ray cannot tell its fixed angle."""
        self._strays.append(dwell)
        if len(self._strays) == 1 and not self._may_be_arriving(dwell):
            self._begin_with_strays([dwell])
        elif len(_steady_tail(self._strays)) >= SETTLING_RAYS or len(self._strays) >= MOST_ARRIVING_RAYS:
            self._begin_with_strays(_level_tail(self._strays))

    def _may_be_arriving(self, dwell: Dwell) -> bool:
        if dwell.rests or dwell.axis == STILL:
            return dwell.incomplete and not dwell.rests  # a few pulses show no motion
        if stated_deg(dwell, dwell.across_deg) is not None:
            return _is_steep(dwell)
        if dwell.turns or abs(dwell.pulses[-1]["fixed_angle_deg"]) > 0:  # it states an angle that it has yet to reach
            return True
        before = self._volume.sweeps[-1:] if dwell.states_sweeps or dwell.radar.moves else []
        not_yet_left = any(_scanned(dwell, dwell.across_deg).repeats(sweep) for sweep in before)
        return not_yet_left or _slope(dwell) > CLIMBING

    def _begin_if_passed(self) -> None:
        """The strays end here. They were a sweep if the antenna held its angle, as in a row of a narrow raster."""
        steady = _steady_tail(self._strays)
        is_level = len(steady) > 1 and not any(_is_steep(dwell) for dwell in steady[:-1])
        if is_level and sum(dwell.span_deg for dwell in steady) >= SHORTEST_PASS_DEG:
            self._begin_with_strays(steady if self._sweep else _level_tail(self._strays))

    def _begin_with_strays(self, tail: list[Dwell]) -> None:
        self._skip(self._overlap + self._strays[: -len(tail)])
        self._strays, self._overlap, self._endless = [], [], False
        self._begin([opening(tail[0], GAP), *tail[1:]])

    def _begin(self, dwells: list[Dwell]) -> None:
        self._end_sweep()
        first, pulse = dwells[0], dwells[0].pulses[0]
        scanned = _scanned(first, best_deg(dwells[-1], dwells[-1].across_deg))
        if len(self._volume.sweeps) >= MAX_SWEEPS:
            self._end_volume(by_repeat=False)
        elif not pulse["states_volumes"] and self._volume.is_over_at(scanned, sways=first.radar.moves):
            self._end_volume(by_repeat=True)
        start_ns, number = int(pulse["time_ns"]), len(self._volume.sweeps)
        if not number:
            self._volume_start_ns = start_ns
        resumes = self._volume.add(scanned)
        volume = max(0, int(pulse["volume"]))
        self._events.append(
            SweepStart(scanned.mode, scanned.angle_deg, start_ns, self._volume_start_ns, number, volume, resumes)
        )

        max_rays = MAX_SWEEP_GATES // max(1, first.gates.count // self._range_gates)
        max_rays = min(max_rays, STILL_RAYS if first.axis == STILL else MAX_RAYS)
        self._sweep = _Open(first, FixedAngle(first), scanned, max_rays)
        for dwell in dwells:
            self._add(self._sweep, dwell)

    def _add(self, sweep: _Open, dwell: Dwell) -> None:
        sweep.rays += 1
        sweep.travelled_deg += _advance_deg(sweep.last, dwell)
        sweep.last = dwell
        sweep.fixed.add(dwell)
        sweep.scanned.note_prt(dwell.prt_s)
        self._events.append(dwell)

    def _close(self, edge: int) -> None:
        if self._strays and self._sweep is None:
            self._begin_with_strays(_level_tail(self._strays))
        elif len(steady := _steady_tail(self._strays)) > 1 and len(steady) == len(self._strays):
            self._begin_with_strays(steady)
        elif self._strays:
            self._begin_if_passed()
        if self._sweep is not None:
            for dwell in self._overlap:
                self._add(self._sweep, dwell)
        self._skip(self._strays)
        self._strays, self._overlap, self._endless = [], [], False
        self._end_sweep()
        if edge == VOLUME:
            self._end_volume(by_repeat=False)

    def _end_sweep(self) -> None:
        sweep, self._sweep = self._sweep, None
        if sweep is None:
            return
        final_deg = best_deg(sweep.last, sweep.fixed.measured_deg())
        revision = None if final_deg == sweep.scanned.angle_deg else Revision(fixed_angle_deg=final_deg)
        sweep.scanned.note_final_angle(final_deg)
        self._events.append(End("sweep", revision=revision))

    def _end_volume(self, *, by_repeat: bool) -> None:
        if self._volume.sweeps:
            self._events.append(End("volume"))
        self._volume.end(by_repeat=by_repeat)

    def _skip(self, dwells: list[Dwell]) -> None:
        for dwell in dwells:
            self._counts["pulses_skipped", "between_sweeps"] += len(dwell.pulses)


def _scanned(dwell: Dwell, fixed_deg: float) -> Scanned:
    return Scanned(_MODES[dwell.axis], fixed_deg, dwell.prt_s, dwell.prt_s, int(dwell.pulses[0]["sweep"]))


def _same_motion(first: Dwell, second: Dwell) -> bool:
    same_way = (first.rate_deg_s > 0) == (second.rate_deg_s > 0)
    return same_way and first.axis == second.axis and first.rests == second.rests


def _slope(dwell: Dwell) -> float:
    """Degrees across per degree along. Narrow rays count as wider, or jitter would look steep."""
    return abs(dwell.drift_deg) / max(dwell.span_deg, 1.0)


def _is_steep(dwell: Dwell) -> bool:
    return dwell.turns or _slope(dwell) > STEEP


def _steady_tail(dwells: list[Dwell]) -> list[Dwell]:
    """The last dwells that move alike at one fixed angle."""
    start = len(dwells)
    while start and _same_motion(dwells[start - 1], dwells[-1]):
        dwell = dwells[start - 1]
        drift_deg = abs(math.remainder(dwell.across_deg - dwells[-1].across_deg, 360))
        if drift_deg > (SETTLED_AFLOAT_DEG if dwell.radar.moves else SETTLED_DEG) and dwell.axis != STILL:
            break
        start -= 1
    return dwells[start:]


def _level_tail(dwells: list[Dwell]) -> list[Dwell]:
    """The last dwells that move alike and do not climb steeply; at least one."""
    start = len(dwells) - 1
    while start and _same_motion(dwell := dwells[start - 1], dwells[-1]):
        if _is_steep(dwell):
            break
        start -= 1
    return dwells[start:]


def _advance_deg(earlier: Dwell, later: Dwell) -> float:
    """A jump backwards counts as most of a turn, so a sector that starts over is a new sweep."""
    change_deg = later.position_deg - earlier.position_deg
    forward_deg = change_deg if later.rate_deg_s > 0 else -change_deg
    return (forward_deg + JUMP_DEG) % 360 - JUMP_DEG
