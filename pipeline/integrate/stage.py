"""The integrate stage: pulses in, rays of moments out."""

import logging
from collections import Counter

from pipeline.cleaning.cleaner import Cleaner
from pipeline.integrate.sweep import SweepProcessor
from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End, Message, Ray
from pipeline.model.stage import Counts
from pipeline.moments.availability import lacking
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)


class IntegrateStage:
    def __init__(self, settings: Settings) -> None:
        self.counts: Counts = Counter()
        self._settings = settings
        self._scanner = Scanner(settings, self.counts)
        self._cleaner = Cleaner(settings)
        self._start: SweepStart | None = None  # of a sweep whose first dwell is yet to come
        self._sweep: SweepProcessor | None = None
        self._told: set[str] = set()

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, PulseBlock):
            return self.take(self._scanner.push(message))
        if not isinstance(message, End):
            return []
        if message.last_sequence is not None:
            self._scanner.note_last_sent(message.last_sequence)
        results = self.take(self._scanner.flush(message.of))
        if message.of == "stream":
            results.append(End("stream"))
        return results

    def flush(self) -> list[Message]:
        return self.take(self._scanner.flush("sweep"))

    def take(self, events: list[Event]) -> list[Message]:
        """The work behind the scanner, for callers that run their own."""
        results: list[Message] = []
        for event in events:
            if isinstance(event, Dwell):
                results += self._rays(event)
            elif isinstance(event, SweepStart):
                self._start = event
            elif event.of == "sweep" and self._sweep:
                results.append(End("sweep", revision=self._sweep.revised(event.revision)))
            else:
                results.append(event)
        return results

    def _rays(self, dwell: Dwell) -> list[Ray]:
        if self._start is not None:
            self._begin(self._start, dwell)
        assert self._sweep is not None
        if ray := self._sweep.ray(dwell):
            return [ray]
        self.counts["pulses_skipped", "short_dwell"] += len(dwell.pulses)
        return []

    def _begin(self, start: SweepStart, first: Dwell) -> None:
        if start.number == 0:
            self._cleaner = Cleaner(self._settings)
        self._sweep = SweepProcessor(start, first, self._settings, self._cleaner)
        self._start = None
        for setting, names in lacking(first.radar, self._settings).items():
            if setting not in self._told:
                self._told.add(setting)
                log.warning("no %s: the pulses do not state %s; give it as a setting", ", ".join(names), setting)
