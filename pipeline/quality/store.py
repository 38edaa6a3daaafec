"""The sweeps that the quality stage holds, and when each has waited long enough for its neighbours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.beam_filling.neighbours import NEAREST_BEAMS, SweepProfiles, candidates, offset_deg
from pipeline.model.rays import Mode, Sweep, SweepInfo
from pipeline.quality.final import ReadySweep
from pipeline.settings.schema import Quality

SAME_ANGLE_DEG = 0.1  # a repeated sweep comes back to within this
CLOSE_BEAMS = 1.1  # a neighbour this close will do, even if a closer one might still come
MAX_SWEEPS = 128  # should the end of a volume never be heard of
ROOM_GATES = 3_000_000  # about 200 MB of waiting sweeps, at 16 fields
PROFILE_GATES_PER_GATE = 3  # a gate of a profile takes a third of the memory of a gate of a sweep
LEAST_ROOM_GATES = 700_000  # so that a sweep or two can always wait, however many profiles there are
LONGEST_TIMEOUT_S = 1e9  # as good as for ever, but finite

Plan = Sequence[tuple[Mode, float]]  # the last volume's sweeps, which tell which neighbours to expect


class _Waiting(NamedTuple):
    sweep: Sweep
    own: SweepProfiles
    deadline_ns: int


class VolumeStore:
    """Holds this volume, and those sweeps of the last that it has not scanned again yet."""

    def __init__(self, settings: Quality, plan: Plan = ()) -> None:
        self._settings = settings
        self._current: list[SweepProfiles] = []
        self._earlier: list[SweepProfiles] = []
        self._plan = plan
        self._scanned: list[tuple[Mode, float]] = []
        self._waiting: list[_Waiting] = []

    @property
    def held(self) -> list[SweepProfiles]:
        return self._current + self._earlier

    def add(self, sweep: Sweep, own: SweepProfiles | None) -> list[ReadySweep]:
        """Takes a finished sweep, and gives those that need wait no longer."""
        info = sweep.info
        if info.resumes:
            self._current = self._earlier + self._current
            self._earlier = []
            self._scanned = [*self._plan, *self._scanned]
        self._scanned = [*self._scanned[-MAX_SWEEPS:], (info.mode, info.fixed_angle_deg)]
        if own is None:
            return [ReadySweep(sweep)]
        self._current.append(own)
        self._earlier = [old for old in self._earlier if not _same_angle(info, old.info.mode, old.info.fixed_angle_deg)]
        deadline_ns = int(sweep.rays["time_ns"].max()) + round(min(self._settings.timeout_s, LONGEST_TIMEOUT_S) * 1e9)
        self._waiting.append(_Waiting(sweep, own, deadline_ns))
        if len(self._current) >= MAX_SWEEPS:
            return self.end_volume()
        due = self._finish([self._has_neighbours(waiting.own.info) for waiting in self._waiting])
        return due + self._make_room()

    def _make_room(self) -> list[ReadySweep]:
        """To bound memory, the highest sweeps stop waiting. The latest always may wait."""
        due: list[ReadySweep] = []
        profile_gates = sum(len(held.rays) * held.info.gates.count for held in self._current)
        room_gates = max(ROOM_GATES - profile_gates / PROFILE_GATES_PER_GATE, LEAST_ROOM_GATES)
        while sum(waiting.sweep.flags.size for waiting in self._waiting[:-1]) > room_gates:
            highest = max(self._waiting[:-1], key=lambda waiting: waiting.own.info.fixed_angle_deg)
            due += self._finish([waiting is highest for waiting in self._waiting])
        return due

    def overdue(self, now_ns: float) -> list[ReadySweep]:
        if not self._waiting or now_ns <= self._waiting[0].deadline_ns:
            return []
        return self._finish([now_ns > waiting.deadline_ns for waiting in self._waiting])

    def end_volume(self) -> list[ReadySweep]:
        finished = self.overdue(math.inf)
        if self._scanned:
            self._plan = self._scanned
            self._scanned = []
            self._earlier = self._current
            self._current = []
        return finished

    def _finish(self, ready: list[bool]) -> list[ReadySweep]:
        done = [waiting for waiting, go in zip(self._waiting, ready, strict=True) if go]
        self._waiting = [waiting for waiting, go in zip(self._waiting, ready, strict=True) if not go]
        return [ReadySweep(waiting.sweep, waiting.own, tuple(self._current)) for waiting in done]

    def _has_neighbours(self, info: SweepInfo) -> bool:
        """Whether each side has the sweep that the plan promises or, with no plan, a close one."""
        beam_deg = info.radar.beam_width_deg or math.nan
        reach = self._settings.neighbour_beams
        planned = any(_same_angle(info, *other) for other in self._plan)
        follows_plan = planned and any(_same_angle(self._current[-1].info, *other) for other in self._plan)
        if not follows_plan and self._is_lowest_and_passed(info):
            return True
        sides = candidates(info, self._current, reach, self._settings.max_age_s)
        for sign, side in zip((-1, 1), sides, strict=True):
            wanted_deg = CLOSE_BEAMS * beam_deg
            if planned:
                angles_deg = [angle_deg for mode, angle_deg in self._plan if mode == info.mode]
                offsets = [sign * math.remainder(angle_deg - info.fixed_angle_deg, 360) for angle_deg in angles_deg]
                within = [offset for offset in offsets if NEAREST_BEAMS <= offset / beam_deg <= reach]
                if not within:
                    continue
                wanted_deg = min(within) + SAME_ANGLE_DEG
            if not side or abs(offset_deg(info, side[0].info)) > wanted_deg:
                return False
        return True

    def _is_lowest_and_passed(self, info: SweepInfo) -> bool:
        """Warnings rest on the lowest sweep, so it waits for no lower one, nor for a closer one above it."""
        beam_deg = info.radar.beam_width_deg or math.nan
        offsets_deg = [offset_deg(info, held.info) for held in self._current if held.info.mode == "ppi"]
        if info.mode != "ppi" or min(offsets_deg) <= -NEAREST_BEAMS * beam_deg:
            return False
        return offsets_deg[-1] >= NEAREST_BEAMS * beam_deg


def _same_angle(info: SweepInfo, mode: Mode, angle_deg: float) -> bool:
    return info.mode == mode and abs(math.remainder(angle_deg - info.fixed_angle_deg, 360)) < SAME_ANGLE_DEG
