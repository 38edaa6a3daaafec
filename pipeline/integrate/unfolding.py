"""Sweeps whose rays are made of two: one of long periods for the power, and one of short periods for the velocity."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from pipeline.cleaning.cleaner import Cleaner
from pipeline.integrate.sweep import SweepProcessor
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.rays import Ray, Revision, SweepInfo
from pipeline.scan.sweeps import SweepStart
from pipeline.schemes.trips.batch import Batches, is_batch, shows_two_periods
from pipeline.schemes.trips.surveillance import Surveillance, joined, regridded
from pipeline.settings.schema import Settings

MOST_WAITING = 3  # dwells; a cycle of batch mode is over by then
STALE_RAYS = 2  # for how many narrower rays the long periods of a cycle serve


class Processor(Protocol):
    def ray(self, dwell: Dwell) -> Ray | None: ...

    def revised(self, of_scan: Revision | None) -> Revision | None: ...


def processor_for(
    start: SweepStart, dwells: list[Dwell], settings: Settings, cleaner: Cleaner, before: Surveillance | None
) -> Processor:
    """From a sweep's first dwells. `before` is the sweep just ended, if that had long periods."""
    if is_batch(dwells):
        return BatchMode(start, dwells, settings, cleaner)
    if before and settings.trips.unfold == "auto" and before.serves(dwells[0], start.fixed_angle_deg):
        return SplitCut(start, dwells[0], settings, cleaner, before)
    return SweepProcessor(start, dwells[0], settings, cleaner)


def can_choose(dwells: list[Dwell]) -> bool:
    """Whether these first dwells of a sweep show which processor it needs."""
    return dwells[0].radar.prt_scheme != "dual" or len(dwells) >= MOST_WAITING or shows_two_periods(dwells)


class SplitCut:
    """The Doppler half."""

    def __init__(
        self, start: SweepStart, first: Dwell, settings: Settings, cleaner: Cleaner, surveillance: Surveillance
    ) -> None:
        self._surveillance = surveillance
        self._short = SweepProcessor(start, first, settings, cleaner, surveillance)
        self._info = self._short.info.model_copy(update={"gates": surveillance.gates})

    def ray(self, dwell: Dwell) -> Ray | None:
        short = self._short.ray(dwell)
        if short is None:
            return None
        long = self._surveillance.nearest(short.azimuth_deg)
        if long is None or "SNRH" not in short.names:
            return regridded(short, self._info)
        return joined(long, short, self._info, coded=self._short.unfolds)

    def revised(self, of_scan: Revision | None) -> Revision | None:
        return of_scan


class BatchMode:
    """Each ray stands alone, under a rectangular window, as the periods change within it."""

    def __init__(self, start: SweepStart, dwells: list[Dwell], settings: Settings, cleaner: Cleaner) -> None:
        integrator = settings.integrator.model_copy(update={"window": "rectangular"})
        self._settings = settings.model_copy(update={"integrator": integrator})
        self._start, self._cleaner = start, cleaner
        self._batches = Batches(dwells)
        self._unfolds = settings.trips.unfold == "auto"
        self._short: SweepProcessor | None = None
        self._long: SweepProcessor | None = None
        self._info: SweepInfo | None = None
        self._last_long: Ray | None = None
        self._age = 0  # of that, in rays
        first_long = next((long for long, _ in map(self._batches.parts, dwells) if long), None)
        self._long_gates = first_long and first_long.gates.averaged(settings.integrator.range_gates)

    def ray(self, dwell: Dwell) -> Ray | None:
        long_part, short_part = self._batches.parts(dwell)
        self._age += 1
        if long_part and self._unfolds:
            self._long = self._long or SweepProcessor(self._start, long_part, self._settings, Cleaner(self._settings))
            self._last_long, self._age = self._whole(self._long.ray(long_part), dwell), 0
        if short_part is None:
            return None
        self._short = self._short or SweepProcessor(self._start, short_part, self._settings, self._cleaner)
        short = self._whole(self._short.ray(short_part), dwell)
        if short is None or not self._unfolds or "SNRH" not in short.names:
            return short
        if self._info is None:
            gates = self._long.info.gates if self._long else self._long_gates or short.sweep.gates
            self._info = short.sweep.model_copy(update={"gates": gates})
        long = self._last_long
        if long is None or self._age > STALE_RAYS or long.sweep.gates != self._info.gates:
            return regridded(short, self._info)
        return joined(long, short, self._info, coded=False, is_batch=True)

    def revised(self, of_scan: Revision | None) -> Revision | None:
        return of_scan

    @staticmethod
    def _whole(ray: Ray | None, dwell: Dwell) -> Ray | None:
        """The pulses of the other period were not lost."""
        if ray is None:
            return None
        was_whole = not dwell.incomplete and dwell.pulses["step"].max() == 1
        flags = ray.flags & ~np.uint16(Flag.MISSING_PULSES) if was_whole else ray.flags
        return replace(ray, flags=flags, pulses=len(dwell.pulses))
