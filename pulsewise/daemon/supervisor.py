"""Starts the stages as processes, restarts those that die or hang, and stops them in order."""

import logging
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from pipeline.errors import PulsewiseError, printable
from pipeline.settings.schema import Settings
from pulsewise.daemon.children import Child
from pulsewise.daemon.jobs import Job
from pulsewise.daemon.problems import Problems
from pulsewise.daemon.reloading import reloaded
from pulsewise.daemon.systemd import Notifier
from pulsewise.daemon.tap import LEASE_S, MOST_WISHES, Wish
from pulsewise.daemon.totals import added, by_stage
from pulsewise.logs import set_up_logging

log = logging.getLogger(__name__)

STOP_S = 4.0
WRITING_STOP_S = 60.0  # an archive that is still writing is worth more than a prompt exit
PAUSE_S = 0.5  # a turn of the loop takes 0.05 s; after a longer one, the stages may have been paused with us


class Supervisor:
    def __init__(self, jobs: Sequence[Job], settings: Settings, load: Callable[[], Settings]) -> None:
        """`load` reads the settings anew, for SIGHUP."""
        self.settings = settings
        self._jobs = jobs
        self._load = load
        self._reload_asked = False
        self._awake_s = time.monotonic()
        self._notifier = Notifier()
        self.children: dict[str, Child] = {}
        self.interrupted = False
        self.problems = Problems()
        self._wished_s = 0.0
        self.wishes: deque[Wish] = deque(maxlen=MOST_WISHES)  # from the page, for the integrate stage

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Until a stop signal, or until the source has ended and the last stage has all of it."""
        handlers = {number: signal.signal(number, self._interrupt) for number in (signal.SIGTERM, signal.SIGINT)}
        handlers[signal.SIGHUP] = signal.signal(signal.SIGHUP, self._ask_to_reload)
        try:
            for job in self._jobs:  # each waits for the next to subscribe, so no pulse is sent too early
                self.children[job.name] = Child(job, self.problems)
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

    @property
    def _hung_s(self) -> float:
        return self.settings.daemon.hung_s

    def unhealthy(self) -> list[str]:
        children = list(self.children.items())
        hung = [f"{name} is hung" for name, child in children if child.silent_s > self._hung_s]
        down = [f"{name} is down" for name, child in children if not child.running and not _is_done(child)]
        return hung + down + [f"{name}: {printable(child.fault)}" for name, child in children if child.fault]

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

    def _ask_to_reload(self, *_: object) -> None:
        self._reload_asked = True

    def _reload(self) -> None:
        self._reload_asked = False
        settings = reloaded(self.settings, self._load)
        if settings is not self.settings:
            self.settings = settings
            set_up_logging(settings.log.format, settings.log.level, "supervisor")
            for child in self.children.values():
                child.job.settings = settings
                child.order("settings", settings)

    def _pass_on_wishes(self) -> None:
        """When nobody has looked for a while, the old samples go, or the next to look would take them for live ones."""
        while self.wishes:
            self._wished_s = time.monotonic()
            self.children["integrate"].order("wish", self.wishes.popleft())
        if "integrate" in self.children and time.monotonic() - self._wished_s > LEASE_S:
            self.children["integrate"].tapped.clear()

    def _finished(self) -> bool:
        source = self.children.get("source")
        return bool(source and source.streams_ended and self.children[self._jobs[-1].name].streams_ended)

    def _watch(self, until: Callable[[], bool]) -> None:
        while not self.interrupted and not until():
            self._listen()
            self._notifier.pat_watchdog()
            if self._reload_asked:
                self._reload()
            self._pass_on_wishes()
            for name, child in self.children.items():
                if child.silent_s > 2 * self._hung_s and not self._was_paused():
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
        if child.running and child.job.name == "quality" and "archive" in self.children:
            self.children["archive"].order("gap")

    def _listen(self) -> None:
        running = {child.connection: child for child in self.children.values() if child.running}
        for connection in wait(list(running), timeout=0.05):
            running[connection].listen()  # type: ignore[index]
        self._was_paused()

    def _was_paused(self) -> bool:
        """If so, by Ctrl-Z, a debugger or a frozen machine, no stage has had the time to show that it lives."""
        was_paused = time.monotonic() - self._awake_s > PAUSE_S
        if was_paused:
            for child in self.children.values():
                child.excuse_silence()
        self._awake_s = time.monotonic()
        return was_paused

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
