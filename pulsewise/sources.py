"""Publishing pulses from the simulator or from files."""

import itertools
import math
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from pipeline.model.pulses import PulseBlock
from pipeline.settings.schema import Settings
from pipeline.transport.sockets import Publisher, StoppedError
from producers.pacing import paced


@dataclass(frozen=True)
class Source:
    files: tuple[str, ...] = ()  # none: the simulator
    speed: float = 1.0  # math.inf: as fast as the subscribers can take it
    lossless: bool = False
    loop: bool = False
    subscribers: int = 1
    start_ns: int | None = None  # of a simulation; None: now


def publish(
    source: Source, settings: Settings, check: Callable[[], None], *, wait_for: tuple[str, ...] = ()
) -> list[str]:
    """Until the source ends or `check` raises StoppedError. Returns the errors of files that could not be read."""
    errors: list[str] = []
    blocks = _replayed(source, errors) if source.files else _simulated(source, settings)
    with Publisher("pulses", settings.transport, subscribers=source.subscribers, names=wait_for, waiting=check) as out:
        try:
            first = list(itertools.islice(blocks, 1))
            if not first and not wait_for:
                return errors  # there is nothing to wait for a subscriber with
            if wait_for or source.lossless:
                out.wait_for_subscribers(announce=not wait_for)
            blocks = itertools.chain(first, blocks)
            if math.isfinite(source.speed):
                blocks = paced(blocks, source.speed, settings.transport.block_s, check)
            for block in blocks:
                check()
                out.send(block, lossless=source.lossless)
            out.finish(lossless=source.lossless)
        except StoppedError:
            with suppress(StoppedError):
                out.finish()
    return errors


def _simulated(source: Source, settings: Settings) -> Iterator[PulseBlock]:
    from producers.simulator.simulation import Simulation

    next(iter(Simulation.from_settings(settings.simulator)))  # compile before the clock starts
    stream = secrets.randbits(48)
    for block in Simulation.from_settings(settings.simulator, source.start_ns or time.time_ns()):
        yield replace(block, stream=stream)


def _replayed(source: Source, errors: list[str]) -> Iterator[PulseBlock]:
    from producers.files import PulseFiles

    while True:
        files, first_stream = PulseFiles(source.files), secrets.randbits(48)
        for block in files:
            yield replace(block, stream=first_stream + block.stream)
        errors[:] = files.errors
        if not source.loop or len(errors) >= len(files.paths):
            return
