"""The order of the quality steps. Live rays, final sweeps and volumes from files all go through these two functions.

1. `prepare` runs as soon as a ray is there. The ray's profile is made from its result.
2. `assess` runs when the neighbours' profiles are there too: one ray later, and again for the final sweep.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.indexes import Indexes
from pipeline.beam_filling.profiles import power_field
from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import ELEVATION
from pipeline.products.point_targets import with_targets
from pipeline.products.registry import AFTER_INDEXES, BEFORE_INDEXES, Product
from pipeline.settings.schema import Quality, Settings

FindIndexes = Callable[[np.ndarray, np.ndarray], Indexes]  # from power and flags; it knows the rays' neighbours


class Flagged(NamedTuple):
    """The fields of one ray or of several, and their flags."""

    fields: dict[str, np.ndarray]
    flags: np.ndarray


class Surroundings(NamedTuple):
    """What `assess` must know of one ray or of several, beyond their gates."""

    elevation_deg: np.ndarray  # float32, one for each ray
    targets_beside: np.ndarray | None  # the gates at which a neighbouring ray holds a point target, if any does
    find_indexes: FindIndexes | None  # None for a sweep that can have no indexes


def prepare(data: Flagged, info: SweepInfo, settings: Settings) -> Flagged:
    return _with_products(data, BEFORE_INDEXES, info, settings)


def assess(
    data: Flagged, around: Surroundings, info: SweepInfo, settings: Settings, *, products: bool = True
) -> Flagged:
    if around.targets_beside is not None:
        data = Flagged(data.fields, with_targets(data.fields, data.flags, around.targets_beside))
    if around.find_indexes is not None:
        indexes = around.find_indexes(data.fields[power_field(data.fields) or ""], data.flags)
        data = Flagged(data.fields | indexes.fields(), indexes.flags)
    if products:
        pointed = Flagged(data.fields | {ELEVATION: around.elevation_deg}, data.flags)
        data = _with_products(pointed, AFTER_INDEXES, info, settings)
        del data.fields[ELEVATION]
    return data


def with_index_settings(info: SweepInfo, settings: Quality) -> SweepInfo:
    """The info of a sweep that has indexes records how they were made."""
    used = {f"quality.{key}": value for key, value in settings}
    return info.model_copy(update={"settings": info.settings | used})


def _with_products(data: Flagged, products: Sequence[Product], info: SweepInfo, settings: Settings) -> Flagged:
    for product in products:
        added = product.compute(data.fields, data.flags, info, settings)
        if added:
            fields = data.fields | added
            flags = fields.pop(FLAGS_FIELD, data.flags)
            data = Flagged(fields, flags)
    return data
