"""Pulse files as one stream."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import PulsewiseError
from pipeline.model.pulses import PulseBlock
from pipeline.scan.continuity import SWEEP_GAP_S
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings
from producers.formats.iwrf.metadata import Metadata
from producers.formats.opening import read_pulse_file
from producers.paths import Name, expand, report
from producers.switches import Switches


class PulseFile(NamedTuple):
    radar: str
    start_ns: int
    sequence: int
    path: Path


class PulseFiles:
    """Iterate for the pulses, radar by radar in time order. A file that fails is reported and passed over."""

    def __init__(self, names: Iterable[Name], settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self.errors: list[str] = []
        self.files = self._in_order(expand(names, self.errors))
        self.total_bytes = sum(file.path.stat().st_size for file in self.files)
        self.on_progress: Callable[[int], None] = lambda read_bytes: None
        self._read_bytes = self._position = 0

    def __iter__(self) -> Iterator[PulseBlock]:
        switches, metadata = Switches(self._settings), Metadata()
        stream, stated_stream, last = 0, 0, None
        for file in self.files:
            if last is None or file.radar != last.radar or file[1:3] <= last[1:3]:
                stream, metadata = stream + 1, Metadata()
            elif file.start_ns - last.start_ns > SWEEP_GAP_S * 1e9:
                metadata = Metadata()
            try:
                options = {"packing": self._settings.input.packing, "metadata": metadata, "on_read": self._moved}
                for block in read_pulse_file(file.path, Findings(str(file.path)), **options):  # type: ignore[arg-type]
                    stream, stated_stream = stream + (block.stream != stated_stream), block.stream
                    pulse = block.pulses[-1]
                    last = PulseFile(file.radar, int(pulse["time_ns"]), int(pulse["sequence"]), file.path)
                    yield switches(block, stream)
            except (PulsewiseError, OSError) as error:
                report(self.errors, file.path, error)
            self._read_bytes, self._position = self._read_bytes + self._position, 0

    def _moved(self, position: int) -> None:
        self._position = position
        self.on_progress(self._read_bytes + position)

    def _in_order(self, paths: list[Path]) -> list[PulseFile]:
        files = []
        for path in paths:
            try:
                with closing(read_pulse_file(path, Findings(str(path), quiet=True))) as blocks:
                    block = next(blocks)
            except (PulsewiseError, OSError) as error:
                report(self.errors, path, error)
                continue
            pulse = block.pulses[0]
            files.append(PulseFile(block.radar.name or "", int(pulse["time_ns"]), int(pulse["sequence"]), path))
        files.sort(key=lambda file: file[1:])
        for k in range(1, len(files)):  # a file without metadata continues the one before
            files[k] = files[k]._replace(radar=files[k].radar or files[k - 1].radar)
        return sorted(files)
