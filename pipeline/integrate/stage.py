"""The integrate stage: pulses in, rays of moments out."""

import logging
from collections import Counter
from dataclasses import replace

from pipeline.cleaning.cleaner import Cleaner
from pipeline.integrate.unfolding import Processor, can_choose, processor_for
from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Radar
from pipeline.model.rays import End, Message, Ray
from pipeline.model.stage import Counts
from pipeline.moments.availability import lacking
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.schemes.trips.surveillance import Surveillance
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)


class IntegrateStage:
    def __init__(self, settings: Settings) -> None:
        self.counts: Counts = Counter()
        self._settings = settings
        self._scanner = Scanner(settings, self.counts)
        self._cleaner = Cleaner(settings)
        self._start: SweepStart | None = None  # of a sweep that has yet to give a ray
        self._first_dwells: list[Dwell] = []  # of that sweep, until they show its scheme
        self._sweep: Processor | None = None
        self._surveillance: Surveillance | None = None  # this sweep's rays, if the next may need them
        self._told: set[str] = set()
        self._next_settings: Settings | None = None
        self._is_reconfigured = False  # the scanner keeps the first settings
        self._radars: tuple[Radar, Radar | None, Radar] | None = None  # a dwell's two, and what the settings make of it

    def reconfigure(self, settings: Settings) -> None:
        """From the next sweep on. What acts on the scan itself, such as `rays`, stays as it was."""
        self._next_settings = settings

    def under_settings(self, dwell: Dwell) -> Dwell:
        """With the site and calibration of the settings that are now in force."""
        if not self._is_reconfigured or dwell.stated_radar is None:
            return dwell
        if not (self._radars and self._radars[0] is dwell.radar and self._radars[1] is dwell.stated_radar):
            radar = dwell.stated_radar.overridden(self._settings.radar, self._settings.calibration)
            radar = radar.model_copy(update={"prt_scheme": dwell.radar.prt_scheme})
            is_same = self._radars is not None and radar == self._radars[2]
            self._radars = (dwell.radar, dwell.stated_radar, self._radars[2] if self._radars and is_same else radar)
        return replace(dwell, radar=self._radars[2])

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
                results += self._rays(self.under_settings(event))
                continue
            results += self._first_rays()
            if isinstance(event, SweepStart):
                self._start = event
                self._take_new_settings()
            elif event.of == "sweep" and self._sweep:
                results.append(End("sweep", revision=self._sweep.revised(event.revision)))
            else:
                results.append(event)
        return results

    def _take_new_settings(self) -> None:
        if self._next_settings:
            self._settings = self._next_settings
            self._next_settings = None
            self._is_reconfigured = True
            self._radars = None
            self._cleaner = Cleaner(self._settings)
            self._surveillance = None

    def _rays(self, dwell: Dwell) -> list[Ray]:
        if self._start is not None:
            self._first_dwells.append(dwell)
            return self._first_rays() if can_choose(self._first_dwells) else []
        assert self._sweep is not None
        ray = self._sweep.ray(dwell)
        if ray is None:
            self.counts["pulses_skipped", "short_dwell"] += len(dwell.pulses)
            return []
        if self._surveillance:
            self._surveillance.add(ray)
        elif self._settings.trips.unfold == "auto" and Surveillance.may_begin_with(ray):
            self._surveillance = Surveillance(ray)
        return [ray]

    def _first_rays(self) -> list[Ray]:
        dwells, self._first_dwells = self._first_dwells, []
        if self._start is None or not dwells:
            return []
        self._begin(self._start, dwells)
        return [ray for dwell in dwells for ray in self._rays(dwell)]

    def _begin(self, start: SweepStart, dwells: list[Dwell]) -> None:
        first = dwells[0]
        if start.number == 0:
            self._cleaner = Cleaner(self._settings)
            self._surveillance = None
        self._sweep = processor_for(start, dwells, self._settings, self._cleaner, self._surveillance)
        self._start = self._surveillance = None
        for setting, names in lacking(first.radar, self._settings).items():
            if setting not in self._told:
                self._told.add(setting)
                log.warning("no %s: the pulses do not state %s; give it as a setting", ", ".join(names), setting)
