"""Starts the stages as processes, watches them, and stops them in order."""

import logging
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import wait
from pathlib import Path

from prometheus_client import Metric

from pipeline.errors import PulsewiseError
from pipeline.settings.schema import Settings
from pulsewise.daemon.children import Child
from pulsewise.daemon.worker import Job
from pulsewise.sources import Source

log = logging.getLogger(__name__)

STOP_S = 30.0


def whole_chain(settings: Settings, folder: Path | None, source: Source | None) -> list[Job]:
    """Jobs in the order in which messages pass them."""
    names = ["source"] * bool(source) + ["integrate", "quality"] + ["archive"] * bool(folder)
    return [
        Job(name, settings, place, tuple(names[place + 1 : place + 2]), folder, source if name == "source" else None)
        for place, name in enumerate(names)
    ]


class Supervisor:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self.children: dict[str, Child] = {}
        self.interrupted = False

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Until a stop signal, or until the source has ended and the last stage has all of it."""
        handlers = {number: signal.signal(number, self._interrupt) for number in (signal.SIGTERM, signal.SIGINT)}
        try:
            self._start([job for job in self._jobs if not job.source])
            self._watch(until=lambda: all(child.ready for child in self.children.values()))
            if not self.interrupted:
                self._start([job for job in self._jobs if job.source])
                on_ready()
                self._watch(until=self._finished)
        finally:
            self._stop()
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def unhealthy(self) -> list[str]:
        return [f"{name} is hung" for name, child in list(self.children.items()) if child.hung]

    def unready(self) -> list[str]:
        children = dict(self.children)
        waiting = [job.name for job in self._jobs if job.name not in children or not children[job.name].ready]
        return [f"{name} is not ready" for name in waiting] + self.unhealthy()

    def collect(self) -> Iterator[Metric]:
        """The metrics of all stages, as one Prometheus collector."""
        merged: dict[str, Metric] = {}
        for child in list(self.children.values()):
            for family in child.metrics:
                merged.setdefault(family.name, Metric(family.name, family.documentation, family.type))
                merged[family.name].samples += family.samples
        yield from merged.values()

    def total(self, name: str, **labels: str) -> float:
        samples = (sample for family in self.collect() for sample in family.samples)
        return sum(s.value for s in samples if s.name == f"pulsewise_{name}" and labels.items() <= s.labels.items())

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True

    def _start(self, jobs: list[Job]) -> None:
        for job in jobs:
            self.children[job.name] = Child(job)

    def _finished(self) -> bool:
        source = self.children.get("source")
        return bool(source and source.streams_ended and self.children[self._jobs[-1].name].streams_ended)

    def _watch(self, until: Callable[[], bool]) -> None:
        while not self.interrupted and not until():
            self._listen()
            for name, child in self.children.items():
                if not child.running and not self.interrupted and not (child.job.source and child.streams_ended):
                    raise child.error or PulsewiseError(f"{name} stopped with exit code {child.process.exitcode}")

    def _listen(self) -> None:
        running = {child.connection: child for child in self.children.values() if child.running}
        for connection in wait(list(running), timeout=0.05):
            running[connection].listen()  # type: ignore[index]

    def _stop(self) -> None:
        """Each stage drains the one before it, so all can be told at once."""
        for child in self.children.values():
            if child.ready:
                child.process.terminate()
            else:
                child.process.kill()
        deadline_s = time.monotonic() + STOP_S
        while any(child.running for child in self.children.values()):
            self._listen()
            for name, child in self.children.items():
                if child.running and time.monotonic() > deadline_s and child.process.is_alive():
                    log.error("%s did not stop and is killed", name)
                    child.process.kill()
