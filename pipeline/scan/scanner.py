"""Blocks of pulses in; the starts of sweeps, their dwells, and their ends out."""

import copy
import logging
import math
from typing import Literal

from pipeline.model.dwell import SWEEP, VOLUME, Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import Counts
from pipeline.scan.dwells import DwellCutter
from pipeline.scan.findings import WORDS
from pipeline.scan.rests import RestGrouper
from pipeline.scan.sweeps import Event, SweepTracker
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)


class Scanner:
    def __init__(self, settings: Settings, counts: Counts, *, quiet: bool = False) -> None:
        self._cutter = DwellCutter(settings, counts)
        self._rests = RestGrouper(settings.rays.sweep_tolerance_deg, counts)
        self._tracker = SweepTracker(settings.rays, settings.integrator.range_gates, counts)
        self._quiet = quiet
        self._told = 0

    def push(self, block: PulseBlock) -> list[Event]:
        return self._track(self._cutter.push(block))

    def flush(self, what: Literal["sweep", "volume", "stream"]) -> list[Event]:
        events = self._track(self._cutter.flush(end_of_stream=what == "stream"))
        events += [event for dwell in self._rests.flush() for event in self._tracker.push(dwell)]
        return events + self._tracker.flush(SWEEP if what == "sweep" else VOLUME)

    def note_last_sent(self, sequence: int) -> None:
        """Count the pulses that were shed at the very end of a stream."""
        self._cutter.queue.note_last_sent(sequence)

    def oldest_label(self) -> float:
        """The least `published_ns` of the pulses that are still held."""
        dwells = self._rests.held + self._tracker.held()
        held = [self._cutter.queue.held(), *(dwell.pulses for dwell in dwells)]
        return min((pulses["published_ns"].item(0) for pulses in held if len(pulses)), default=math.inf)

    def fork(self) -> "Scanner":
        """A copy that goes on from here, and tells what it finds."""
        twin = copy.deepcopy(self)
        twin._quiet = False
        return twin

    def _track(self, dwells: list[Dwell]) -> list[Event]:
        if self._cutter.findings != self._told:
            self._tell(self._cutter.findings)
        return [event for cut in dwells for dwell in self._rests.push(cut) for event in self._tracker.push(dwell)]

    def _tell(self, findings: int) -> None:
        for bit, words in WORDS.items():
            if bit & findings & ~self._told and not self._quiet:
                log.warning("%s", words, extra={"unlimited": True})
        self._told = findings
