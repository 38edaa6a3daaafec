"""Assessing files of moments."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from consumers.archive.stage import Archive
from consumers.scorecard import describe_scorecard
from consumers.summary import one_line
from pipeline.beam_filling.profiles import power_field
from pipeline.errors import PulsewiseError
from pipeline.model.rays import Sweep
from pipeline.quality.final import assess_volume
from pipeline.settings.schema import Settings
from producers.paths import Name, expand, report
from producers.volumes.formats.level2_chunks import sources
from producers.volumes.grouping import group_files, list_file, read_volume

log = logging.getLogger(__name__)

_NEEDED = ["DBZH", "ZDR", "PHIDP", "RHOHV"]


def find_volumes(names: Iterable[Name], settings: Settings, errors: list[str]) -> list[list[Path]]:
    found = sources(expand(names, errors))
    if len(found) == 1:
        return [list(found[0])]
    return group_files(
        filter(None, (list_file(source, settings, errors) for source in found)), settings.quality.max_age_s
    )


def assessed(sweeps: Sequence[Sweep], settings: Settings) -> list[Sweep]:
    have = list(dict.fromkeys(name for sweep in sweeps for name in sweep.fields))
    for ours, theirs in settings.input.given_names().items():
        if ours not in have:
            raise PulsewiseError(
                f"input.field_names gives {ours}:{theirs}, but its usable fields are {', '.join(have)}"
            )
    if not any(power_field(sweep.fields) for sweep in sweeps):
        lacking = [name for name in _NEEDED if name not in have] or _NEEDED
        raise PulsewiseError(
            f"the indexes need DBZH, ZDR, PHIDP and RHOHV in one sweep, and it has {', '.join(have)}. If they go by "
            f"other names, say which with --set input.field_names={','.join(f'{name}:NAME' for name in lacking)}"
        )
    if any(sweep.info.radar.beam_width_deg is None for sweep in sweeps):
        raise PulsewiseError("the beam width is not stated; give it with --beam-width or as radar.beam_width_deg")
    results = assess_volume(sweeps, settings)
    return [_described_anew(result, sweep) for result, sweep in zip(results, sweeps, strict=True)]


def _described_anew(result: Sweep, source: Sweep) -> Sweep:
    """A field that was computed again, such as RATE, must not keep the units of the one that it replaces."""
    copied = {name: words for name, words in source.attributes.items() if result[name] is source[name]}
    return replace(result, attributes=copied)


def assess_files(paths: Sequence[Path], settings: Settings, errors: list[str]) -> list[Sweep]:
    """The files of one volume."""
    return _assessed_or_reported(read_volume(paths, settings, errors), paths[0], settings, errors)


def _assessed_or_reported(sweeps: Sequence[Sweep], path: Path, settings: Settings, errors: list[str]) -> list[Sweep]:
    try:
        return assessed(sweeps, settings) if sweeps else []
    except PulsewiseError as error:
        report(errors, path, error)
        return []


def archive_volume(
    paths: Sequence[Path], out: Path, settings: Settings, on_file: Callable[[Path], None], say: Callable[[str], None]
) -> bool:
    """Assess and store one volume, with a line for each sweep and a scorecard. Returns whether all went well."""
    archive, errors = Archive(out, settings.archive, on_file), list[str]()
    inputs = read_volume(paths, settings, errors)
    sweeps = _assessed_or_reported(inputs, paths[0], settings, errors)
    for sweep, source in zip(sweeps, inputs, strict=False):  # there are none after an error
        archive.add(sweep, from_input=[name for name, values in source.fields.items() if sweep[name] is values])
        say(f"  {one_line(sweep)}")
    for line in describe_scorecard(sweeps):
        say(f"  {line}")
    archive.flush()
    return not errors and not archive.counts["write_errors",]
