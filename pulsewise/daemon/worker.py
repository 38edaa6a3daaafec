"""What runs in each child process: one stage, or the source."""

import gc
import logging
import os
import sys
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Protocol, runtime_checkable

from pipeline.errors import PulsewiseError
from pipeline.kernels.progress import watch_compiling
from pipeline.metrics import StageMetrics
from pipeline.model.stage import Stage
from pipeline.settings.schema import Settings
from pipeline.transport.publisher import Publisher
from pipeline.transport.runner import RecoveringStage, Runner
from pipeline.transport.sockets import StoppedError
from pipeline.transport.subscriber import Subscriber
from pulsewise.allocator import collect_seldom, reuse_large_buffers
from pulsewise.daemon.jobs import Job
from pulsewise.daemon.link import Link
from pulsewise.daemon.priority import give_way
from pulsewise.daemon.problems import forwarding_problems
from pulsewise.daemon.tap import Tap
from pulsewise.logs import set_up_logging
from pulsewise.sources import Source
from pulsewise.spool.writer import SpoolWriter

TOPICS = {"integrate": ("pulses", "rays"), "quality": ("rays", "quality"), "archive": ("quality", None)}
SILENCE_FLUSH_S = 10.0  # a live feed this quiet has its open sweep closed
DRAIN_S = 0.7  # how long to wait, per stage upstream, for its last messages when all are stopping


class DaemonStage(Stage, Protocol):
    def reconfigure(self, settings: Settings) -> None:
        """From the next sweep on."""
        ...


@runtime_checkable
class TappedStage(Protocol):
    tap: Tap | None


def main() -> None:
    """Started by the supervisor as `python -m pulsewise.daemon.worker NAME DESCRIPTOR`."""
    connection = Connection(int(sys.argv[2]))
    job: Job = connection.recv()
    set_up_logging(job.settings.log.format, job.settings.log.level, job.name)
    link, code = Link(connection), 0
    watch_compiling(partial(link.tell, "compiling"))
    reuse_large_buffers()
    give_way(job.name)
    try:
        with forwarding_problems(partial(link.tell, "problem")):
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
    link.close()
    os._exit(code)  # everything is closed, and tearing down the interpreter would only delay the stop


def _run_source(job: Job, source: Source, link: Link) -> None:
    metrics = link.metrics = StageMetrics("source")

    def check() -> None:
        metrics.collect_from(source.counts)
        _follow_orders(job, link, None)
        link.check(patience_s=0)

    source.on_feed_fault = partial(link.tell, "feed")
    source.publish(job.settings, check, wait_for=job.wait_for, on_ready=lambda: link.tell("ready"))
    link.tell("ended", source.errors)


def _run_stage(job: Job, link: Link) -> None:
    transport, (topic_in, topic_out) = job.settings.transport, TOPICS[job.name]
    metrics = link.metrics = StageMetrics(job.name, job.position)
    with ExitStack() as sockets:
        sink = None
        if topic_out:
            sink = sockets.enter_context(
                Publisher(topic_out, transport, subscribers=job.subscribers, names=job.wait_for, waiting=link.check)
            )
        usual_thresholds = gc.get_threshold()
        collect_seldom()
        stage = _build(job, link)
        spool = None
        if job.name == "integrate" and job.spool and job.spools:
            spool = SpoolWriter(job.spool, on_error=partial(metrics.count, "spool_errors"))
        if sink and job.wait_for:
            sink.wait_for_subscribers()
        source = sockets.enter_context(Subscriber(topic_in, transport, name=job.name))
        gc.freeze()  # a full collection of what the imports left would stall the stream for 50 ms
        gc.set_threshold(*usual_thresholds)
        sys.setswitchinterval(0.0005)  # the longest that the reporting thread may hold up a ray
        link.tell("ready")

        def should_stop(silent_s: float, ended: bool) -> bool:
            link.beat()
            _follow_orders(job, link, stage)
            return link.stopping_s() > 0 and (ended or min(silent_s, link.stopping_s()) >= DRAIN_S * job.upstream)

        Runner(stage, source, sink, metrics, copy_to=spool.add if spool else None).run(
            idle_flush_s=lambda: job.settings.quality.timeout_s if job.name == "quality" else SILENCE_FLUSH_S,
            should_stop=should_stop,
            on_stream_end=lambda: link.tell("ended", []),
        )


def _follow_orders(job: Job, link: Link, stage: DaemonStage | None) -> None:
    while link.orders:
        kind, detail = link.orders.popleft()
        if kind == "gap" and isinstance(stage, RecoveringStage):
            stage.note_gap()
        elif kind == "wish" and isinstance(stage, TappedStage):
            stage.tap = stage.tap or Tap(partial(link.tell, "tapped"))
            stage.tap.wish(detail)
        elif kind == "settings":
            job.settings = detail
            set_up_logging(job.settings.log.format, job.settings.log.level, job.name)
            if stage:
                stage.reconfigure(job.settings)


def _build(job: Job, link: Link) -> DaemonStage:
    if job.name == "archive":
        from consumers.archive.stage import Archive
        from pulsewise.spool.keeper import Keeper

        assert job.folder is not None and job.spool is not None
        on_file, on_fault = partial(link.tell, "file"), partial(link.tell, "fault")
        archive = Archive(job.folder, job.settings.archive, on_file, on_fault, threaded=False)
        return Keeper(archive, job.spool, job.settings, link.beat)

    from pulsewise.daemon.warmup import warm_stage

    def compile_for(kind: str, settings: Any) -> None:
        """New settings may need other kernels, and the stream must not wait for those."""
        if kind == "settings":
            warm_stage(job.name, settings)

    stage = warm_stage(job.name, job.settings)
    link.prepare = compile_for
    return stage


if __name__ == "__main__":
    main()
