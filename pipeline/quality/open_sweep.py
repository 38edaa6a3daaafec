"""The sweep that is being scanned, and the first results of its rays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.assessing import Assessor, can_assess
from pipeline.beam_filling.neighbours import Pointing, SweepProfiles
from pipeline.beam_filling.profiles import Smoother
from pipeline.model.rays import MAX_SWEEP_GATES, Ray, Revision, Sweep
from pipeline.products.phase import as_rows
from pipeline.products.point_targets import TARGETS
from pipeline.quality.gathering import Gathering
from pipeline.quality.steps import BATCH_GATES, Flagged, Surroundings, assess, prepare, with_index_settings
from pipeline.settings.schema import Settings

SPARE_RAYS = 4  # a sweep often has a ray or two more than the one before


class Arrival(NamedTuple):
    """A ray that waits for the next, which is its neighbour."""

    ray: Ray
    prepared: Flagged
    row: int  # within the sweep


class OpenSweep:
    def __init__(
        self, first: Ray, expected_rays: int, others: Sequence[SweepProfiles], settings: Settings, *, immediate: bool
    ) -> None:
        """`first` only says what the rays are like. It must be added like the rest.

        Without `immediate` there are no first results, and the rays are prepared in batches.
        """
        self._info = first.sweep
        self._names = first.names
        self._settings = settings
        self._most_rays = MAX_SWEEP_GATES / self._info.gates.count
        self._immediate = immediate
        self._batch_rays = 1 + BATCH_GATES // self._info.gates.count
        expected_rays = min(expected_rays, int(self._most_rays))
        self._gathering = Gathering(first, expected_rays, in_one_array=not immediate)
        self._unprepared: list[Pointing] = []  # the latest rays
        self._profiles: SweepProfiles | None = None
        self._assessor: Assessor | None = None
        self._published_info = self._info
        if can_assess(self._info, self._names):
            self._smoother = Smoother(self._info, self._names, settings.quality)
            self._profiles = SweepProfiles(self._info, expected_rays + SPARE_RAYS, live=immediate)
            self._assessor = Assessor(self._profiles, others, settings.quality)
            self._published_info = with_index_settings(self._info, settings.quality)
        self.latest: Arrival | None = None  # stays None without `immediate`

    def takes(self, ray: Ray) -> bool:
        same_sweep = ray.sweep is self._info or ray.sweep == self._info
        return same_sweep and ray.names == self._names and len(self._gathering) < self._most_rays

    def add(self, ray: Ray) -> None:
        self._unprepared.append(Pointing(ray.azimuth_deg, ray.elevation_deg, ray.time_ns, ray.pulses, ray.beta))
        if self._immediate:
            fields = dict(zip(ray.names, as_rows(ray.values)[:, None], strict=True))
            added, flags = self._prepare(Flagged(fields, as_rows(ray.flags)))
            self.latest = Arrival(ray, Flagged(fields | added, flags), len(self._gathering))
            self._gathering.add(ray, self.latest.prepared)
        else:
            self._gathering.add(ray)
            if len(self._unprepared) == self._batch_rays:
                self._prepare_batch()

    def _prepare_batch(self) -> None:
        gathering = self._gathering
        rows = slice(len(gathering) - len(self._unprepared), len(gathering))
        measured = Flagged({name: gathering.fields[name][rows] for name in self._names}, gathering.flags[rows])
        gathering.put(rows, self._prepare(measured.read_only()))

    def _prepare(self, measured: Flagged) -> Flagged:
        """Runs the first steps on the latest rays, and makes their profiles."""
        added, flags = prepare(measured, self._info, self._settings)
        flags = as_rows(flags)
        if self._profiles:
            self._profiles.add(self._unprepared, self._smoother, measured.fields | added, flags)
        self._unprepared = []
        return Flagged(added, flags)

    def first_result(self, arrival: Arrival) -> Ray:
        """A copy of the ray with its first indexes and its products."""
        ray, prepared, row = arrival
        targets = self._gathering.fields.get(TARGETS)
        around = Surroundings(self._info, self._gathering.rays, targets, whole=False, assessor=self._assessor)
        added, flags = assess(prepared, slice(row, row + 1), around, self._settings)
        fields = prepared.fields | added
        fields.pop(TARGETS, None)
        values = np.concatenate(list(fields.values()), dtype=np.float32)
        return replace(ray, sweep=self._published_info, names=tuple(fields), values=values, flags=flags[0].copy())

    def close(self, revision: Revision | None) -> tuple[Sweep, SweepProfiles | None]:
        """The whole sweep, and its profiles if it has any."""
        if self._unprepared:
            self._prepare_batch()
        sweep = self._gathering.sweep(revision)
        if self._profiles:
            self._profiles.close(sweep.info)
        return sweep, self._profiles
