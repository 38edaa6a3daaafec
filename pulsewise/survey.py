"""What a file holds, whatever its kind."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from consumers.archive.cfradial import is_own_sweep, read_sweep
from consumers.summary import (
    Lines,
    describe_counts,
    describe_gates,
    describe_radar,
    describe_sweep,
    describe_time,
    one_line,
)
from pipeline.errors import PulsewiseError, UsageError
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.fields import FIELDS, FLAGS_FIELD
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import Ray, Sweep
from pipeline.model.stage import Counts, chain
from pipeline.moments.availability import lacking
from pipeline.quality.final import assess_volume
from pipeline.quality.stage import QualityStage
from pipeline.scan.dwells import Dwell
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings
from producers.files import PulseFiles
from producers.formats.opening import pulse_format


def describe_file(path: Path, settings: Settings, errors: list[str]) -> Lines:
    if kind := _pulse_format(path):
        pulses = PulseFiles([path], settings)
        lines = [("format", f"{kind} pulses"), *describe_pulses(pulses, settings)]
        errors += pulses.errors
        return lines
    sweeps = [sweep for _, sweep in sweeps_in(path, settings, errors)]
    if len(sweeps) < 2:
        return describe_sweep(sweeps[0]) if sweeps else []
    lines = [*describe_radar(sweeps[0].info.radar), ("start", describe_time(sweeps[0].info.start_ns))]
    return lines + [(f"sweep {number}", one_line(sweep)) for number, sweep in enumerate(sweeps)]


def sweeps_in(path: Path, settings: Settings, errors: list[str]) -> Iterator[tuple[int, Sweep]]:
    """Processed or assessed as far as need be, each with its place in time: they become final in another order."""
    if _pulse_format(path):
        pulses, places = PulseFiles([path], settings), dict[int, int]()
        for message in chain(pulses, IntegrateStage(settings), QualityStage(settings)):
            if isinstance(message, Ray):
                places.setdefault(message.sweep.start_ns, len(places))
            elif isinstance(message, Sweep):
                yield places[message.info.start_ns], message
        errors += pulses.errors
    elif is_own_sweep(path):
        yield 0, read_sweep(path)
    else:
        from producers.volumes.grouping import read_volume

        yield from enumerate(assess_volume(read_volume([path], settings, errors), settings, products=False))


def check_field_names(path: Path, names: Iterable[str]) -> None:
    """Pulses give only fields of ours, so any other is refused before they are processed."""
    ours = [*FIELDS, FLAGS_FIELD]
    unknown = [name.upper() for name in names if name.upper() not in ours]
    if unknown and _pulse_format(path):
        raise UsageError(f"pulses give no field {unknown[0]}; they can give {', '.join(ours)}")


def _pulse_format(path: Path) -> str | None:
    try:
        return pulse_format(path)
    except (OSError, PulsewiseError) as error:
        raise PulsewiseError(f"{path}: {getattr(error, 'strerror', error)}") from None


def scan_events(blocks: Iterable[PulseBlock], settings: Settings, counts: Counts) -> Iterator[Event]:
    scanner = Scanner(settings, counts)
    for block in blocks:
        yield from scanner.push(block)
    yield from scanner.flush("stream")


def describe_pulses(blocks: Iterable[PulseBlock], settings: Settings) -> Lines:
    counts: Counts = Counter()
    lines: Lines = []
    sweeps: list[tuple[str, list[int]]] = []
    start = None
    for event in scan_events(blocks, settings, counts):
        if isinstance(event, SweepStart):
            start = event
        elif isinstance(event, Dwell):
            if not lines:
                radar = event.radar.overridden(settings.radar, settings.calibration)
                lines = [*describe_radar(radar), ("start", describe_time(event.pulses[0]["time_ns"]))]
                lines += [
                    ("not stated", f"{key}, so no {', '.join(names)}")
                    for key, names in lacking(radar, settings).items()
                ]
            if start is not None:
                prt = f"PRT {event.pulses[0]['prt_s'] * 1e3:.4g} ms"
                sweeps.append((f"{start.mode} at {start.fixed_angle_deg:g}°, {prt}, {describe_gates(event.gates)}", []))
                start = None
            sweeps[-1][1].append(len(event.pulses))
    lines.append(("pulses", describe_counts(counts)))
    for number, (text, rays) in enumerate(sweeps):
        lines.append((f"sweep {number}", f"{text}, {len(rays)} rays of {sum(rays) / len(rays):.0f} pulses"))
    return lines
