"""Files to volumes: a file may hold a volume, one sweep, or one moment."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.errors import PulsewiseError
from pipeline.model.rays import Sweep
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings
from producers.paths import report
from producers.volumes.formats.format import field_names
from producers.volumes.formats.level2_chunks import Source, sources
from producers.volumes.moments import with_our_names
from producers.volumes.opening import open_volume
from producers.volumes.radar import format_of_tree, radar_of
from producers.volumes.sweeps import fixed_angle_deg, start_ns, sweep_groups, to_sweeps

SAME_RAY_DEG = 0.05
SAME_SWEEP_NS = 2 * 10**9  # each moment's file may round the sweep's start in its own way


class Listing(NamedTuple):
    radar: str
    start_ns: int
    source: Source
    contents: frozenset[tuple[float, str]]  # fixed angle and field


def list_file(source: Source, settings: Settings, errors: list[str]) -> Listing | None:
    findings = Findings(str(source[0]), quiet=True)
    try:
        with open_volume(source, findings) as tree:
            radar = radar_of(tree, settings, findings)
            sweeps = [sweep for _, sweep in sweep_groups(tree)]
            contents = frozenset((round(fixed_angle_deg(s), 1), name) for s in sweeps for name in field_names(s))
            # A radar's files may name it in different ways, and two radars at one site differ in band.
            site = f"{radar.name}"
            if radar.latitude_deg and radar.longitude_deg:
                site = f"{radar.latitude_deg:.3f} {radar.longitude_deg:.3f} {radar.wavelength_m or 0:.2f}"
            return Listing(site, min(map(start_ns, sweeps), default=0), source, contents)
    except (PulsewiseError, OSError) as error:
        report(errors, source[0], error)
        return None


def group_files(listings: Iterable[Listing], max_age_s: float) -> list[list[Path]]:
    """A volume ends where a radar gives the same field at the same angle again, or after `max_age_s`."""
    volumes: list[list[Listing]] = []
    for listing in sorted(listings, key=lambda listing: listing[:3]):
        last = volumes[-1] if volumes else []
        near = last and last[0].radar == listing.radar and listing.start_ns - last[0].start_ns <= max_age_s * 1e9
        if near and not any(_repeats(listing, other) for other in last):
            last.append(listing)
        else:
            volumes.append([listing])
    return [[path for listing in volume for path in listing.source] for volume in volumes]


def _repeats(listing: Listing, earlier: Listing) -> bool:
    """Files of one moment each may all carry the same quality field, so at one start time only a full repeat counts."""
    if abs(listing.start_ns - earlier.start_ns) <= SAME_SWEEP_NS:
        return listing.contents <= earlier.contents
    return bool(listing.contents & earlier.contents)


def read_volume(paths: Sequence[Path], settings: Settings, errors: list[str]) -> list[Sweep]:
    """The sweeps in time order, and their rays too."""
    stored: list[Sweep] = []
    aliases: dict[str, Sequence[str]] = {}
    for source in sources(paths):
        findings = Findings(str(source[0]))
        try:
            with open_volume(source, findings) as tree:
                aliases |= format_of_tree(tree).aliases
                for sweep in to_sweeps(tree, settings, findings).values():
                    _merge(stored, sweep)
        except (PulsewiseError, OSError) as error:
            report(errors, source[0], error)
    stored.sort(key=lambda sweep: sweep.info.start_ns)
    note, sweeps = Findings(str(paths[0])).note, []
    while stored:  # one at a time, so that the volume is not held twice
        named, _ = with_our_names(stored.pop(0), settings.input.given_names(), aliases, note)
        sweeps.append(_in_time_order(named))
    return as_volume([sweep for sweep in sweeps if sweep.fields], settings)


def as_volume(sweeps: Sequence[Sweep], settings: Settings) -> list[Sweep]:
    shared = {
        "volume_start_ns": min((sweep.info.start_ns for sweep in sweeps), default=0),
        "phidp_period_deg": settings.input.phidp_period_deg or _phidp_period_deg(sweeps),
    }
    return [replace(s, info=s.info.model_copy(update=shared | {"number": number})) for number, s in enumerate(sweeps)]


def _merge(sweeps: list[Sweep], new: Sweep) -> None:
    for sweep in sweeps:
        if _is_same_scan(sweep, new) and new.fields.keys() - sweep.fields.keys() and _agree(sweep, new):
            sweep.fields = new.fields | sweep.fields
            sweep.attributes = new.attributes | sweep.attributes
            for column in ("nyquist_m_s", "prt_s"):  # only the velocity's file may state these
                sweep.rays[column] = np.where(np.isnan(sweep.rays[column]), new.rays[column], sweep.rays[column])
            return
    sweeps.append(new)


def _is_same_scan(first: Sweep, second: Sweep) -> bool:
    a, b = first.info, second.info
    if (a.mode, a.gates, len(first.rays)) != (b.mode, b.gates, len(second.rays)):
        return False
    same_rays = all(
        np.allclose(first.rays[c], second.rays[c], 0, SAME_RAY_DEG) for c in ("azimuth_deg", "elevation_deg")
    )
    return same_rays and abs(a.start_ns - b.start_ns) <= SAME_SWEEP_NS


def _agree(first: Sweep, second: Sweep) -> bool:
    """Whether the fields that both have are the same, so that merging loses nothing."""
    return all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first.fields.keys() & second.fields
    )


def _in_time_order(sweep: Sweep) -> Sweep:
    """xradar sorts rays by angle, and CfRadial wants them as they were taken."""
    order = np.argsort(sweep.rays["time_ns"], kind="stable")
    fields = {name: values[order] for name, values in sweep.fields.items()}
    return replace(sweep, rays=sweep.rays[order], fields=fields, flags=sweep.flags[order])


def _phidp_period_deg(sweeps: Sequence[Sweep]) -> float:
    """Noise spreads PHIDP over its whole period, so values that just fill 0 to 180, or ±90, fold there."""
    phases = [sweep["PHIDP"] for sweep in sweeps if "PHIDP" in sweep.fields and np.isfinite(sweep["PHIDP"]).any()]
    low, high = min(map(np.nanmin, phases), default=0), max(map(np.nanmax, phases), default=0)
    return 180.0 if any(-0.01 <= low - edge < 2 and -2 < high - edge - 180 <= 0.01 for edge in (0, -90)) else 360.0
