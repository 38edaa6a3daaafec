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
from producers.volumes.moments import source_names
from producers.volumes.opening import open_volume
from producers.volumes.sweeps import fixed_angle_deg, radar_of, start_ns, sweep_groups, to_sweeps


class Listing(NamedTuple):
    radar: str
    start_ns: int
    path: Path
    contents: frozenset[tuple[float, str]]  # fixed angle and moment


def list_file(path: Path, settings: Settings, errors: list[str]) -> Listing | None:
    try:
        with open_volume(path) as tree:
            radar = radar_of(tree, settings, Findings(str(path), quiet=True))
            sweeps = [sweep for _, sweep in sweep_groups(tree)]
            contents = frozenset((round(fixed_angle_deg(s), 1), name) for s in sweeps for name in source_names(s))
            site = f"{radar.name} {radar.latitude_deg or 0:.2f} {radar.longitude_deg or 0:.2f}"
            return Listing(site, min(map(start_ns, sweeps), default=0), path, contents)
    except (PulsewiseError, OSError) as error:
        report(errors, path, error)
        return None


def group_files(listings: Iterable[Listing], max_age_s: float) -> list[list[Path]]:
    """A volume ends where a radar gives the same moment at the same angle again, or after `max_age_s`."""
    volumes: list[list[Listing]] = []
    for listing in sorted(listings, key=lambda listing: listing[:3]):
        last = volumes[-1] if volumes else []
        near = last and last[0].radar == listing.radar and listing.start_ns - last[0].start_ns <= max_age_s * 1e9
        if near and not any(listing.contents & other.contents for other in last):
            last.append(listing)
        else:
            volumes.append([listing])
    return [[listing.path for listing in volume] for volume in volumes]


def read_volume(paths: Sequence[Path], settings: Settings, errors: list[str]) -> list[Sweep]:
    sweeps: list[Sweep] = []
    for path in paths:
        try:
            with open_volume(path) as tree:
                for sweep in to_sweeps(tree, settings, Findings(str(path))).values():
                    _merge(sweeps, sweep)
        except (PulsewiseError, OSError) as error:
            report(errors, path, error)
    return as_volume(sorted(sweeps, key=lambda sweep: sweep.info.start_ns), settings)


def as_volume(sweeps: Sequence[Sweep], settings: Settings) -> list[Sweep]:
    shared = {
        "volume_start_ns": min((sweep.info.start_ns for sweep in sweeps), default=0),
        "phidp_period_deg": settings.input.phidp_period_deg or _phidp_period_deg(sweeps),
    }
    return [replace(s, info=s.info.model_copy(update=shared | {"number": number})) for number, s in enumerate(sweeps)]


def _merge(sweeps: list[Sweep], new: Sweep) -> None:
    for sweep in sweeps:
        same_rays = sweep.info == new.info and np.array_equal(sweep.rays["azimuth_deg"], new.rays["azimuth_deg"])
        if same_rays and not sweep.fields.keys() & new.fields.keys():
            sweep.fields |= new.fields
            return
    sweeps.append(new)


def _phidp_period_deg(sweeps: Sequence[Sweep]) -> float:
    """Noise spreads PHIDP over its whole period, so values that just fill 0 to 180, or ±90, fold there."""
    phases = [sweep["PHIDP"] for sweep in sweeps if "PHIDP" in sweep.fields and np.isfinite(sweep["PHIDP"]).any()]
    low, high = min(map(np.nanmin, phases), default=0), max(map(np.nanmax, phases), default=0)
    return 180.0 if any(-0.01 <= low - edge < 2 and -2 < high - edge - 180 <= 0.01 for edge in (0, -90)) else 360.0
