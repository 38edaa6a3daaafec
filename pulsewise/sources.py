"""Pulses from the simulator, from files or from an IWRF feed; and publishing them."""

import itertools
import math
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import Counts
from pipeline.settings.schema import Settings
from pipeline.transport.publisher import Publisher
from pipeline.transport.sockets import StoppedError
from producers.pacing import paced


@dataclass
class Source:
    """With neither files nor a feed, the simulator."""

    files: tuple[str, ...] = ()
    feed: str | None = None
    speed: float = math.inf  # times real time
    lossless: bool = False
    loop: bool = False
    subscribers: int = 1
    start_ns: int | None = None  # of a simulation; None: now
    errors: list[str] = field(default_factory=list)  # of files that could not be read
    counts: Counts = field(default_factory=Counts)
    on_feed_fault: Callable[[str | None], None] | None = None  # gets why the feed is down, and None once it is back
    # A feed stays one stream when this process is restarted, so that the pulses it missed are counted.
    feed_stream: int = field(default_factory=lambda: secrets.randbits(48))

    def blocks(self, settings: Settings, check: Callable[[], None]) -> Iterator[PulseBlock]:
        """As fast as they can be had."""
        if self.feed:
            from producers.live import live_pulses

            return _as_new_stream(
                live_pulses(self.feed, settings, self.counts, check, self.on_feed_fault), self.feed_stream
            )
        return self._replayed(settings, check) if self.files else self._simulated(settings)

    def publish(
        self,
        settings: Settings,
        check: Callable[[], None],
        *,
        wait_for: tuple[str, ...] = (),
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        """Until the source ends or `check` raises StoppedError."""
        blocks = self.blocks(settings, check)
        with Publisher(
            "pulses", settings.transport, subscribers=self.subscribers, names=wait_for, waiting=check
        ) as out:
            try:
                if wait_for:
                    out.wait_for_subscribers()
                if self.feed:
                    on_ready()  # a radar that is off is no reason not to be
                first = list(itertools.islice(blocks, 1))
                on_ready()
                if not first and not wait_for:
                    return  # there is nothing to wait for a subscriber with
                if self.lossless:
                    out.wait_for_subscribers(announce=True)
                blocks = itertools.chain(first, blocks)
                if math.isfinite(self.speed):
                    blocks = paced(blocks, self.speed, settings.transport.block_s, settings.rays.width_deg, check)
                for block in blocks:
                    check()
                    out.send(block, lossless=self.lossless)
                out.finish(lossless=self.lossless)
            except StoppedError:
                out.finish()

    def _simulated(self, settings: Settings) -> Iterator[PulseBlock]:
        from producers.simulator.simulation import Simulation

        def from_now() -> Iterator[PulseBlock]:
            yield from Simulation.from_settings(settings.simulator, self.start_ns or time.time_ns())

        next(from_now())  # compile at once, while the stages do, and not when the clock has started
        return _as_new_stream(from_now())

    def _replayed(self, settings: Settings, check: Callable[[], None]) -> Iterator[PulseBlock]:
        from producers.files import PulseFiles
        from producers.formats.records import CHUNK_BYTES

        files = PulseFiles(self.files, settings)
        files.block_bytes = CHUNK_BYTES  # a long read would hold up the pulses that are due
        files.on_read = lambda _: check()  # unpacking a large array file must not look like a hung source
        self.errors = files.errors
        for _ in itertools.count() if self.loop else [0]:
            sent = False
            for block in _as_new_stream(iter(files)):
                sent = True
                yield block
            self.errors[:] = dict.fromkeys(self.errors)
            if not sent:
                return


def _as_new_stream(blocks: Iterator[PulseBlock], number: int | None = None) -> Iterator[PulseBlock]:
    first = secrets.randbits(48) if number is None else number
    return (replace(block, stream=first + block.stream) for block in blocks)
