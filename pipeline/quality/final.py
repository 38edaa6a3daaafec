"""The final result of a sweep, made a few rays at a time so that live rays need not wait behind it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.model.rays import Sweep
from pipeline.quality.assess import assess_ray_by_ray
from pipeline.quality.neighbours import HeldSweep
from pipeline.quality.products import described, products
from pipeline.settings.schema import Settings

SLICE_GATES = 8000  # a quarter of a millisecond


class Due(NamedTuple):
    """A sweep, its profiles if it has any, and the sweeps that may serve as its neighbours."""

    sweep: Sweep
    own: HeldSweep | None = None
    others: Sequence[HeldSweep] = ()


def finish(due: Due, settings: Settings) -> Iterator[Sweep | None]:
    """Gives None after each slice of the work, and then the sweep."""
    sweep, step = due.sweep, 1 + SLICE_GATES // due.sweep.info.gates.count
    for k, result in enumerate(assess_ray_by_ray(sweep, due.own, due.others, settings.quality) if due.own else ()):
        if result:
            sweep = result
        elif not k % step:
            yield None
    added: dict[str, np.ndarray] = defaultdict(lambda: np.empty(sweep.flags.shape, np.float32))
    for rows in (slice(start, start + step) for start in range(0, len(sweep.rays), step)):
        fields = {name: values[rows] for name, values in sweep.fields.items()}
        for name, values in products(fields, sweep.flags[rows], sweep.info, settings).items():
            added[name][rows] = values
        yield None
    yield described(replace(sweep, fields=sweep.fields | added), settings)
