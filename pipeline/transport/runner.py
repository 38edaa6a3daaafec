"""Any stage, between sockets."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, runtime_checkable

from pipeline.metrics import MeasuringStage, StageMetrics
from pipeline.model.rays import End, Message
from pipeline.model.stage import DeferringStage, Stage
from pipeline.transport.publisher import Publisher
from pipeline.transport.sockets import StoppedError
from pipeline.transport.subscriber import Subscriber

POLL_S = 0.05  # how soon an idle stage notices silence, or a request to stop
PAUSE_S = 1.0  # a poll that took longer than this was paused, which says nothing of the feed


@runtime_checkable
class RecoveringStage(Protocol):
    """A stage that has another way to get the messages that it missed."""

    def note_gap(self) -> None: ...

    def recover(self) -> list[Message]:
        """Called between messages."""
        ...


class Runner:
    """Feeds a stage from a subscriber, publishes its results, and keeps its metrics."""

    def __init__(
        self,
        stage: Stage,
        source: Subscriber,
        sink: Publisher | None,
        metrics: StageMetrics,
        copy_to: Callable[[Message], None] | None = None,
    ) -> None:
        """`copy_to` gets each result before it is published, and must not block."""
        self._stage = stage
        self._source = source
        self._sink = sink
        self._metrics = metrics
        self._measuring = stage if isinstance(stage, MeasuringStage) else None
        self._recovering = stage if isinstance(stage, RecoveringStage) else None
        self._copy_to = copy_to
        self._next_number: int | None = 0
        self._lossless = False
        self._unsent: list[Message] = []

    def run(
        self,
        *,
        idle_flush_s: Callable[[], float],
        should_stop: Callable[[float, bool], bool],
        on_stream_end: Callable[[], None],
    ) -> None:
        """Serve until `should_stop(seconds of silence, stream has ended)`, then flush the stage downstream."""
        heard_s = time.monotonic()
        flushed = True
        ended = False
        deferring = self._stage if isinstance(self._stage, DeferringStage) else None
        with suppress(StoppedError):
            while not should_stop(time.monotonic() - heard_s, ended):
                polled_s = time.monotonic()
                received = self._source.receive(0 if deferring and deferring.backlog else POLL_S)
                self._metrics.took(
                    received.message if received else None, received.envelope.number if received else None
                )
                start_s = time.monotonic()
                if start_s - polled_s > PAUSE_S:
                    heard_s += start_s - polled_s
                if received:
                    self._note_number(received.envelope.number)
                    self._lossless = received.envelope.lossless
                    self._queue(self._stage.push(received.message))
                    heard_s = time.monotonic()
                    flushed = False
                    self._metrics.worked(heard_s - start_s)
                elif not flushed and not self._lossless and start_s - heard_s > idle_flush_s():
                    # A replay may pause for as long as it likes without changing its results.
                    self._queue(self._stage.flush())
                    flushed = True
                if self._recovering and (recovered := self._recovering.recover()):
                    self._queue(recovered)
                self._deliver()
                if deferring and deferring.backlog:
                    start_s = time.monotonic()
                    self._queue(deferring.work())
                    self._metrics.worked(time.monotonic() - start_s)
                    self._deliver()
                ended = received is not None and isinstance(received.message, End) and received.message.of == "stream"
                if ended:
                    on_stream_end()
        self._finish(ended)

    def _note_number(self, number: int | None) -> None:
        if self._recovering and number != self._next_number:
            self._recovering.note_gap()
        self._next_number = None if number is None else number + 1

    def _queue(self, results: list[Message]) -> None:
        if self._copy_to:
            for result in results:
                self._copy_to(result)
        self._unsent += results

    def _finish(self, ended: bool) -> None:
        if not ended:
            self._queue(self._stage.push(End("stream")))
        try:
            self._deliver()
        except StoppedError:
            self._lossless = False  # out of time: only the subscribers that lag lose the rest
            self._deliver()
        if self._sink:
            with suppress(StoppedError):
                self._sink.wait_for_confirmation()

    def _deliver(self) -> None:
        while self._unsent:
            if self._sink:
                self._sink.send(self._unsent[0], lossless=self._lossless)
            self._metrics.finished(self._unsent.pop(0))
        self._metrics.collect_from(self._stage.counts)
        self._metrics.collect_from(self._source.counts)
        if self._measuring and self._measuring.readings:
            self._metrics.set_from(self._measuring.readings)
