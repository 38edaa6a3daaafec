"""The pulse stream to rotating IWRF files."""

import logging
import math
import os
import struct
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from consumers.archive import ownership
from consumers.archive.iwrf import IwrfEncoder
from consumers.archive.retention import Retention
from consumers.archive.storage import (
    PARTIAL_SUFFIX,
    prepare_folder,
    put_in_place,
    safe_name,
    store,
    time_stamp,
)
from pipeline.errors import PulsewiseError
from pipeline.model import iwrf
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import LATEST_NS, End, Message
from pipeline.model.stage import Counts
from pipeline.settings.schema import Recording

log = logging.getLogger(__name__)

SUFFIX = ".iwrf_ts"
_SIGNATURE = b'"origin": "record"'


@dataclass
class _OpenFile:
    path: Path
    file: BinaryIO
    encode: IwrfEncoder
    start_ns: int
    size: int = 0


class Recorder:
    """Each file starts with its own metadata. Pulses that cannot be written are counted, and the next are tried."""

    def __init__(
        self, folder: Path, settings: Recording, on_file: Callable[[Path], None], origin: str = "record"
    ) -> None:
        prepare_folder(folder)
        self.counts: Counts = Counter()
        self._folder, self._settings, self._on_file, self._origin = folder, settings, on_file, origin
        self._max_bytes = (settings.max_gb or math.inf) * 1e9
        self._file_bytes = min(settings.file_mb * 1e6, self._max_bytes / 4)
        self._retention = Retention(folder, (f"*{SUFFIX}",), _SIGNATURE)
        self._open: _OpenFile | None = None
        self._failing = False
        for partial in folder.glob(f".*{SUFFIX}.*{PARTIAL_SUFFIX}"):
            self._recover(partial)

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, PulseBlock):
            step = max(1, int(self._file_bytes / 8 // (message.iq[0].nbytes + 256)))
            for start in range(0, len(message), step):
                self._guarded(self._write, message[start : start + step])
        elif message == End("stream"):
            self.flush()
        return []

    def flush(self) -> list[Message]:
        self._guarded(self._close)
        return []

    def _guarded(self, action: Callable[..., None], *arguments: PulseBlock) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.counts["write_errors",] += 1
            if not self._failing:
                log.error("cannot record to %s: %s; check the disk", self._folder, error.strerror)
            self._failing = True
            with suppress(OSError):
                self._close()

    def _write(self, block: PulseBlock) -> None:
        time_ns = min(max(int(block.pulses["time_ns"][0]), 0), LATEST_NS)
        if self._open:
            full = self._open.size + block.iq.nbytes + 256 * len(block) + 4096 > self._file_bytes
            if full or not -1 < (time_ns - self._open.start_ns) * 1e-9 < self._settings.file_s:
                self._close()
        if self._open is None:
            if self._settings.max_gb:
                self._retention.trim(self._max_bytes - self._file_bytes)
            path = self._folder / f"{time_stamp(time_ns)}_{safe_name(block.radar.name)}{SUFFIX}"
            file = ownership.own_path(path).open("wb", buffering=0)
            ownership.hold(file)
            self._open = _OpenFile(path, file, IwrfEncoder(self._origin), time_ns)
        data = memoryview(self._open.encode(block))
        written = 0
        while written < len(data):
            written += self._open.file.write(data[written:])
        self._open.size += written
        self._failing = False

    def _close(self) -> None:
        closing, self._open = self._open, None
        if closing:
            with closing.file:
                self._finish(ownership.own_path(closing.path), closing.path, closing.size)

    def _finish(self, partial: Path, path: Path, whole_bytes: int) -> None:
        if not whole_bytes:
            partial.unlink()
            return
        os.truncate(partial, whole_bytes)
        self._on_file(put_in_place(partial, path))
        self.counts["files_written",] += 1

    def _recover(self, partial: Path) -> None:
        """What a killed recorder left holds good pulses."""
        with suppress(OSError), partial.open("rb") as file:
            if not ownership.is_abandoned(partial, file):
                return
            size, at, whole_bytes = partial.stat().st_size, 0, 0
            while len(opening := os.pread(file.fileno(), 8, at)) == 8:
                kind, length = struct.unpack("<ii", opening)
                if kind not in iwrf.LAYOUTS or not iwrf.PREFIX_BYTES <= length <= size - at:
                    break
                at += length
                whole_bytes = at if kind == iwrf.PULSE else whole_bytes
            self._finish(partial, partial.with_name(partial.name[1:].rpartition(SUFFIX)[0] + SUFFIX), whole_bytes)


def write_one_file(path: Path, messages: Iterable[Message], origin: str) -> Path:
    def write(partial: Path) -> None:
        encode = IwrfEncoder(origin)
        with partial.open("wb") as file:
            file.writelines(encode(message) for message in messages if isinstance(message, PulseBlock))

    try:
        return store(path, write)
    except OSError as error:
        raise PulsewiseError(f"cannot write {path}: {error.strerror}") from None
