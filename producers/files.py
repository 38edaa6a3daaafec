"""Pulse files as one stream."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import PulsewiseError, SeveralLines
from pipeline.model import iwrf
from pipeline.model.pulses import PulseBlock
from pipeline.settings.schema import Settings
from producers.formats.arrays.containers import container_of
from producers.formats.findings import Findings
from producers.formats.iwrf.metadata import Metadata
from producers.formats.memory import BLOCK_BYTES
from producers.formats.opening import read_pulse_file
from producers.paths import Name, expand, report
from producers.switches import Switches

log = logging.getLogger(__name__)

CONTINUES_S = 3600.0  # how much later an IWRF file may start and still rely on the metadata of the one before
_LOOK_BYTES = 2**18  # read at a time, to find a file's first pulse


class Segment(NamedTuple):
    """Files that must be read together: one, and any IWRF files after it that lack some of its metadata."""

    radar: str
    paths: tuple[Path, ...]
    container: str | None = None  # of an array file

    def read(
        self,
        settings: Settings,
        errors: list[str],
        *,
        quiet: bool = False,
        on_read: Callable[[int], None] = lambda _: None,
        block_bytes: int = BLOCK_BYTES,
    ) -> Iterator[PulseBlock]:
        """A file that fails is reported and passed over."""
        switches, metadata = Switches(settings), Metadata()
        for path in self.paths:
            try:
                findings = Findings(str(path), quiet=quiet)
                if self.container:
                    from producers.formats.arrays.reader import read_array_file

                    blocks = read_array_file(path, self.container, findings, settings, on_read)
                else:
                    blocks = read_pulse_file(
                        path,
                        findings,
                        packing=settings.input.packing,
                        polarization=settings.input.polarization,
                        metadata=metadata,
                        on_read=on_read,
                        block_bytes=block_bytes,
                    )
                with closing(blocks):
                    yield from map(switches, blocks)
            except (PulsewiseError, OSError) as error:
                _report(errors, path, error, quiet=quiet)


@dataclass
class Joiner:
    """Numbers the streams, so that a segment continues the one before only if its pulses really do.

    Array files do not number their pulses, so each is numbered on from the one before.
    """

    stream: int = 0
    stated: int = 0
    radar: str | None = None
    last: tuple[int, int] = (0, 0)  # time and sequence number
    in_arrays: bool = False

    def __call__(self, segment: Segment, blocks: Iterable[PulseBlock]) -> Iterator[PulseBlock]:
        is_array = segment.container is not None
        same_source = segment.radar == self.radar and is_array == self.in_arrays
        pulses_before = self.last[1] + 1 if is_array and same_source else 0
        for number, block in enumerate(blocks):
            if pulses_before:
                block = replace(block, pulses=block.pulses.copy())
                block.pulses["sequence"] += pulses_before
            breaks = number == 0 and (not same_source or _stamp(block, 0) <= self.last)
            self.stream += breaks or block.stream != self.stated
            self.stated, self.radar, self.last = block.stream, segment.radar, _stamp(block, -1)
            self.in_arrays = is_array
            yield replace(block, stream=self.stream)


class PulseFiles:
    """Iterate for the pulses, radar by radar in time order."""

    def __init__(self, names: Iterable[Name], settings: Settings | None = None, *, quiet: bool = False) -> None:
        """Files that fail are listed in `errors`, and logged unless `quiet`."""
        self._settings, self._quiet = settings or Settings(), quiet
        self.errors: list[str] = []
        self.segments = _segments(expand(names, self.errors), self._settings, self.errors, quiet)
        self.total_bytes = sum(path.stat().st_size for segment in self.segments for path in segment.paths)
        self.on_read: Callable[[int], None] = lambda more_bytes: None
        self.block_bytes = BLOCK_BYTES  # smaller blocks cost more, but come more evenly

    def __iter__(self) -> Iterator[PulseBlock]:
        join = Joiner()
        for segment in self.segments:
            blocks = segment.read(
                self._settings, self.errors, quiet=self._quiet, on_read=self.on_read, block_bytes=self.block_bytes
            )
            yield from join(segment, blocks)


def _stamp(block: PulseBlock, index: int) -> tuple[int, int]:
    return block.pulses["time_ns"].item(index), block.pulses["sequence"].item(index)


def _report(errors: list[str], path: Path, error: Exception, *, quiet: bool) -> None:
    message = str(error)
    if not isinstance(message, SeveralLines):
        report(errors, path, error, quiet=quiet)
        return
    errors.append(message.after(f"{path}: "))
    if not quiet:
        log.error(errors[-1], extra={"unlimited": True})


class _Start(NamedTuple):
    """What the start of a file says about its place among the others."""

    stamp: tuple[int, int]
    path: Path
    radar: str
    kinds: set[int]  # of IWRF metadata
    container: str | None = None


def _start_of(path: Path, settings: Settings, *, alone: bool) -> _Start:
    if container := container_of(path):
        if alone:  # it needs no place, and a look may cost as much as reading it
            return _Start((0, 0), path, "", set(), container)
        from producers.formats.arrays.reader import peek_array_file

        radar, time_ns = peek_array_file(path, container, settings)
        return _Start((time_ns, 0), path, radar.name or "", set(), container)
    metadata, findings = Metadata(), Findings(str(path), quiet=True)
    with closing(
        read_pulse_file(
            path,
            findings,
            packing="high_snr",  # any will do for the headers
            polarization=settings.input.polarization,
            metadata=metadata,
            block_bytes=_LOOK_BYTES,
        )
    ) as blocks:
        block = next(blocks)
    kinds = {kind for kind in (iwrf.RADAR_INFO, iwrf.PROCESSING, iwrf.CALIBRATION) if kind in metadata}
    return _Start(_stamp(block, 0), path, block.radar.name or "", kinds)


def _segments(paths: list[Path], settings: Settings, errors: list[str], quiet: bool) -> list[Segment]:
    starts = []
    for path in paths:
        try:
            starts.append(_start_of(path, settings, alone=len(paths) == 1))
        except (PulsewiseError, OSError) as error:
            _report(errors, path, error, quiet=quiet)

    by_radar: dict[str, list[list[_Start]]] = {}
    radar = ""
    for start in sorted(starts, key=lambda start: (start.stamp, start.path)):
        radar = start.radar or radar  # a file that names no radar continues the one before
        groups = by_radar.setdefault(radar, [])
        if groups and _relies_on(start, groups[-1]):
            groups[-1].append(start)
        else:
            groups.append([start])
    return [
        Segment(radar, tuple(start.path for start in group), group[0].container)
        for radar, groups in sorted(by_radar.items())
        for group in groups
    ]


def _relies_on(start: _Start, group: list[_Start]) -> bool:
    """Whether a file lacks metadata that the files just before it have."""
    later_ns = start.stamp[0] - group[-1].stamp[0]
    return not start.container and start.kinds < group[0].kinds and 0 < later_ns < CONTINUES_S * 1e9
