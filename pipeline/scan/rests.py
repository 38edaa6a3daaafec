"""Sweeps of a beam that rests for each ray: a phased array's positions, or the marked rows of an array file.

Such rays come in any order and at any spacing, and none may be dropped. So a sweep is told by position alone: it ends
when the beam leaves its fixed angle, or goes over the same positions again.
"""

import math
from dataclasses import replace

import numpy as np

from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP, STILL, SWEEP, Dwell
from pipeline.model.stage import Counts
from pipeline.scan.antenna import STILL_NS
from pipeline.scan.dwells import STATED_AXIS
from pipeline.scan.encoder import JUMP_DEG, MOVED_DEG
from pipeline.scan.fixed_angle import FixedAngle
from pipeline.scan.sweeps import opening, overlap_limit_deg

PATIENT_RAYS = 8  # rays, however long, that are given to show a motion
MOST_HELD = 128  # bounds the samples that wait
SAME_POSITION = 0.75  # of the spacing, or of a degree if that is less
FEWEST_HOPPING_PULSES = 48  # fewer than these in all the rests of a run were wild readings
RATE_FOLLOWING = 0.2


class _Sweep:
    def __init__(self, axis: int, rays: list[Dwell]) -> None:
        first, last = _along(rays[0], axis), rays[-1]
        self.axis = axis
        self.fixed = FixedAngle(first)
        self.first = self.last = first
        self.positions_deg: list[float] = []
        self.spacing_deg = abs(self.advance_deg(first, last)) / max(len(rays) - 1, 1)
        self.rate_deg_s = self.rate_between(first, last) if self.spacing_deg <= JUMP_DEG else 0.0

    def position_deg(self, dwell: Dwell) -> float:
        return dwell.angles_deg[ELEVATION if self.axis == ELEVATION else AZIMUTH]

    def advance_deg(self, earlier: Dwell, later: Dwell) -> float:
        return math.remainder(self.position_deg(later) - self.position_deg(earlier), 360)

    def rate_between(self, earlier: Dwell, later: Dwell) -> float:
        # A sweep's first rest is often cut short.
        elapsed_s = max((later.first_ns - earlier.first_ns) * 1e-9, len(later.pulses) * later.prt_s)
        return self.advance_deg(earlier, later) / elapsed_s if elapsed_s > 0 and self.axis != STILL else 0.0

    def has_seen(self, dwell: Dwell) -> bool:
        apart_deg = np.abs((np.array(self.positions_deg) - self.position_deg(dwell) + 180) % 360 - 180)
        return bool(apart_deg.min() < SAME_POSITION * min(self.spacing_deg, 1.0))

    def add(self, dwell: Dwell) -> Dwell:
        """The dwell with this sweep's axis and rate, and its position along that axis.

        Small steps may be those of a turning antenna, so they keep its rate. A beam that hops far has none.
        """
        if self.rate_deg_s and 0 < abs(self.advance_deg(self.last, dwell)) <= JUMP_DEG:
            self.rate_deg_s += RATE_FOLLOWING * (self.rate_between(self.last, dwell) - self.rate_deg_s)
        dwell = replace(dwell, axis=self.axis, rate_deg_s=self.rate_deg_s, position_deg=self.position_deg(dwell))
        self.positions_deg = [*self.positions_deg[-40_000:], dwell.position_deg] if self.axis != STILL else []
        self.fixed.add(dwell)
        self.last = dwell
        return dwell


