"""Starts the stages as processes, restarts those that die or hang, and stops them in order."""

import logging
import signal
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from pipeline.errors import PulsewiseError
from pulsewise.daemon.children import Child
from pulsewise.daemon.jobs import Job
from pulsewise.daemon.systemd import Notifier
from pulsewise.daemon.totals import added, by_stage

log = logging.getLogger(__name__)

STOP_S = 4.0
WRITING_STOP_S = 60.0  # an archive that is still writing is worth more than a prompt exit


class Supervisor:
    def __init__(self, jobs: Sequence[Job], hung_s: float) -> None:
        self._jobs, self._hung_s = jobs, hung_s
        self._notifier = Notifier()
        self.children: dict[str, Child] = {}
        self.interrupted = False

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Until a stop signal, or until the source has ended and the last stage has all of it."""
        handlers = {number: signal.signal(number, self._interrupt) for number in (signal.SIGTERM, signal.SIGINT)}
        try:
            for job in self._jobs:  # each waits for the next to subscribe, so no pulse is sent too early
                self.children[job.name] = Child(job)
            self._watch(until=lambda: all(child.was_ready for child in self.children.values()))
            if not self.interrupted:
                self._notifier.send("READY=1")
                on_ready()
                self._watch(until=self._finished)
        finally:
            self._notifier.send("STOPPING=1")
            self._stop()
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def unhealthy(self) -> list[str]:
        children = list(self.children.items())
        hung = [f"{name} is hung" for name, child in children if child.silent_s > self._hung_s]
        return hung + [f"{name} is down" for name, child in children if not child.running and not _is_done(child)]

    def unready(self) -> list[str]:
        ready = [name for name, child in list(self.children.items()) if child.ready or _is_done(child)]
        return [f"{job.name} is not ready" for job in self._jobs if job.name not in ready] or self.unhealthy()

    def collect(self) -> list[Metric]:
        """The metrics of all stages, as one Prometheus collector."""
        children = list(self.children.items())
        up = GaugeMetricFamily("pulsewise_stage_up", "1 while the stage is ready and not hung", labels=["stage"])
        restarts = CounterMetricFamily("pulsewise_stage_restarts", "Restarts of a dead or hung stage", labels=["stage"])
        for name, child in children:
            up.add_metric([name], child.ready and child.silent_s <= self._hung_s)
            restarts.add_metric([name], child.restarts)
        return added([up, restarts], *(child.metrics for _, child in children))

    def total(self, name: str) -> float:
        return sum(by_stage(self.collect(), name).values())

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True

    def _finished(self) -> bool:
        source = self.children.get("source")
        return bool(source and source.streams_ended and self.children[self._jobs[-1].name].streams_ended)

    def _watch(self, until: Callable[[], bool]) -> None:
        while not self.interrupted and not until():
            self._listen()
            self._notifier.pat_watchdog()
            for name, child in self.children.items():
                if child.silent_s > 2 * self._hung_s:
                    log.error("%s is hung and is killed", name)
                    child.process.kill()
                    child.ready = False
                if not child.running and not self.interrupted and not _is_done(child):
                    self._revive(child)

    def _revive(self, child: Child) -> None:
        if not child.was_ready:
            raise child.error or PulsewiseError(f"{child.cause_of_death()} while starting")
        if any(job.source and job.source.lossless for job in self._jobs):
            raise child.error or PulsewiseError(
                f"{child.cause_of_death()}, so the results are incomplete; run it again"
            )
        child.restart_when_due()

    def _listen(self) -> None:
        running = {child.connection: child for child in self.children.values() if child.running}
        for connection in wait(list(running), timeout=0.05):
            running[connection].listen()  # type: ignore[index]

    def _stop(self) -> None:
        """Each stage drains the one before it, so all can be told at once."""
        for child in self.children.values():
            child.process.send_signal(signal.SIGTERM if child.ready else signal.SIGKILL)
        asked_s, killed = time.monotonic(), set()
        while any(child.running for child in self.children.values()):
            self._listen()
            for name, child in self.children.items():
                writing = name == "archive" and time.monotonic() - child.heard_s < STOP_S - 0.5
                if (
                    child.running
                    and name not in killed
                    and time.monotonic() - asked_s > (WRITING_STOP_S if writing else STOP_S)
                ):
                    log.error("%s did not stop and is killed", name)
                    child.process.kill()
                    killed.add(name)


def _is_done(child: Child) -> bool:
    return bool(child.job.source and child.streams_ended)
