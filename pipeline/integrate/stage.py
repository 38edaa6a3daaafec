"""The integrate stage: pulses in, rays of moments out."""

import logging
from collections import Counter

from pipeline.cleaning.noise import NoiseEstimator
from pipeline.errors import UnsupportedError
from pipeline.integrate.sweep import SweepProcessor
from pipeline.integrate.values import lacking
from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Radar
from pipeline.model.rays import End, Message
from pipeline.model.stage import Counts
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)


class IntegrateStage:
    def __init__(self, settings: Settings) -> None:
        self.counts: Counts = Counter()
        self._settings = settings
        self._scanner = Scanner(settings, self.counts)
        self._start: SweepStart | None = None
        self._sweep: SweepProcessor | None = None
        source = settings.noise.source
        self._noise = None if source == "calibration" else NoiseEstimator(cautious=source == "auto")
        self._told: set[str] = set()

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, PulseBlock):
            return self.take(self._scanner.push(message))
        if not isinstance(message, End):
            return []
        if message.last_sequence is not None:
            self._scanner.note_last_sent(message.last_sequence)
        return self.take(self._scanner.flush(message.of)) + [End("stream")] * (message.of == "stream")

    def flush(self) -> list[Message]:
        return self.take(self._scanner.flush("sweep"))

    def take(self, events: list[Event]) -> list[Message]:
        """The work behind the scanner, for callers that run their own."""
        results: list[Message] = []
        for event in events:
            if isinstance(event, Dwell):
                if self._start is not None:
                    if self._noise and self._start.number == 0:
                        self._noise.forget()  # volumes then stand alone, and can be processed apart
                    self._sweep, self._start = SweepProcessor(self._start, event, self._settings, self._noise), None
                    self._tell_what_is_missing(self._sweep.info.radar)
                assert self._sweep is not None
                if ray := self._sweep.ray(event):
                    results.append(ray)
                else:
                    self.counts["pulses_skipped", "short_dwell"] += len(event.pulses)
            elif isinstance(event, SweepStart):
                self._start = event
            elif event.of == "sweep" and self._sweep:
                results.append(End("sweep", revision=self._sweep.revised(event.revision)))
            else:
                results.append(event)
        return results

    def _tell_what_is_missing(self, radar: Radar) -> None:
        if radar.polarization == "alternating" and radar.prt_scheme in ("staggered", "dual"):
            raise UnsupportedError("alternating H/V transmission with two PRTs is not supported")
        for setting, names in lacking(radar, self._settings).items():
            if setting not in self._told:
                self._told.add(setting)
                log.warning("no %s: the pulses do not state %s; give it as a setting", ", ".join(names), setting)
