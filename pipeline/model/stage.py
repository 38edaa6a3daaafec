"""What a stage is."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from typing import Protocol, runtime_checkable

from pipeline.model.rays import End, Message

Counts = Counter[tuple[str, ...]]  # keyed by metric name, then label values


class Stage(Protocol):
    """Messages in, messages out. A stage knows no socket or wall clock, so live and offline results are the same."""

    counts: Counts

    def push(self, message: Message) -> list[Message]:
        """Take one message. The end of the stream flushes the stage and is passed on."""
        ...

    def flush(self) -> list[Message]:
        """Give up whatever is held back. The stage stays usable."""
        ...


@runtime_checkable
class DeferringStage(Protocol):
    """A stage that puts long work off, so that its runner can fit it in between messages."""

    @property
    def backlog(self) -> Sized:
        """The work that is waiting; empty when there is none."""
        ...

    def work(self) -> list[Message]:
        """Do some of the backlog, and give whatever that finishes."""
        ...


def chain(messages: Iterable[Message], *stages: Stage) -> Iterator[Message]:
    """Run the messages, and then the end of the stream, through the stages in memory."""

    def through(message: Message, rest: tuple[Stage, ...]) -> Iterator[Message]:
        if not rest:
            yield message
            return
        for result in rest[0].push(message):
            yield from through(result, rest[1:])

    for message in messages:
        yield from through(message, stages)
    yield from through(End("stream"), stages)
