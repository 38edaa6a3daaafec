"""Writing rays to the spool from a thread, so that a slow disk never holds up the integrator."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pipeline.model.rays import MAX_SWEEP_GATES, End, Message, Ray
from pipeline.transport.wire import Encoder
from pulsewise.spool.entries import MAGIC, Entry, State, finish_open_entries, list_entries, record
from pulsewise.spool.folder import make_folder

log = logging.getLogger(__name__)

BATCH_S = 0.2  # rays gather for this long; the end of a sweep is written at once
MOST_WAITING_BYTES = 128 * 2**20  # for a stalled disk: two large sweeps
LAST_WRITES_S = 1.0  # how long the end of a stream waits for the disk


class _Opening(NamedTuple):
    entry: Entry


class _Dropped:
    """Stands for the rest of a sweep that the disk was too slow for."""


class SpoolWriter:
    """`on_error` is called, from the thread, once for each sweep that could not be spooled."""

    def __init__(self, folder: Path, on_error: Callable[[], None]) -> None:
        finish_open_entries(folder)
        self._folder = folder
        self._on_error = on_error
        self._serial = max((entry.serial for entry in list_entries(folder)), default=0)
        self._first: Ray | None = None  # of the open sweep
        self._rays = 0
        self._is_dropping = False
        self._waiting: deque[_Opening | Ray | End | _Dropped] = deque()
        self._bytes_in = 0
        self._wake = threading.Event()
        # The thread's own:
        self._bytes_out = 0
        self._open: tuple[Entry, BinaryIO] | None = None
        self._encode = Encoder("rays")
        threading.Thread(target=self._keep_writing, daemon=True).start()

    def add(self, message: Message) -> None:
        if isinstance(message, Ray):
            self._add_ray(message)
        elif isinstance(message, End):
            self._end(End("sweep", revision=message.revision))
            deadline_s = time.monotonic() + LAST_WRITES_S
            while message.of == "stream" and self._waiting and time.monotonic() < deadline_s:
                time.sleep(0.002)

    def _add_ray(self, ray: Ray) -> None:
        if not self._belongs(ray):
            self._end(End("sweep"))
            self._first = ray
            self._serial = max(self._serial + 1, time.time_ns())
            entry = Entry(self._serial, self._folder, ray.sweep.volume_start_ns, ray.sweep.start_ns, ray.time_ns)
            self._waiting.append(_Opening(entry))
            self._wake.set()
        self._rays += 1
        if self._is_dropping:
            return
        if self._bytes_in - self._bytes_out > MOST_WAITING_BYTES:
            self._is_dropping = True
            self._waiting.append(_Dropped())
        else:
            self._bytes_in += ray.values.nbytes
            self._waiting.append(ray)

    def _belongs(self, ray: Ray) -> bool:
        """By the rule of the quality stage, so that each of its sweeps is one entry."""
        first = self._first
        if first is None or ray.names != first.names or self._rays >= MAX_SWEEP_GATES / first.sweep.gates.count:
            return False
        return ray.sweep is first.sweep or ray.sweep == first.sweep

    def _end(self, end: End) -> None:
        if self._first is not None:
            self._first = None
            self._rays = 0
            self._is_dropping = False
            self._waiting.append(end)
            self._wake.set()

    def _keep_writing(self) -> None:
        while True:
            self._wake.wait(BATCH_S)
            self._wake.clear()
            while self._waiting:
                item = self._waiting[0]
                try:
                    self._write(item)
                except OSError as error:
                    self._give_up(error.strerror or str(error))
                self._bytes_out += item.values.nbytes if isinstance(item, Ray) else 0
                self._waiting.popleft()

    def _write(self, item: _Opening | Ray | End | _Dropped) -> None:
        if isinstance(item, _Opening):
            make_folder(self._folder)
            self._open = (item.entry, item.entry.path.open("wb", buffering=0))
            _write_all(self._open[1], [memoryview(MAGIC)])
            return
        if self._open is None:
            return
        if isinstance(item, _Dropped):
            raise OSError("the disk is too slow")
        entry, file = self._open
        _write_all(file, record(item, self._encode))
        if isinstance(item, End):
            entry.mark(State.FINISHED)
            if self._bytes_in == self._bytes_out:  # against a power cut, unless other rays would have to wait
                os.fsync(file.fileno())
            file.close()
            self._open = None

    def _give_up(self, cause: str) -> None:
        if self._open:
            entry, file = self._open
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                entry.path.unlink()
        self._open = None
        self._on_error()
        log.error("cannot spool a sweep in %s: %s; a crash would lose it", self._folder, cause)


def _write_all(file: BinaryIO, pieces: list[memoryview]) -> None:
    """In one call, unless the disk takes only a part."""
    while pieces:
        written = os.writev(file.fileno(), pieces)
        while pieces and written >= len(pieces[0]):
            written -= len(pieces.pop(0))
        if pieces:
            pieces[0] = pieces[0][written:]