class RestGrouper:
    """Gives resting dwells their axis, and a sweep edge where one begins. Other dwells pass through."""

    def __init__(self, tolerance_deg: float, counts: Counts) -> None:
        self._tolerance_deg, self._counts = tolerance_deg, counts
        self._sweep: _Sweep | None = None
        self.held: list[Dwell] = []  # a sweep's first rays, until they show its axis; or rays that come again

    def push(self, dwell: Dwell) -> list[Dwell]:
        if not (dwell.rests or self.held or self._sweep):
            return [dwell]
        if not dwell.usable and max(dwell.opens, dwell.closes) < SWEEP:
            return [dwell]
        if not (dwell.rests and dwell.usable):
            return [*self.flush(), dwell]
        done = self.flush() if dwell.opens >= SWEEP else []
        done += self._place(dwell)
        return done + self.flush() if dwell.closes >= SWEEP else done

    def flush(self) -> list[Dwell]:
        done = []
        if self._sweep is None and self.held and not _is_scan(self.held):
            done = [self._demoted(dwell) for dwell in self.held]
            self.held = []
        while self._sweep is None and self.held:
            done += self._begin(self._axis_of(self.held, final=True))
        done += self._release()
        self._sweep = None
        return done

    def _demoted(self, dwell: Dwell) -> Dwell:
        """A single rest is a ray of a still antenna, and a few short ones are nothing."""
        if len(dwell.pulses) >= FEWEST_HOPPING_PULSES:
            return replace(dwell, rests=False)
        self._counts["pulses_skipped", "between_sweeps"] += len(dwell.pulses)
        return replace(dwell, rests=False, usable=False)

    def _place(self, dwell: Dwell) -> list[Dwell]:
        sweep = self._sweep
        if sweep is None:
            self.held.append(dwell)
            return self._begin(self._axis_of(self.held, final=False))
        dwell = _along(dwell, sweep.axis)
        if self._leaves(sweep, dwell):
            done = self._release()
            self._sweep = None
            return done + self._place(opening(dwell, SWEEP))
        if sweep.axis == STILL or not (sweep.has_seen(dwell) and (self.held or dwell.opens >= GAP)):
            return [*self._release(), sweep.add(dwell)]
        self.held.append(dwell)
        if self._is_next_pass(sweep):
            again, self.held, self._sweep = self.held, [], None
            return [done for ray in again for done in self._place(ray)]
        return self._release() if len(self.held) >= MOST_HELD else []

    def _leaves(self, sweep: _Sweep, dwell: Dwell) -> bool:
        if sweep.axis == STILL:  # rows at one spot; hops in both angles at once have no fixed angle to leave
            return _is_row(dwell) and _stated_axis(dwell) != STILL and max(_apart_deg(sweep.first, dwell)) > MOVED_DEG
        return not ((_is_row(dwell) and dwell.states_sweeps) or sweep.fixed.holds(dwell, self._tolerance_deg))

    def _is_next_pass(self, sweep: _Sweep) -> bool:
        """Whether the rays that came again are too many for an overlap."""
        first, last = self.held[0], self.held[-1]
        span_deg = abs(sweep.advance_deg(first, last))
        if _is_row(last) and last.states_sweeps:
            return False
        is_most = 2 * len(self.held) > len(sweep.positions_deg) or len(self.held) >= MOST_HELD
        return span_deg > overlap_limit_deg(last) or (is_most and span_deg >= MOVED_DEG)

    def _axis_of(self, rays: list[Dwell], *, final: bool) -> int | None:
        """None while more rays are needed."""
        first, last = rays[0], rays[-1]
        moves_deg = (_apart_deg(first, ray) for ray in rays)
        turn_deg, rise_deg = next((move for move in moves_deg if max(move) >= MOVED_DEG), _apart_deg(first, last))
        is_long = len(rays) >= PATIENT_RAYS and last.first_ns - first.first_ns > STILL_NS
        has_moved = max(turn_deg, rise_deg) >= MOVED_DEG and _is_scan(rays)
        if not (has_moved or final or is_long or len(rays) >= MOST_HELD):
            return None
        if _is_row(first) and (stated := _stated_axis(first)) is not None:
            return stated
        is_diagonal = not _is_row(first) and min(turn_deg, rise_deg) > MOVED_DEG
        if is_diagonal or max(turn_deg, rise_deg) < MOVED_DEG / 4:
            return STILL
        return AZIMUTH if turn_deg >= rise_deg else ELEVATION

    def _begin(self, axis: int | None) -> list[Dwell]:
        if axis is None:
            return []
        rays, self.held = self.held, []
        self._sweep = sweep = _Sweep(axis, rays)
        first = sweep.add(opening(rays[0], SWEEP))
        return [first, *(done for ray in rays[1:] for done in self._place(ray))]

    def _release(self) -> list[Dwell]:
        """The rays that came again belong to the open sweep after all."""
        held, self.held = self.held, []
        return [self._sweep.add(dwell) for dwell in held] if self._sweep else []


def _along(dwell: Dwell, axis: int) -> Dwell:
    return dwell if dwell.axis == axis else replace(dwell, axis=axis)


def _is_scan(rays: list[Dwell]) -> bool:
    return _is_row(rays[0]) or (len(rays) > 1 and sum(len(ray.pulses) for ray in rays) >= FEWEST_HOPPING_PULSES)


def _is_row(dwell: Dwell) -> bool:
    return bool(dwell.pulses[0]["in_row"])


def _stated_axis(dwell: Dwell) -> int | None:
    return STATED_AXIS.get(dwell.pulses[0]["scan"])


def _apart_deg(first: Dwell, second: Dwell) -> tuple[float, float]:
    turn_deg, rise_deg = (
        abs(math.remainder(b - a, 360)) for a, b in zip(first.angles_deg, second.angles_deg, strict=True)
    )
    return turn_deg, rise_deg
