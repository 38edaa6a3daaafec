"""The final result of a sweep, made a few rays at a time so that live rays need not wait behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.model.rays import RAY, RAY_COLUMNS, Ray, Sweep
from pipeline.quality.assess import Assessor, with_settings
from pipeline.quality.indexes import INDEXES, Side
from pipeline.quality.neighbours import HeldSweep, Look
from pipeline.quality.products import described, ray_with_products
from pipeline.quality.profiles import power_field
from pipeline.settings.schema import Settings

SLICE_GATES = 8000  # a third of a millisecond


class Due(NamedTuple):
    """A sweep's rays, its profiles if it has any, and the sweeps that may serve as its neighbours."""

    rays: list[Ray]
    own: HeldSweep | None = None
    others: Sequence[HeldSweep] = ()


def with_indexes(ray: Ray, assessor: Assessor, look: Look, first: Side | None, second: Side | None) -> Ray:
    flags = ray.flags.copy()
    values = assessor(look, first, second, ray[power_field(ray.names) or ""].copy(), flags)
    return replace(ray, names=ray.names + INDEXES, values=np.concatenate([ray.values, values]), flags=flags)


def finish(due: Due, settings: Settings) -> Iterator[Sweep | None]:
    """Gives None after each slice of the work, and then the sweep. Empties `due.rays` as it goes, to free memory."""
    info, count, published_ns = due.rays[0].sweep, len(due.rays), due.rays[-1].published_ns
    assessor = Assessor(info, due.others, settings.quality)
    table, flags = np.empty(count, RAY), np.empty((count, info.gates.count), np.uint16)
    due.rays.reverse()
    for k in range(count):
        ray = due.rays.pop()
        if due.own:
            look = due.own.looks[k]
            ray = with_indexes(ray, assessor, look, *due.own.beside(look, assessor.nearest_deg))
        ray = ray_with_products(ray, settings)
        if not k:
            values = np.empty((len(ray.names), *flags.shape), np.float32)
        values[:, k], flags[k], table[k] = ray.values, ray.flags, tuple(getattr(ray, column) for column in RAY_COLUMNS)
        if not k % (1 + SLICE_GATES // info.gates.count):
            yield None
    info = with_settings(info, settings.quality) if due.own else info
    fields = dict(zip(ray.names, values, strict=True))
    yield described(Sweep(info, table, fields, flags, assessor.neighbours(), published_ns), settings)
