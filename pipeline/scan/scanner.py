"""Blocks of pulses in; the starts of sweeps, their dwells, and their ends out. It never looks at a sample."""

import math
from typing import Literal

from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import Counts
from pipeline.scan.continuity import SWEEP, VOLUME
from pipeline.scan.dwells import Dwell, DwellCutter
from pipeline.scan.sweeps import Event, SweepTracker
from pipeline.settings.schema import Settings


class Scanner:
    def __init__(self, settings: Settings, counts: Counts) -> None:
        self.cutter = DwellCutter(settings, counts)
        self._tracker = SweepTracker(settings.rays, settings.integrator.range_gates, counts)

    def push(self, block: PulseBlock) -> list[Event]:
        return self._track(self.cutter.push(block))

    def flush(self, what: Literal["sweep", "volume", "stream"]) -> list[Event]:
        events = self._track(self.cutter.flush(end_of_stream=what == "stream"))
        return events + self._tracker.flush(SWEEP if what == "sweep" else VOLUME)

    def oldest_label(self) -> float:
        """The least `published_ns` of the pulses that are still held."""
        held = [self.cutter.pending(), *(dwell.pulses for dwell in self._tracker.held())]
        return min((pulses["published_ns"].item(0) for pulses in held if len(pulses)), default=math.inf)

    def _track(self, dwells: list[Dwell]) -> list[Event]:
        return [event for dwell in dwells for event in self._tracker.push(dwell)]
