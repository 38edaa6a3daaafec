"""The order of the quality steps. Live rays, final sweeps and volumes from files all go through these two functions.

1. `prepare` runs once on each ray, alone or in a batch. The ray's profile is made from its result.
2. `assess` runs when the neighbours' profiles are there too: one ray later, and again for the final sweep.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.assessing import Assessor
from pipeline.beam_filling.profiles import power_field
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import ELEVATION, as_rows
from pipeline.products.point_targets import with_targets_beside
from pipeline.products.registry import AFTER_INDEXES, BEFORE_INDEXES, Product
from pipeline.settings.schema import Quality, Settings

BATCH_GATES = 100_000  # at a time, where no live ray waits: Python's part is then small, and the arrays fit the cache


class Flagged(NamedTuple):
    """The fields of one ray or of several, and their flags."""

    fields: dict[str, np.ndarray]
    flags: np.ndarray

    def rows(self, rows: slice) -> "Flagged":
        return Flagged({name: values[rows] for name, values in self.fields.items()}, self.flags[rows])

    def read_only(self) -> "Flagged":
        """As (ray, gate) views of the one type that the kernels are compiled for."""
        return Flagged({name: as_rows(values) for name, values in self.fields.items()}, as_rows(self.flags))


class Surroundings(NamedTuple):
    """What `assess` must know of a sweep, beyond its gates."""

    info: SweepInfo
    rays: np.ndarray  # RAY, of all its rays so far
    targets: np.ndarray | None  # (ray, gate): where those hold point targets, if they were looked for
    whole: bool  # no more rays will come
    assessor: Assessor | None  # None for a sweep that can have no indexes


def prepare(data: Flagged, info: SweepInfo, settings: Settings) -> Flagged:
    """The fields that the first steps add or replace, and the new flags."""
    return _products(data, BEFORE_INDEXES, info, settings)


def assess(data: Flagged, rows: slice, around: Surroundings, settings: Settings, *, products: bool = True) -> Flagged:
    """For prepared rays that are these rows of their sweep: the fields that the other steps give, and the new flags."""
    fields, flags = data
    if around.targets is not None:
        flags = with_targets_beside(*data, rows.start, around.targets, around.rays, around.info, whole=around.whole)
    added: dict[str, np.ndarray] = {}
    if around.assessor is not None:
        indexes = around.assessor.indexes(rows, fields[power_field(fields) or ""], as_rows(flags))
        added, flags = indexes.fields(), indexes.flags
    if not products:
        return Flagged(added, flags)
    pointed = fields | added | {ELEVATION: around.rays["elevation_deg"][rows].copy()}
    derived = _products(Flagged(pointed, flags), AFTER_INDEXES, around.info, settings)
    return Flagged(added | derived.fields, derived.flags)


def with_index_settings(info: SweepInfo, settings: Quality) -> SweepInfo:
    """The info of a sweep that has indexes records how they were made."""
    used = {f"quality.{key}": value for key, value in settings}
    return info.model_copy(update={"settings": info.settings | used})


def _products(data: Flagged, products: Sequence[Product], info: SweepInfo, settings: Settings) -> Flagged:
    fields, flags = dict(data.fields), data.flags
    added: dict[str, np.ndarray] = {}
    for product in products:
        results = product.compute(fields, flags, info, settings)
        flags = results.pop(FLAGS_FIELD, flags)
        fields |= results
        added |= results
    return Flagged(added, flags)
