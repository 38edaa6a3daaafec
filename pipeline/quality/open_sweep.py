"""The sweep that is being scanned, and the first results of its rays."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.assessing import Assessor, can_assess
from pipeline.beam_filling.neighbours import RayProfile, RayWindow, SweepProfiles
from pipeline.beam_filling.profiles import Smoother
from pipeline.model.rays import MAX_SWEEP_GATES, Ray, Revision, Sweep
from pipeline.products.point_targets import are_beside, find_targets
from pipeline.quality.gathering import Gathering
from pipeline.quality.steps import Flagged, Surroundings, assess, prepare, with_index_settings
from pipeline.settings.schema import Settings


class Arrival(NamedTuple):
    """A ray that waits for the next, which is its neighbour."""

    ray: Ray
    prepared: Flagged
    row: int  # within the sweep
    targets: np.ndarray | None  # its gates that hold a point target, if any does


class OpenSweep:
    def __init__(self, first: Ray, expected_rays: int, others: Sequence[SweepProfiles], settings: Settings) -> None:
        """`first` only says what the rays are like. It must be added like the rest."""
        self._info = first.sweep
        self._names = first.names
        self._settings = settings
        self._most_rays = MAX_SWEEP_GATES / self._info.gates.count
        self._gathering = Gathering(first, min(expected_rays, int(self._most_rays)))
        self._profiles: list[RayProfile] = []
        self._assessor = Assessor(self._info, others, settings.quality)
        self._smoother: Smoother | None = None
        self._published_info = self._info
        if can_assess(self._info, self._names):
            self._smoother = Smoother(self._info, self._names, settings.quality)
            self._published_info = with_index_settings(self._info, settings.quality)
        self._recent: deque[Arrival] = deque(maxlen=3)  # a ray and its two neighbours
        self.latest: Arrival | None = None

    def takes(self, ray: Ray) -> bool:
        same_sweep = ray.sweep is self._info or ray.sweep == self._info
        return same_sweep and ray.names == self._names and len(self._gathering) < self._most_rays

    def add(self, ray: Ray) -> None:
        measured = Flagged(dict(zip(ray.names, ray.values, strict=True)), ray.flags)
        prepared = prepare(measured, self._info, self._settings)
        self.latest = Arrival(
            ray, prepared, len(self._gathering), find_targets(prepared.fields, self._info, self._settings)
        )
        self._recent.append(self.latest)
        self._gathering.add(ray, prepared)
        if self._smoother:
            profile = self._smoother.profile(prepared.fields, prepared.flags)
            window = RayWindow(ray.time_ns, ray.pulses, ray.beta)
            self._profiles.append(RayProfile.of(self._info, ray.azimuth_deg, ray.elevation_deg, profile, window))

    def first_result(self, arrival: Arrival) -> Ray:
        """A copy of the ray with its first indexes and its products."""
        find_indexes = partial(self._assessor.first_indexes, self._profiles, arrival.row) if self._smoother else None
        elevation_deg = np.array([arrival.ray.elevation_deg], np.float32)
        around = Surroundings(elevation_deg, self._targets_beside(arrival), find_indexes)
        fields, flags = assess(arrival.prepared, around, self._info, self._settings)
        values = np.array(list(fields.values()), np.float32)
        return replace(arrival.ray, sweep=self._published_info, names=tuple(fields), values=values, flags=flags.copy())

    def _targets_beside(self, arrival: Arrival) -> np.ndarray | None:
        ray = arrival.ray
        found = None
        for other in self._recent:
            if other.targets is None or abs(other.row - arrival.row) != 1:
                continue
            if are_beside(
                other.ray.azimuth_deg - ray.azimuth_deg, other.ray.elevation_deg - ray.elevation_deg, self._info
            ):
                found = other.targets if found is None else found | other.targets
        return found

    def close(self, revision: Revision | None) -> tuple[Sweep, SweepProfiles | None]:
        """The whole sweep, and its profiles if it has any."""
        sweep = self._gathering.sweep(revision)
        return sweep, SweepProfiles(sweep.info, self._profiles) if self._profiles else None
