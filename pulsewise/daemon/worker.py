"""What runs in each child process: one stage or the source, and a thread that reports to the supervisor."""

import gc
import logging
import os
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any

from pipeline.errors import PulsewiseError
from pipeline.metrics import StageMetrics
from pipeline.model.stage import Stage
from pipeline.transport.publisher import Publisher
from pipeline.transport.runner import Runner
from pipeline.transport.sockets import StoppedError
from pipeline.transport.subscriber import Subscriber
from pulsewise.allocator import collect_seldom, reuse_large_buffers
from pulsewise.daemon.jobs import Job
from pulsewise.logs import set_up_logging
from pulsewise.sources import Source

TOPICS = {"integrate": ("pulses", "rays"), "quality": ("rays", "quality"), "archive": ("quality", None)}
REPORT_S = 0.25
SILENCE_FLUSH_S = 10.0  # a live feed this quiet has its open sweep closed
DRAIN_S = 0.7  # how long to wait, per stage upstream, for its last messages when all are stopping
ORPHAN_S = 20.0
PATIENCE_S = 2.0  # with subscribers, once asked to stop


def main() -> None:
    """Started by the supervisor as `python -m pulsewise.daemon.worker NAME DESCRIPTOR`."""
    connection = Connection(int(sys.argv[2]))
    job: Job = connection.recv()
    set_up_logging(job.settings.log.format, job.settings.log.level, job.name)
    link, code = _Link(connection), 0
    reuse_large_buffers()
    try:
        if job.source is None:
            _run_stage(job, link)
        else:
            _run_source(job, job.source, link)
    except StoppedError:
        pass
    except PulsewiseError as error:
        link.tell("error", error)
        code = error.exit_code
    except Exception:
        logging.exception("unexpected failure")
        code = 1
    link.report()
    os._exit(code)  # everything is closed, and tearing down the interpreter would only delay the stop


def _run_source(job: Job, source: Source, link: "_Link") -> None:
    metrics = link.metrics = StageMetrics("source")

    def check() -> None:
        metrics.collect_from(source.counts)
        link.check(patience_s=0)

    source.publish(job.settings, check, wait_for=job.wait_for, on_ready=lambda: link.tell("ready"))
    link.tell("ended", source.errors)


def _run_stage(job: Job, link: "_Link") -> None:
    transport, (topic_in, topic_out) = job.settings.transport, TOPICS[job.name]
    link.metrics = StageMetrics(job.name, job.position)
    with ExitStack() as sockets:
        sink = None
        if topic_out:
            sink = sockets.enter_context(Publisher(topic_out, transport, names=job.wait_for, waiting=link.check))
        usual_thresholds = gc.get_threshold()
        collect_seldom()
        stage = _build(job, link)
        if sink and job.wait_for:
            sink.wait_for_subscribers()
        source = sockets.enter_context(Subscriber(topic_in, transport, name=job.name))
        gc.freeze()  # a full collection of what the imports left would stall the stream for 50 ms
        gc.set_threshold(*usual_thresholds)
        sys.setswitchinterval(0.0005)  # the longest that the reporting thread may hold up a ray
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
        os.nice(5)  # a file can wait a moment; a ray should not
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
        self.tell(
            "report", (time.monotonic() - self._beat_s, *(self.metrics.snapshot() if self.metrics else ([], None)))
        )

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
        # The supervisor writes only the job, so something to read is the end of the line.
        with suppress(OSError):
            while not self._connection.poll(REPORT_S):
                self.report()
        self._ask_to_stop()
        while time.monotonic() - self._beat_s < ORPHAN_S:
            time.sleep(REPORT_S)
        os._exit(1)  # hung, with nobody left to kill it


if __name__ == "__main__":
    main()
