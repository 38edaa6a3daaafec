"""One stage as the supervisor sees it: a process, or a succession of them."""

import logging
import select
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from prometheus_client import Metric

from consumers.archive.storage import PARTIAL_SUFFIX, remove
from pipeline.errors import PulsewiseError
from pipeline.metrics import Figures
from pulsewise.compile_notice import notice
from pulsewise.daemon.jobs import Job
from pulsewise.daemon.link import HELD_SIGNALS
from pulsewise.daemon.problems import Problems
from pulsewise.daemon.tap import MOST_WISHES, Tapped
from pulsewise.daemon.totals import added
from pulsewise.spool.entries import finish_open_entries

log = logging.getLogger(__name__)

FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.25, 30.0
STEADY_S = 60.0  # a stage that lived this long starts its back-off anew


class Child:
    connection: Connection
    error: PulsewiseError | None
    _beat_s: float

    def __init__(self, job: Job, problems: Problems) -> None:
        self.job = job
        self._problems = problems
        self.feed_fault: str | None = None  # why the radar's feed is down
        self.tapped: deque[Tapped] = deque(maxlen=2 * MOST_WISHES)
        self.restarts = self.streams_ended = 0
        self.was_ready = False
        self.fault: str | None = None  # why it cannot do its work, though it runs
        self.file_errors: list[str] = []
        self.last_files: deque[Path] = deque(maxlen=1000)
        self._metrics: tuple[list[Metric], Figures | None] = ([], None)  # counted by dead processes, and the live one's
        self._position: tuple[int, int] | None = None
        self._backoff_s = FIRST_BACKOFF_S
        self._restart_s: float | None = None
        self._start()

    @property
    def running(self) -> bool:
        return not self.connection.closed

    @property
    def silent_s(self) -> float:
        """Since its main loop last turned."""
        return time.monotonic() - self._beat_s if self.ready else 0.0

    @property
    def metrics(self) -> list[Metric]:
        earlier, figures = self._metrics
        return added(earlier, figures.families() if figures else [])

    def listen(self) -> None:
        """Take in one report, or the fact that the process is gone."""
        try:
            kind, detail = self.connection.recv()
        except (EOFError, OSError):
            self._bury()
            return
        if kind == "report":
            silent_s, figures, position = detail
            self._metrics, self._position = (self._metrics[0], figures), position or self._position
            self._beat_s, self.heard_s = max(self._beat_s, time.monotonic() - silent_s), time.monotonic()
        elif kind == "ready":
            self._beat_s = time.monotonic()
            self.ready = self.was_ready = True
        elif kind == "ended":
            self.streams_ended += 1
            self.file_errors = detail
        elif kind == "file":
            self.last_files.append(detail)
        elif kind == "compiling":
            notice(detail)
        elif kind == "problem":
            self._problems.add(detail)
        elif kind == "feed":
            self.feed_fault = detail
        elif kind == "tapped":
            self.tapped.append(detail)
        elif kind == "fault":
            self.fault = detail
        else:
            self.error = detail

    def order(self, kind: str, detail: object = None) -> None:
        """A process that is down or has stopped reading gets none; its successor starts with the job as it is then."""
        with suppress(OSError):
            if self.running and select.select([], [self.connection], [], 0)[1]:
                self.connection.send((kind, detail))

    def excuse_silence(self) -> None:
        self._beat_s = self.heard_s = time.monotonic()

    def cause_of_death(self) -> str:
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"stopped with exit code {code}"
        return f"{self.job.name}: {self.error}" if self.error else f"{self.job.name} {how}"

    def restart_when_due(self) -> None:
        now_s = time.monotonic()
        if self._restart_s is None:
            if now_s - self._started_s > STEADY_S:
                self._backoff_s = FIRST_BACKOFF_S
            log.error("%s; restarting it in %g s", self.cause_of_death(), self._backoff_s)
            self._restart_s, self._backoff_s = now_s + self._backoff_s, min(2 * self._backoff_s, LONGEST_BACKOFF_S)
        elif now_s >= self._restart_s:
            self._restart_s = None
            self.restarts += 1
            self._start()

    def _start(self) -> None:
        self.ready = False
        self.error = self.fault = self.feed_fault = None
        self._started_s = self._beat_s = self.heard_s = time.monotonic()
        ours, theirs = socket.socketpair()
        # -P keeps a user's own `pipeline` folder out of the way.
        command = [sys.executable, "-P", "-m", "pulsewise.daemon.worker", self.job.name, str(theirs.fileno())]
        # The child inherits the mask, so a stop that comes while it starts waits for its handler.
        signal.pthread_sigmask(signal.SIG_BLOCK, HELD_SIGNALS)
        try:
            with theirs:
                self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, HELD_SIGNALS)
        self.connection = Connection(ours.detach())
        with suppress(OSError):  # killed already, which `listen` finds
            self.connection.send(replace(self.job, position=self._position))

    def _bury(self) -> None:
        self.ready = False
        self.connection.close()
        self.process.kill()  # the line closes only as the process ends, so this changes no exit code
        self.process.wait()
        self._metrics = ([family for family in self.metrics if family.type != "gauge"], None)
        if self.job.spool and self.job.name == "integrate":
            finish_open_entries(self.job.spool)
        if self.job.folder:
            for partial in self.job.folder.glob(f".*.{self.process.pid}{PARTIAL_SUFFIX}"):
                remove(partial)
