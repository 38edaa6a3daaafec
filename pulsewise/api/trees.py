"""Results as xradar-style DataTrees."""

import itertools
from collections.abc import Iterable
from os import PathLike
from typing import Any

import xarray as xr

from consumers.archive.cfradial import linked_attributes
from consumers.datatree import to_datatree
from pipeline.errors import PulsewiseError
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import Sweep
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.load import updated
from producers.formats.findings import Findings
from pulsewise.api.arguments import Files, SettingsLike, as_names, as_settings, raise_any
from pulsewise.api.pulses import read_pulses
from pulsewise.overlap import final_results

_LINKS = ("ancillary_variables", "qualified_variables")


def process(pulses: Files | PulseBlock | Iterable[PulseBlock], *, settings: SettingsLike = None) -> xr.DataTree:
    """Moments, indexes and flags from pulse files or blocks: one group per sweep, in time order, all in memory."""
    items: Any = iter([pulses] if isinstance(pulses, str | PathLike | PulseBlock) else pulses)
    first = list(itertools.islice(items, 1))
    items = itertools.chain(first, items)
    chosen = as_settings(settings)
    if first and isinstance(first[0], PulseBlock):
        # The caller's iterator may be bound to its thread, or reuse its buffers, so it must not run ahead.
        results = list(chain(items, IntegrateStage(chosen), QualityStage(chosen, immediate=False)))
    else:
        with final_results(read_pulses(list(items), settings=settings), IntegrateStage(chosen), chosen) as coming:
            results = list(coming)
    sweeps = sorted((m for m in results if isinstance(m, Sweep)), key=lambda sweep: sweep.info.start_ns)
    if not sweeps:
        raise PulsewiseError("the pulses form no ray")
    return to_datatree(sweeps)


def assess(
    volume: xr.DataTree | Files, *, beam_width_deg: float | None = None, settings: SettingsLike = None
) -> xr.DataTree:
    """Beam-filling indexes and flags for a volume of moments: a tree from xradar, or the files of one volume.

    A tree comes back as a copy with the new fields, and with no-echo codes in its moments turned into NaN.
    """
    from producers.volumes.formats.format import field_names
    from producers.volumes.grouping import as_volume
    from producers.volumes.moments import with_our_names
    from producers.volumes.names import MOMENTS
    from producers.volumes.radar import format_of_tree
    from producers.volumes.sweeps import to_sweeps
    from pulsewise.volumes import assess_files, assessed, find_volumes

    chosen = updated(as_settings(settings), {} if beam_width_deg is None else {"radar.beam_width_deg": beam_width_deg})
    if not isinstance(volume, xr.DataTree):
        errors: list[str] = []
        volumes = find_volumes(as_names(volume), chosen, errors)
        if len(volumes) != 1 and not errors:
            raise PulsewiseError(f"the files hold {len(volumes)} volumes; assess one at a time")
        sweeps = [] if errors else assess_files(volumes[0], chosen, errors)
        raise_any(errors)
        return to_datatree(sweeps)

    findings, aliases = Findings("the volume"), format_of_tree(volume).aliases
    groups = {
        group: with_our_names(sweep, chosen.input.given_names(), aliases, findings.note)
        for group, sweep in to_sweeps(volume, chosen, findings).items()
    }
    sweeps = assessed(as_volume([sweep for sweep, _ in groups.values()], chosen), chosen)
    result = volume.copy()
    for (group, (_, theirs)), sweep in zip(groups.items(), sweeps, strict=True):
        data = volume.children[group].to_dataset(inherit=False)
        data = data.drop_vars(set(field_names(data)) - set(theirs.values()))  # those that were left out
        for name, ours in linked_attributes(sweep).items():
            is_theirs = name in theirs and (name in MOMENTS or name in sweep.attributes)
            stated = data[theirs[name]].attrs if is_theirs else ours
            attributes = {key: value for key, value in stated.items() if key not in (*_LINKS, "_Undetect")}
            for link in ours.keys() & _LINKS:
                attributes[link] = " ".join(theirs.get(other, other) for other in ours[link].split())
            data[theirs.get(name, name)] = ((*data["azimuth"].dims, "range"), sweep[name], attributes)
        result.children[group].dataset = data
    return result
