"""The quality stage: each ray again with first indexes, one ray late, and then each sweep with final ones."""

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.fields import FLAG_MASKS
from pipeline.model.rays import MAX_SWEEP_GATES, End, Message, Ray, Revision
from pipeline.model.stage import Counts
from pipeline.quality.assess import Assessor, can_assess, with_settings
from pipeline.quality.final import Due, finish
from pipeline.quality.gathering import Gathering
from pipeline.quality.indexes import INDEXES
from pipeline.quality.neighbours import HeldSweep, Look
from pipeline.quality.products import products
from pipeline.quality.profiles import Smoother, power_field
from pipeline.quality.volume import Plan, VolumeStore
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

MAX_BACKLOG = 16  # sweeps
_FLAG_BITS = len(FLAG_MASKS)


class QualityStage:
    def __init__(self, settings: Settings, *, immediate: bool = True, patient: bool = False, plan: Plan = ()) -> None:
        """Without `immediate`, only final sweeps come out. If `patient`, they are made only in calls of `work`."""
        self.counts: Counts = Counter()
        self._settings, self._immediate, self._patient = settings, immediate, patient
        self._store = VolumeStore(settings.quality, plan)
        self._open: _OpenSweep | None = None
        self._volume_start_ns: int | None = None
        self._expected_rays = 360  # then as many as the sweep before had
        self._warned = False
        self.backlog: deque[Iterator[Message | None]] = deque()

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, Ray):
            return self._push_ray(message) + self._catch_up(everything=False)
        if not isinstance(message, End):
            return []
        results = self._close_sweep(message.revision)
        if message.of == "sweep":
            return [*results, *self._catch_up(everything=False), message]
        self._queue(self._store.end_volume())
        self.backlog.append(iter([message]))  # behind the volume's sweeps
        if message.of == "stream":
            self._store = VolumeStore(self._settings.quality)
        return results + self._catch_up(everything=message.of == "stream")

    def flush(self) -> list[Message]:
        results = self._close_sweep()
        self._queue(self._store.overdue(math.inf))
        return results + self._catch_up(everything=True)

    def work(self) -> list[Message]:
        """One slice of the backlog, which must not be empty."""
        result = next(self.backlog[0])
        if result is None:
            return []
        self.backlog.popleft()
        return [result]

    def _queue(self, sweeps: list[Due]) -> None:
        self.backlog.extend(finish(due, self._settings) for due in sweeps)

    def _catch_up(self, *, everything: bool) -> list[Message]:
        results = []
        while len(self.backlog) > (MAX_BACKLOG if self._patient and not everything else 0):
            results += self.work()
        return results

    def _push_ray(self, ray: Ray) -> list[Message]:
        results: list[Message] = []
        if self._open is None or not self._open.takes(ray):
            # In a live stream the marks between sweeps can be shed like anything else.
            results += self._close_sweep()
            if ray.sweep.volume_start_ns != self._volume_start_ns:
                self._queue(self._store.end_volume())
            self._volume_start_ns = ray.sweep.volume_start_ns
            self._open = _OpenSweep(ray, self._expected_rays, self._store.held, self._settings)
            if ray.sweep.radar.beam_width_deg is None and power_field(ray.names) and not self._warned:
                self._warned = True
                log.warning(
                    "no beam-filling indexes: the pulses do not state radar.beam_width_deg; give it as a setting"
                )
        before = self._open.latest
        self._open.add(ray)
        if len(self._open.rays) > 1:
            results += self._first_result(self._open, before, len(self._open.rays) - 2)
        self._queue(self._store.overdue(ray.time_ns))
        return results

    def _first_result(self, sweep: "_OpenSweep", ray: Ray, index: int) -> list[Message]:
        if not self._immediate:
            return []
        ray = sweep.assessed(ray, index)
        with_echo, *flagged = _count_flags(ray.values[0], ray.flags).tolist()
        self.counts["gates",] += with_echo
        for name, count in zip(FLAG_MASKS, flagged, strict=True):
            if count:
                self.counts["gates_flagged", name] += count
        return [ray]

    def _close_sweep(self, revision: Revision | None = None) -> list[Message]:
        if self._open is None:
            return []
        closing, self._open = self._open, None
        self._expected_rays = len(closing.rays)
        last = self._first_result(closing, closing.latest, len(closing.rays) - 1)
        sweep = closing.rays.sweep(revision)
        self._queue(self._store.add(sweep, HeldSweep(sweep.info, closing.looks) if closing.looks else None))
        return last


class _OpenSweep:
    def __init__(self, first: Ray, expected_rays: int, held: list[HeldSweep], settings: Settings) -> None:
        self._info, self._names, self._settings = first.sweep, first.names, settings
        self._most_rays = MAX_SWEEP_GATES / self._info.gates.count
        self.rays = Gathering(first, min(expected_rays, int(self._most_rays)))
        self.latest = first
        self.looks: list[Look] = []
        usable = can_assess(self._info, self._names)
        self._published_info = with_settings(self._info, settings.quality) if usable else self._info
        self._smoother = Smoother(self._info, self._names, settings.quality) if usable else None
        self._assessor = Assessor(self._info, held, settings.quality)
        self._power = power_field(self._names) or ""

    def takes(self, ray: Ray) -> bool:
        same = (ray.sweep is self._info or ray.sweep == self._info) and ray.names == self._names
        return same and len(self.rays) < self._most_rays

    def add(self, ray: Ray) -> None:
        self.rays.add(ray)
        self.latest = ray
        if self._smoother:
            self.looks.append(Look.of(self._info, ray.azimuth_deg, ray.elevation_deg, self._smoother(ray.__getitem__)))

    def assessed(self, ray: Ray, index: int) -> Ray:
        """A copy of the ray that came at `index`, with its first indexes and its products."""
        fields, flags = dict(zip(ray.names, ray.values, strict=True)), ray.flags.copy()
        if self._smoother:
            look = self.looks[index]
            earlier = (look.side(self.looks[k]) for k in range(index - 1, max(index - 200, -1), -1))
            before = next((side for side in earlier if abs(side.distance_deg) >= self._assessor.nearest_deg), None)
            after = look.side(self.looks[index + 1]) if index + 1 < len(self.looks) else None
            fields.update(
                zip(INDEXES, self._assessor(look, before, after, fields[self._power].copy(), flags), strict=True)
            )
        fields |= products(fields, flags, self._info, self._settings)
        values = np.array(list(fields.values()), np.float32)
        return replace(ray, sweep=self._published_info, names=tuple(fields), values=values, flags=flags)


@kernel
def _count_flags(field: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The gates that have a value, then those of them with each flag."""
    counts = np.zeros(1 + _FLAG_BITS, np.int64)
    marks = np.empty(len(flags), np.uint16)
    for g in range(len(flags)):
        marks[g] = 0 if np.isnan(field[g]) else flags[g] << 1 | 1
    for bit in range(len(counts)):
        mask, total = np.uint16(1 << bit), np.int32(0)
        for g in range(len(marks)):
            total = np.int32(total + ((marks[g] & mask) != 0))
        counts[bit] = total
    return counts
