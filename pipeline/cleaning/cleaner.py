"""The cleaning steps, in their order."""

import math
from dataclasses import replace
from typing import Protocol

from pipeline.averaging.lag_sums import NO_RUNS, Survey
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.clipping import ClippingDetector
from pipeline.cleaning.clutter import ClutterFilter, run_pulses
from pipeline.cleaning.interference import InterferenceFilter
from pipeline.cleaning.noise import NoiseEstimator
from pipeline.cleaning.offset import OffsetRemover
from pipeline.model.dwell import Dwell
from pipeline.model.sums import Noise, Sums, Weights
from pipeline.settings.schema import Settings


class Step(Protocol):
    """One is made for each volume, so that volumes stand alone and can be processed apart."""

    def __init__(self, settings: Settings) -> None: ...

    @staticmethod
    def is_wanted(settings: Settings) -> bool: ...

    def __call__(self, cleaned: Cleaned) -> Cleaned: ...


# Clipping shows only in the samples as they came, and an offset would mislead all that follow.
# Interference would pass for noise, and the clutter filter needs the noise.
STEPS: tuple[type[Step], ...] = (ClippingDetector, OffsetRemover, InterferenceFilter, NoiseEstimator, ClutterFilter)


class Cleaner:
    def __init__(self, settings: Settings) -> None:
        self._steps = [step(settings) for step in STEPS if step.is_wanted(settings)]
        self._needs_estimate = settings.noise.source == "estimate"
        self._seeks_clutter = settings.clutter.filter == "auto"

    def run_pulses(self, series: Dwell) -> int:
        """The runs that the survey should take."""
        return run_pulses(series) if self._seeks_clutter else NO_RUNS

    def clean(self, series: Dwell, weights: Weights, sums: Sums, survey: Survey, calibrated: Noise) -> Cleaned:
        cleaned = Cleaned(series, weights, sums, survey, calibrated)
        for step in self._steps:
            cleaned = step(cleaned)
        if self._needs_estimate and not cleaned.noise.h:
            return replace(cleaned, noise=Noise(math.nan, math.nan))
        return cleaned
