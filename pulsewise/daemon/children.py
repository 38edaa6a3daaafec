"""The supervisor's view of one child process."""

import multiprocessing
import signal
import time
from multiprocessing import resource_tracker
from pathlib import Path

from prometheus_client import Metric

from pipeline.errors import PulsewiseError
from pulsewise.daemon.worker import Job, work

HUNG_S = 30.0
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Child:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.ready = False
        self.streams_ended = 0
        self.error: PulsewiseError | None = None
        self.file_errors: list[str] = []
        self.last_files: list[Path] = []
        self.metrics: list[Metric] = []
        self._beat_s = time.monotonic()

        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=work, args=(job, theirs), name=f"pulsewise-{job.name}")
        # The child inherits the mask, so a stop that comes while it starts waits for its handler.
        resource_tracker.ensure_running()  # starting it would lift the mask
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            self.process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        theirs.close()

    @property
    def running(self) -> bool:
        return not self.connection.closed

    @property
    def hung(self) -> bool:
        return self.ready and self.running and time.monotonic() - self._beat_s > HUNG_S

    def listen(self) -> None:
        """Take in one report, or the fact that the child is gone."""
        try:
            kind, detail = self.connection.recv()
        except (EOFError, OSError):
            self.connection.close()
            self.process.join(5)
            self.process.kill()
            self.process.join()
            return
        if kind == "report":
            silent_s, self.metrics = detail
            self._beat_s = max(self._beat_s, time.monotonic() - silent_s)
        elif kind == "ready":
            self.ready, self._beat_s = True, time.monotonic()
        elif kind == "ended":
            self.streams_ended += 1
            self.file_errors = detail
        elif kind == "file":
            self.last_files = [*self.last_files[-999:], detail]
        else:
            self.error = detail
