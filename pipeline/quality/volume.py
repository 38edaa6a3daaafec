"""The sweeps that the quality stage holds, and when each has waited long enough for its neighbours."""

import math
from typing import NamedTuple

from pipeline.model.rays import Sweep, SweepInfo
from pipeline.quality.assess import assess_sweep
from pipeline.quality.neighbours import NEAREST_BEAMS, HeldSweep, candidates, offset_deg
from pipeline.settings.schema import Quality

SAME_ANGLE_DEG = 0.1
CLOSE_BEAMS = 1.1  # a neighbour this close will do, even if a closer one might still come
MAX_SWEEPS = 128  # should the end of a volume never be heard of


class _Waiting(NamedTuple):
    sweep: Sweep
    own: HeldSweep
    deadline_ns: int


class VolumeStore:
    """Holds this volume, and those sweeps of the last that it has not scanned again yet."""

    def __init__(self, settings: Quality) -> None:
        self._settings = settings
        self._current: list[HeldSweep] = []
        self._earlier: list[HeldSweep] = []
        self._plan: list[SweepInfo] = []  # the last volume tells which neighbours to expect
        self._waiting: list[_Waiting] = []

    @property
    def held(self) -> list[HeldSweep]:
        return self._current + self._earlier

    def add(self, sweep: Sweep, own: HeldSweep) -> list[Sweep]:
        self._current.append(own)
        self._earlier = [old for old in self._earlier if not _same_angle(old.info, own.info)]
        deadline_ns = int(sweep.rays["time_ns"].max()) + round(min(self._settings.timeout_s, 1e9) * 1e9)
        self._waiting.append(_Waiting(sweep, own, deadline_ns))
        if len(self._current) >= MAX_SWEEPS:
            return self.end_volume()
        return self._finish([self._has_neighbours(waiting.sweep.info) for waiting in self._waiting])

    def overdue(self, now_ns: float) -> list[Sweep]:
        if not self._waiting or now_ns <= self._waiting[0].deadline_ns:
            return []
        return self._finish([now_ns > waiting.deadline_ns for waiting in self._waiting])

    def end_volume(self) -> list[Sweep]:
        finished = self.overdue(math.inf)
        if self._current:
            self._plan = [sweep.info for sweep in self._current]
            self._earlier, self._current = self._current, []
        return finished

    def _finish(self, ready: list[bool]) -> list[Sweep]:
        done = [waiting for waiting, go in zip(self._waiting, ready, strict=True) if go]
        self._waiting = [waiting for waiting, go in zip(self._waiting, ready, strict=True) if not go]
        return [assess_sweep(waiting.sweep, waiting.own, self._current, self._settings) for waiting in done]

    def _has_neighbours(self, info: SweepInfo) -> bool:
        beam_deg, reach = info.radar.beam_width_deg or math.nan, self._settings.neighbour_beams
        planned = any(_same_angle(info, other) for other in self._plan)
        sides = candidates(info, self._current, reach, self._settings.max_age_s)
        for sign, side in zip((-1, 1), sides, strict=True):
            wanted_deg = CLOSE_BEAMS * beam_deg
            if planned:
                offsets = (sign * offset_deg(info, other) for other in self._plan if other.mode == info.mode)
                within = [offset for offset in offsets if NEAREST_BEAMS <= offset / beam_deg <= reach]
                if not within:
                    continue
                wanted_deg = min(within) + SAME_ANGLE_DEG
            if not side or abs(offset_deg(info, side[0].info)) > wanted_deg:
                return False
        return True


def _same_angle(a: SweepInfo, b: SweepInfo) -> bool:
    return a.mode == b.mode and abs(offset_deg(a, b)) < SAME_ANGLE_DEG
