"""Pulses to final sweeps on every core, with the results of one thread.

Reading, integrating and gathering rays into sweeps each have a thread, and so has the final result of each sweep. The
caller's thread is left to write the files: it alone handles signals, so no file can be begun during a clean-up.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End, Message, Ray
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.schema import Settings
from pulsewise.ahead import Ahead, logs_in_order
from pulsewise.cores import usable_cores

BATCH_SAMPLE_BYTES = 8 * 2**20
BATCH_RAY_BYTES = 2 * 2**20
MOST_BATCH_ITEMS = 256
RAY_BATCHES = 4  # enough to go on integrating while a sweep is closed
MOST_SWEEPS_AHEAD = 3  # of the writer; each holds some 50 MB


@contextmanager
def final_results(
    pulses: Iterable[PulseBlock], integrate: IntegrateStage, settings: Settings
) -> Iterator[Iterator[Message]]:
    """The final sweeps in order, and the ends of volumes. When the block is left, no stage is running any more."""
    cores = usable_cores()
    if cores == 1:
        yield chain(pulses, integrate, QualityStage(settings, immediate=False))
        return
    quality = QualityStage(settings, immediate=False, deferred=True)
    threads: list[Ahead[Any]] = []
    with logs_in_order():
        try:
            threads.append(blocks := Ahead(iter(pulses), share=_share_of_batch, batches=1))
            threads.append(rays := Ahead(chain(blocks, integrate), share=_share_of_batch, batches=RAY_BATCHES))
            threads.append(groups := Ahead(_assessed(rays, quality), batches=min(cores - 1, MOST_SWEEPS_AHEAD)))
            yield (result for group in groups for result in group)
        finally:
            for thread in threads:
                thread.cancel()
            for thread in threads:
                thread.join()


def _share_of_batch(message: Message) -> float:
    if isinstance(message, PulseBlock):
        return message.iq.nbytes / BATCH_SAMPLE_BYTES + 1 / MOST_BATCH_ITEMS
    if isinstance(message, Ray):
        return message.values.nbytes / BATCH_RAY_BYTES + 1 / MOST_BATCH_ITEMS
    return 1  # the end of a sweep makes work for others


def _assessed(rays: Iterable[Message], quality: QualityStage) -> Iterator[Iterable[Message]]:
    """Groups of results, in order. A final sweep is a group that is still being made."""
    for message in rays:
        is_last = isinstance(message, End) and message.of == "stream"
        # At the end of a stream the stage would finish its sweeps itself, one after the other.
        for given in (End("volume"), message) if is_last else (message,):
            results = quality.push(given)
            if finished := [result for result in results if not (isinstance(result, End) and result.of == "sweep")]:
                yield finished
            while quality.backlog:
                slices = quality.backlog.popleft()
                yield Ahead(islice((result for result in slices if result is not None), 1))
