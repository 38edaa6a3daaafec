"""The latest warnings and errors of all the daemon's processes, for its page."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.errors import printable
from pulsewise.logs import PACKAGES

KEPT = 5
LEAST_INTERVAL_S = 1.0  # between two of one kind, so that a flood costs little


class Problems:
    def __init__(self) -> None:
        self._times_s: dict[str, float] = {}
        self._lock = threading.Lock()

    def add(self, text: str) -> None:
        with self._lock:
            self._times_s.pop(text, None)
            self._times_s = dict([*self._times_s.items(), (text, time.monotonic())][-KEPT:])

    def latest(self) -> list[tuple[str, float]]:
        """Newest first, each with its time by `time.monotonic`."""
        with self._lock:
            return list(reversed(self._times_s.items()))


class _Forwarder(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell
        self._told_s: dict[tuple[str, int], float] = {}  # by call site

    def emit(self, record: logging.LogRecord) -> None:
        site = (record.pathname, record.lineno)
        if abs(record.created - self._told_s.get(site, 0)) >= LEAST_INTERVAL_S:
            self._told_s[site] = record.created
            self._tell(printable(record.getMessage()))


@contextmanager
def forwarding_problems(tell: Callable[[str], None]) -> Iterator[None]:
    forwarder = _Forwarder(tell)
    for package in PACKAGES:
        logging.getLogger(package).addHandler(forwarder)
    try:
        yield
    finally:
        for package in PACKAGES:
            logging.getLogger(package).removeHandler(forwarder)
