"""Pulse files as one stream."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.errors import PulsewiseError
from pipeline.model.pulses import PulseBlock
from producers.formats.findings import Findings, FormatError
from producers.formats.iwrf.packets import find_packet
from producers.formats.iwrf.reader import read_iwrf

log = logging.getLogger(__name__)


class PulseFiles:
    """Iterate for the pulses. A file that fails is reported and counted, and the others are still read."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self.paths = [Path(path) for path in paths]
        self.errors: list[str] = []
        self.total_bytes = sum(path.stat().st_size for path in self.paths if path.is_file())
        self.on_progress: Callable[[int], None] = lambda read_bytes: None
        self._read_bytes = 0

    def __iter__(self) -> Iterator[PulseBlock]:
        stream, last_ns = 0, None
        for path in self.paths:
            try:
                for number, block in enumerate(self._read(path)):
                    if number == 0 and last_ns is not None and block.pulses["time_ns"][0] <= last_ns:
                        stream += 1
                    last_ns = block.pulses["time_ns"][-1]
                    yield replace(block, stream=stream)
            except (PulsewiseError, OSError) as error:
                self.errors.append(f"{path}: {getattr(error, 'strerror', None) or error}")
                log.error("%s", self.errors[-1])

    def _read(self, path: Path) -> Iterator[PulseBlock]:
        before, found = self._read_bytes, False
        with path.open("rb") as file:
            if find_packet(file.read(2**20)) is None:
                raise FormatError("not an IWRF pulse file")
            file.seek(0)
            for block in read_iwrf(file, Findings(str(path))):
                self._read_bytes, found = before + file.tell(), True
                self.on_progress(self._read_bytes)
                yield block
        if not found:
            raise FormatError("it holds no whole pulse")
