"""What runs in each child process: one stage or the source, and a thread that reports to the supervisor."""

import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from pipeline.errors import PulsewiseError
from pipeline.metrics import StageMetrics
from pipeline.model.stage import Stage
from pipeline.settings.schema import Settings
from pipeline.transport.runner import Runner
from pipeline.transport.sockets import Publisher, StoppedError, Subscriber
from pulsewise.logs import set_up_logging
from pulsewise.sources import Source

TOPICS = {"integrate": ("pulses", "rays"), "quality": ("rays", "quality"), "archive": ("quality", None)}
REPORT_S = 0.25
SILENCE_FLUSH_S = 10.0  # a live feed this quiet has its open sweep closed
DRAIN_S = 0.7  # how long to wait, per stage upstream, for its last messages when all are stopping
PATIENCE_S = 3.0  # with subscribers, once asked to stop


@dataclass(frozen=True)
class Job:
    name: str  # a key of TOPICS, or "source"
    settings: Settings
    upstream: int = 0  # how many processes before it stop when it does
    wait_for: tuple[str, ...] = ()  # subscribers that must be there before it is ready
    folder: Path | None = None
    source: Source | None = None


def work(job: Job, connection: Connection) -> None:
    set_up_logging()
    link = _Link(connection)
    try:
        if job.source is None:
            _run_stage(job, link)
        else:
            _run_source(job, job.source, link)
    except StoppedError:
        pass
    except PulsewiseError as error:
        link.tell("error", error)
        sys.exit(error.exit_code)
    finally:
        link.report()


def _run_source(job: Job, source: Source, link: "_Link") -> None:
    metrics = link.metrics = StageMetrics("source")

    def check() -> None:
        metrics.collect_from(source.counts)
        link.check(patience_s=0)

    link.tell("ready")
    source.publish(job.settings, check, wait_for=job.wait_for)
    link.tell("ended", source.errors)


def _run_stage(job: Job, link: "_Link") -> None:
    transport, (topic_in, topic_out) = job.settings.transport, TOPICS[job.name]
    link.metrics = StageMetrics(job.name)
    with ExitStack() as sockets:
        sink = None
        if topic_out:
            sink = sockets.enter_context(Publisher(topic_out, transport, names=job.wait_for, waiting=link.check))
        stage = _build(job, link)
        if sink and job.wait_for:
            sink.wait_for_subscribers()
        source = sockets.enter_context(Subscriber(topic_in, transport, name=job.name))
        link.tell("ready")

        def should_stop(silent_s: float, ended: bool) -> bool:
            link.beat()
            return link.stopping_s() > 0 and (ended or min(silent_s, link.stopping_s()) >= DRAIN_S * job.upstream)

        Runner(stage, source, sink, link.metrics).run(
            idle_flush_s=job.settings.quality.timeout_s if job.name == "quality" else SILENCE_FLUSH_S,
            should_stop=should_stop,
            on_stream_end=lambda: link.tell("ended", []),
        )


def _build(job: Job, link: "_Link") -> Stage:
    if job.name == "archive":
        from consumers.archive.stage import Archive

        assert job.folder is not None
        return Archive(job.folder, job.settings.archive, lambda path: link.tell("file", path))

    from pulsewise.daemon.warmup import warm_stage

    return warm_stage(job.name, job.settings)


class _Link:
    """The child's end of the line to the supervisor. A stop signal and the supervisor's death both ask it to stop."""

    def __init__(self, connection: Connection) -> None:
        self.metrics: StageMetrics | None = None
        self._connection, self._lock = connection, threading.Lock()
        self._stop_asked_s: float | None = None
        self._beat_s = time.monotonic()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._ask_to_stop())
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGTERM, signal.SIGINT))
        threading.Thread(target=self._keep_reporting, daemon=True).start()

    def tell(self, kind: str, detail: Any = None) -> None:
        with self._lock, suppress(OSError):
            self._connection.send((kind, detail))

    def report(self) -> None:
        families = list(self.metrics.registry.collect()) if self.metrics else []
        self.tell("report", (time.monotonic() - self._beat_s, families))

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
        # The supervisor never writes, so something to read is the end of the line.
        with suppress(OSError):
            while not self._connection.poll(REPORT_S):
                self.report()
        self._ask_to_stop()
