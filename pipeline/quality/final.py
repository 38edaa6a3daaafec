"""Final results: of a live sweep, made a few rays at a time so that live rays need not wait; and of a whole volume."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.assessing import Assessor, sweep_profiles
from pipeline.beam_filling.neighbours import SweepProfiles
from pipeline.model.fields import Flag
from pipeline.model.rays import Sweep
from pipeline.products.point_targets import TARGETS
from pipeline.products.registry import recorded_sections
from pipeline.products.system_phidp import system_phidp_deg
from pipeline.quality.steps import BATCH_GATES, Flagged, Surroundings, assess, prepare, with_index_settings
from pipeline.settings.schema import Settings

SLICE_GATES = 8000  # at most about half a millisecond of work, which is the longest that a live ray waits


class ReadySweep(NamedTuple):
    """A sweep that waits for no more neighbours."""

    sweep: Sweep
    own: SweepProfiles | None = None  # None if it can have no indexes
    others: Sequence[SweepProfiles] = ()  # the sweeps that may serve as its neighbours


def assess_volume(sweeps: Sequence[Sweep], settings: Settings, *, products: bool = True) -> list[Sweep]:
    """The final results of sweeps that are all at hand, in the same order.

    Without `products`, the work ends with the indexes. A field that no step computes stays the very same array.
    """
    prepared = [_prepared(sweep, settings) for sweep in sweeps]
    profiles = [_profiles(sweep, settings) for sweep in prepared]
    others = [own for own in profiles if own is not None]
    results: list[Sweep] = []
    for sweep, own in zip(prepared, profiles, strict=True):
        slices = finish(ReadySweep(sweep, own, others), settings, products=products)
        results.extend(result for result in slices if result is not None)
    return results


def finish(
    ready: ReadySweep, settings: Settings, *, products: bool = True, live: bool = False
) -> Iterator[Sweep | None]:
    """Gives None after each slice of the work, and then the sweep. If `live`, no slice takes long.

    It changes nothing that it was given, so several sweeps may be finished at once in different threads.
    """
    sweep = ready.sweep
    fields = dict(sweep.fields)
    targets = fields.pop(TARGETS, None)
    given = Flagged(fields, sweep.flags).read_only()
    assessor = Assessor(ready.own, ready.others, settings.quality) if ready.own else None
    around = Surroundings(sweep.info, sweep.rays.copy(), targets, whole=True, assessor=assessor)
    computed: dict[str, np.ndarray] = {}
    flags = np.empty_like(sweep.flags)
    slice_rays = 1 + (SLICE_GATES if live else BATCH_GATES) // sweep.info.gates.count
    for start in range(0, len(sweep.rays), slice_rays):
        rows = slice(start, start + slice_rays)
        result = assess(given.rows(rows), rows, around, settings, products=products)
        if start == 0:
            computed = _empty_fields(list(result.fields), flags.shape, live=live)
        flags[rows] = result.flags
        for name, values in result.fields.items():
            computed[name][rows] = values
        yield None

    sweep = replace(sweep, fields=fields | computed, flags=flags)
    if assessor:
        sweep = replace(sweep, info=with_index_settings(sweep.info, settings.quality), neighbours=assessor.neighbours())
    yield _described(sweep, settings) if products else sweep


def _empty_fields(names: Sequence[str], shape: tuple[int, ...], *, live: bool) -> dict[str, np.ndarray]:
    """One large array gets huge pages, which cost less in all, but in bursts that a live ray would wait for."""
    if live:
        return {name: np.empty(shape, np.float32) for name in names}
    return dict(zip(names, np.empty((len(names), *shape), np.float32), strict=True))


def _profiles(sweep: Sweep, settings: Settings) -> SweepProfiles | None:
    fields, flags = Flagged(sweep.fields, sweep.flags).read_only()
    return sweep_profiles(replace(sweep, fields=fields, flags=flags), settings.quality)


def _prepared(sweep: Sweep, settings: Settings) -> Sweep:
    # A sweep that was assessed before is judged afresh.
    flags = sweep.flags & ~np.uint16(Flag.NON_WEATHER) if settings.non_weather.enabled else sweep.flags
    data = prepare(Flagged(sweep.fields, flags), sweep.info, settings)
    return replace(sweep, fields=sweep.fields | data.fields, flags=data.flags)


def _described(sweep: Sweep, settings: Settings) -> Sweep:
    """With the products' settings and the system's ΦDP in its info."""
    update = {
        "settings": sweep.info.settings | settings.flat(*recorded_sections(settings)),
        "system_phidp_deg": system_phidp_deg(sweep.fields, sweep.flags, sweep.info),
    }
    return replace(sweep, info=sweep.info.model_copy(update=update))
