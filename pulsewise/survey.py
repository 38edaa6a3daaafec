"""What a stream of pulses holds, found without integrating it."""

from collections import Counter
from collections.abc import Iterable, Iterator

from consumers.summary import Lines, describe_gates, describe_radar, describe_time
from pipeline.integrate.moments import lacking
from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import Counts
from pipeline.scan.continuity import VOLUME
from pipeline.scan.dwells import Dwell, DwellCutter
from pipeline.scan.sweeps import Event, SweepStart, SweepTracker
from pipeline.settings.schema import Settings


def scan_events(blocks: Iterable[PulseBlock], settings: Settings, counts: Counts) -> Iterator[Event]:
    cutter = DwellCutter(settings.rays, counts)
    tracker = SweepTracker(settings.rays, settings.integrator.range_gates, counts)
    for block in blocks:
        for dwell in cutter.push(block):
            yield from tracker.push(dwell)
    for dwell in cutter.flush():
        yield from tracker.push(dwell)
    yield from tracker.flush(VOLUME)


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
                lines += [("not stated", f"{key}, so no {', '.join(names)}") for key, names in lacking(radar).items()]
            if start is not None:
                prt = f"PRT {event.pulses[0]['prt_s'] * 1e3:.4g} ms"
                sweeps.append((f"{start.mode} at {start.fixed_angle_deg:g}°, {prt}, {describe_gates(event.gates)}", []))
                start = None
            sweeps[-1][1].append(len(event.pulses))
    lines.append(("pulses", describe_counts(counts)))
    for number, (text, rays) in enumerate(sweeps):
        lines.append((f"sweep {number}", f"{text}, {len(rays)} rays of {sum(rays) / len(rays):.0f} pulses"))
    return lines


def describe_counts(counts: Counts) -> str:
    left_out = [f"{n:,} {key[0].partition('_')[2]} ({key[1]})" for key, n in sorted(counts.items()) if key[1:]]
    return ", ".join([f"{counts['pulses',]:,} read", *left_out])
