"""A child's end of the line to the supervisor."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from pipeline.metrics import StageMetrics
from pipeline.transport.sockets import StoppedError

REPORT_S = 0.25
ORPHAN_S = 20.0
PATIENCE_S = 2.0  # with subscribers, once asked to stop
LAST_WORDS_S = 2.0  # how long a child that is done waits for the supervisor to read them
MOST_UNSENT = 1000  # messages for a supervisor that is paused; beyond this the oldest go
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
HELD_SIGNALS = (*STOP_SIGNALS, signal.SIGHUP)  # blocked from a child's start until it has its handlers


class Link:
    """Threads do the talking, so the stage never waits for the supervisor.

    A stop signal and the supervisor's death both ask the child to stop.
    """

    def __init__(self, connection: Connection) -> None:
        self.metrics: StageMetrics | None = None
        self.orders: deque[tuple[str, Any]] = deque()  # from the supervisor, for the stage's own thread
        self.prepare: Callable[[str, Any], None] = lambda *_: None  # slow work that an order needs beforehand
        self._connection = connection
        self._unsent: deque[tuple[str, Any]] = deque(maxlen=MOST_UNSENT)
        self._wake = threading.Event()
        self._closing = False
        self._stop_asked_s: float | None = None
        self._beat_s = time.monotonic()
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: self._ask_to_stop())
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a closing terminal sends it to all; the supervisor answers it
        signal.pthread_sigmask(signal.SIG_UNBLOCK, HELD_SIGNALS)
        self._reporter = threading.Thread(target=self._keep_reporting, daemon=True)
        self._reporter.start()
        threading.Thread(target=self._keep_listening, daemon=True).start()

    def tell(self, kind: str, detail: Any = None) -> None:
        self._unsent.append((kind, detail))
        self._wake.set()

    def close(self) -> None:
        """Send what is left, and a last report."""
        self._closing = True
        self._wake.set()
        self._reporter.join(LAST_WORDS_S)

    def beat(self) -> None:
        self._beat_s = time.monotonic()

    def stopping_s(self) -> float:
        return 0.0 if self._stop_asked_s is None else time.monotonic() - self._stop_asked_s

    def check(self, patience_s: float = PATIENCE_S) -> None:
        self.beat()
        if self.stopping_s() > patience_s:
            raise StoppedError

    def _ask_to_stop(self) -> None:
        self._stop_asked_s = self._stop_asked_s or time.monotonic()

    def _keep_reporting(self) -> None:
        is_last = False
        with suppress(OSError):
            while not is_last:
                self._wake.wait(REPORT_S)
                self._wake.clear()
                is_last = self._closing
                while self._unsent:
                    self._connection.send(self._unsent.popleft())
                figures, position = self.metrics.snapshot() if self.metrics else (None, None)
                self._connection.send(("report", (time.monotonic() - self._beat_s, figures, position)))

    def _keep_listening(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                order = self._connection.recv()
                self.prepare(*order)
                self.orders.append(order)
        self._ask_to_stop()
        while time.monotonic() - self._beat_s < ORPHAN_S:
            time.sleep(REPORT_S)
        os._exit(1)  # hung, with nobody left to kill it
