"""Pulse files as one stream."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import PulsewiseError
from pipeline.model import iwrf
from pipeline.model.pulses import PulseBlock
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings
from producers.formats.iwrf.metadata import Metadata
from producers.formats.opening import read_pulse_file
from producers.paths import Name, expand, report
from producers.switches import Switches

CONTINUES_S = 3600.0  # how much later an IWRF file may start and still rely on the metadata of the one before


class Segment(NamedTuple):
    """Files that must be read together: one, and any IWRF files after it that lack some of its metadata."""

    radar: str
    paths: tuple[Path, ...]

    def read(
        self,
        settings: Settings,
        errors: list[str],
        *,
        quiet: bool = False,
        on_read: Callable[[int], None] = lambda _: None,
    ) -> Iterator[PulseBlock]:
        """A file that fails is reported and passed over."""
        switches, metadata = Switches(settings), Metadata()
        for path in self.paths:
            try:
                findings, packing = Findings(str(path), quiet=quiet), settings.input.packing
                yield from map(
                    switches, read_pulse_file(path, findings, packing=packing, metadata=metadata, on_read=on_read)
                )
            except (PulsewiseError, OSError) as error:
                report(errors, path, error, quiet=quiet)


@dataclass
class Joiner:
    """Numbers the streams, so that a segment continues the one before only if its pulses really do."""

    stream: int = 0
    stated: int = 0
    radar: str | None = None
    last: tuple[int, int] = (0, 0)  # time and sequence number

    def __call__(self, segment: Segment, blocks: Iterable[PulseBlock]) -> Iterator[PulseBlock]:
        for number, block in enumerate(blocks):
            breaks = number == 0 and (segment.radar != self.radar or _stamp(block, 0) <= self.last)
            self.stream += breaks or block.stream != self.stated
            self.stated, self.radar, self.last = block.stream, segment.radar, _stamp(block, -1)
            yield replace(block, stream=self.stream)


class PulseFiles:
    """Iterate for the pulses, radar by radar in time order."""

    def __init__(self, names: Iterable[Name], settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self.errors: list[str] = []
        self.segments = _segments(expand(names, self.errors), self.errors)
        self.total_bytes = sum(path.stat().st_size for segment in self.segments for path in segment.paths)
        self.on_read: Callable[[int], None] = lambda more_bytes: None

    def __iter__(self) -> Iterator[PulseBlock]:
        join = Joiner()
        for segment in self.segments:
            yield from join(segment, segment.read(self._settings, self.errors, on_read=self.on_read))


def _stamp(block: PulseBlock, index: int) -> tuple[int, int]:
    return block.pulses["time_ns"].item(index), block.pulses["sequence"].item(index)


def _segments(paths: list[Path], errors: list[str]) -> list[Segment]:
    found = []
    for path in paths:
        metadata = Metadata()
        try:
            with closing(read_pulse_file(path, Findings(str(path), quiet=True), metadata=metadata)) as blocks:
                block = next(blocks)
        except (PulsewiseError, OSError) as error:
            report(errors, path, error)
            continue
        kinds = {kind for kind in (iwrf.RADAR_INFO, iwrf.PROCESSING, iwrf.CALIBRATION) if kind in metadata}
        found.append((_stamp(block, 0), path, block.radar.name or "", kinds))

    by_radar: dict[str, list[tuple[list[Path], set[int], tuple[int, int]]]] = {}
    radar = ""
    for stamp, path, name, kinds in sorted(found, key=lambda entry: entry[:2]):
        radar = name or radar  # a file that names no radar continues the one before
        groups = by_radar.setdefault(radar, [])
        if groups and kinds < groups[-1][1] and 0 < stamp[0] - groups[-1][2][0] < CONTINUES_S * 1e9:
            groups[-1] = ([*groups[-1][0], path], groups[-1][1], stamp)
        else:
            groups.append(([path], kinds, stamp))
    return [Segment(radar, tuple(group)) for radar, groups in sorted(by_radar.items()) for group, _, _ in groups]
