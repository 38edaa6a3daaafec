"""The quality stage: each ray again with first indexes, one ray late, and then each sweep with final ones."""

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator

from pipeline.beam_filling.profiles import power_field
from pipeline.model.fields import FLAG_MASKS
from pipeline.model.rays import End, Message, Ray, Revision
from pipeline.model.stage import Counts
from pipeline.quality.counting import count_gates
from pipeline.quality.final import ReadySweep, finish
from pipeline.quality.open_sweep import Arrival, OpenSweep
from pipeline.quality.store import Plan, VolumeStore
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

MAX_BACKLOG = 16  # sweeps; beyond this, deferred work is done at once, which bounds memory
USUAL_RAYS = 360  # a full turn in steps of 1°: the first guess at the size of a sweep


class QualityStage:
    def __init__(self, settings: Settings, *, immediate: bool = True, deferred: bool = False, plan: Plan = ()) -> None:
        """Without `immediate`, only final sweeps come out. If `deferred`, they are made in calls of `work`."""
        self.counts: Counts = Counter()
        self._settings = settings
        self._immediate = immediate
        self._deferred = deferred
        self._store = VolumeStore(settings.quality, plan)
        self._open: OpenSweep | None = None
        self._volume_start_ns: int | None = None
        self._expected_rays = USUAL_RAYS  # then as many as the sweep before had
        self._warned = False
        self.backlog: deque[Iterator[Message | None]] = deque()
        self._next_settings: Settings | None = None
        self._settings_of: dict[int, Settings] = {}  # by the id of each sweep in the store, those it was scanned under

    def reconfigure(self, settings: Settings) -> None:
        """From the next sweep on."""
        self._next_settings = settings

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

    def _queue(self, sweeps: list[ReadySweep]) -> None:
        for ready in sweeps:
            settings = self._settings_of.pop(id(ready.sweep))
            self.backlog.append(finish(ready, settings, live=self._immediate))

    def _catch_up(self, *, everything: bool) -> list[Message]:
        results = []
        may_wait = MAX_BACKLOG if self._deferred and not everything else 0
        while len(self.backlog) > may_wait:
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
            self._take_new_settings()
            held = self._store.held
            self._open = OpenSweep(ray, self._expected_rays, held, self._settings, immediate=self._immediate)
            self._warn_of_no_beam_width(ray)
        before = self._open.latest
        self._open.add(ray)
        results += self._first_result(self._open, before)
        self._queue(self._store.overdue(ray.time_ns))
        return results

    def _take_new_settings(self) -> None:
        if self._next_settings is None:
            return
        if self._next_settings.quality != self._settings.quality:
            # Profiles that were smoothed differently would give false gradients.
            self._queue(self._store.end_volume())
            self._store = VolumeStore(self._next_settings.quality)
        self._settings = self._next_settings
        self._next_settings = None

    def _warn_of_no_beam_width(self, ray: Ray) -> None:
        if ray.sweep.radar.beam_width_deg is None and power_field(ray.names) and not self._warned:
            self._warned = True
            log.warning("no beam-filling indexes: the pulses do not state radar.beam_width_deg; give it as a setting")

    def _first_result(self, sweep: OpenSweep, arrival: Arrival | None) -> list[Message]:
        if arrival is None:
            return []
        ray = sweep.first_result(arrival)
        gates = count_gates(ray)
        self.counts["gates",] += gates.with_echo
        for name, count in zip(FLAG_MASKS, gates.flagged, strict=True):
            if count:
                self.counts["gates_flagged", name] += count
        return [ray]

    def _close_sweep(self, revision: Revision | None = None) -> list[Message]:
        if self._open is None:
            return []
        closing = self._open
        self._open = None
        last = self._first_result(closing, closing.latest)
        sweep, profiles = closing.close(revision)
        self._expected_rays = len(sweep.rays)
        self._settings_of[id(sweep)] = self._settings
        self._queue(self._store.add(sweep, profiles))
        return last
