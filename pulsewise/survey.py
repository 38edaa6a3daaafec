"""What a file holds, whatever its kind."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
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
from pipeline.model.fields import FIELDS, FLAG_MASKS, FLAGS_FIELD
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
from producers.paths import report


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


def sweeps_in(
    path: Path, settings: Settings, errors: list[str], *, products: bool = False
) -> Iterator[tuple[int, Sweep]]:
    """Processed or assessed as far as need be, each with its place in time: they become final in another order.

    Without `products`, the assessment of another processor's moments ends with the indexes.
    """
    if _pulse_format(path):
        yield from _processed([path], settings, errors)
    elif is_own_sweep(path):
        yield 0, read_sweep(path)
    else:
        yield from enumerate(_assessed([path], settings, errors, products))


def sweeps_of_files(
    paths: Sequence[Path], settings: Settings, errors: list[str], *, products: bool = False
) -> Iterator[tuple[int, Sweep]]:
    """As `sweeps_in`. Sweeps from pulses come first, then our own sweep files as named, then other volumes.

    Of several files, one that cannot be read is reported and passed over.
    """
    if len(paths) == 1:
        yield from sweeps_in(paths[0], settings, errors, products=products)
        return
    pulse_files: list[Path] = []
    moment_files: list[Path] = []
    for path in paths:
        try:
            (pulse_files if pulse_format(path) else moment_files).append(path)
        except (OSError, PulsewiseError) as error:
            report(errors, path, error)
    count = 0
    for place, sweep in _processed(pulse_files, settings, errors) if pulse_files else ():
        count = max(count, place + 1)
        yield place, sweep
    yield from enumerate(_stored(moment_files, settings, errors, products), count)


def _processed(paths: Sequence[Path], settings: Settings, errors: list[str]) -> Iterator[tuple[int, Sweep]]:
    pulses, places = PulseFiles(paths, settings), dict[int, int]()
    for message in chain(pulses, IntegrateStage(settings), QualityStage(settings)):
        if isinstance(message, Ray):
            places.setdefault(message.sweep.start_ns, len(places))
        elif isinstance(message, Sweep):
            yield places[message.info.start_ns], message
    errors += pulses.errors


def _stored(paths: Sequence[Path], settings: Settings, errors: list[str], products: bool) -> Iterator[Sweep]:
    others = []
    for path in paths:
        if not is_own_sweep(path):
            others.append(path)
            continue
        try:
            yield read_sweep(path)
        except PulsewiseError as error:
            report(errors, path, str(error).removeprefix(f"{path}: "))
    if others:
        from pulsewise.volumes import find_volumes

        for volume in find_volumes(others, settings, errors):
            yield from _assessed(volume, settings, errors, products)


def _assessed(paths: Sequence[Path], settings: Settings, errors: list[str], products: bool) -> list[Sweep]:
    from producers.volumes.grouping import read_volume

    return assess_volume(read_volume(paths, settings, errors), settings, products=products)


def check_field_names(paths: Sequence[Path], names: Iterable[str]) -> None:
    """Pulses give only fields and flags of ours, so any other is refused before they are processed."""
    ours = [*FIELDS, FLAGS_FIELD]
    unknown = [name.upper() for name in names if name.upper() not in ours and name.lower() not in FLAG_MASKS]
    if unknown and all(map(_pulse_format, paths)):
        raise UsageError(
            f"pulses give no field {unknown[0]}; they can give {', '.join(ours)}, and the flags {', '.join(FLAG_MASKS)}"
        )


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
