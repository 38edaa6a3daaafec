"""A worker's share of the input, read once: it is surveyed, and its volumes are processed on trial.

Only a scanner that has seen every earlier pulse knows for sure how the pulses form rays and volumes. One that joins
midway nearly always agrees with it after a volume. So the files of a trial wait in a hidden folder, until the driver
has found the same fingerprint.
"""

import atexit
import math
import shutil
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count, groupby, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End
from pipeline.model.stage import Counts
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event
from pipeline.scan.volumes import SAME_ANGLE_DEG, Scanned, VolumeTracker
from pipeline.settings.schema import Settings
from producers.files import Joiner, Segment
from producers.formats.arrays.library import share_lock
from pulsewise.allocator import collect_seldom
from pulsewise.campaign.fingerprints import Fingerprints
from pulsewise.campaign.journal import FILE_LOCK, Journal, Outcome
from pulsewise.campaign.stages import Stages
from pulsewise.campaign.surveys import Survey

MOST_BYTES, MOST_SEGMENTS = 10**11, 512  # some minutes of work, which is what an interruption can cost a worker
ROUNDS = 3  # stretches for each worker, so that the driver checks one round while the next is under way
ROUND_SEGMENTS = 48  # but no more rounds than leave a stretch so many segments, as each border costs a volume or two
UNSURE_VOLUMES = 2  # after joining midway: the first lacks its start, and so the second lacks the plan of the first


class Tried(NamedTuple):
    """A volume that was processed on trial."""

    fingerprint: str
    home: int  # the number of the segment in which it begins
    folder: Path
    outcome: Outcome


class Results(NamedTuple):
    surveys: list[Outcome]
    volumes: list[Tried]


@dataclass
class Stretch:
    first: int  # the number of its first segment
    surveys: list[Survey]
    later: list[Segment]  # in which its last volume may end
    on_trial: bool
    _join: Joiner = field(default_factory=Joiner, init=False)
    _is_past_end: bool = field(default=False, init=False)

    def run(self, journal: Journal) -> Results:
        share_lock(FILE_LOCK)
        collect_seldom()
        self._join, self._is_past_end = Joiner(), False  # a task may be run twice
        found = Results([], [])
        blocks = self._own_blocks(journal, found.surveys)
        if self.on_trial:
            folder = journal.scratch / uuid.uuid4().hex
            clean_up = atexit.register(partial(shutil.rmtree, folder, ignore_errors=True))
            with suppress(Exception):  # the volume is done again as a part, which reports the cause
                self._try(self._events(blocks), folder, found.volumes)
            atexit.unregister(clean_up)
        for _ in blocks:
            pass
        return found

    def _own_blocks(self, journal: Journal, outcomes: list[Outcome]) -> Iterator[PulseBlock]:
        for number, survey in enumerate(self.surveys, self.first):
            outcome = None if self.on_trial else journal.recall(survey.key)
            if outcome is None:
                outcome = Outcome(run=journal.run)
                yield from _labelled(self._join(survey.segment, survey.blocks(outcome)), number)
                journal.note(survey.key, outcome)
            outcomes.append(outcome)

    def _events(self, own_blocks: Iterator[PulseBlock]) -> Iterator[Event]:
        settings = self.surveys[0].settings
        scanner = (_MidwayScanner if self.first else Scanner)(settings, Counter(), quiet=True)
        for block in own_blocks:
            yield from scanner.push(block)
        self._is_past_end = True
        for number, segment in enumerate(self.later, self.first + len(self.surveys)):
            for block in _labelled(self._join(segment, segment.read(settings, [], quiet=True)), number):
                yield from scanner.push(block)
        yield from scanner.flush("stream")

    def _try(self, events: Iterator[Event], folder: Path, volumes: list[Tried]) -> None:
        """Every volume that begins in the stretch, once the scanner can be sure."""
        fingerprints, stages = Fingerprints(), None
        for number in count():
            opening = list(islice(events, 2))  # a sweep's start and its first dwell
            if not opening:
                return
            assert isinstance(opening[1], Dwell)
            home = opening[1].pulses["published_ns"].item(0)
            is_unsure = self.first > 0 and number < UNSURE_VOLUMES
            if home >= self.first + len(self.surveys):
                return
            own = _one_volume(chain(opening, events), fingerprints)
            if is_unsure:
                for _ in own:
                    if self._is_past_end:
                        return
                continue
            stages = stages or Stages(self.surveys[0].settings, fingerprints.plan)
            outcome = Outcome()
            stages.run(own, folder / str(number), outcome)
            if outcome.failed:
                return
            volumes.append(Tried(fingerprints.last, home, folder / str(number), outcome))


def _one_volume(events: Iterator[Event], fingerprints: Fingerprints) -> Iterator[Event]:
    for event in events:
        fingerprints.push(event)
        yield event
        if isinstance(event, End) and event.of == "volume":
            return


def _labelled(blocks: Iterator[PulseBlock], number: int) -> Iterator[PulseBlock]:
    return (replace(block, published_ns=number) for block in blocks)


class _FromDescent(VolumeTracker):
    """Waiting for a repeated sweep would make every volume begin at the sweep in which the scanner joined."""

    _is_in_step = False

    def is_over_at(self, sweep: Scanned, *, sways: bool) -> bool:
        if self.sweeps and not self._is_in_step:
            last = self.sweeps[-1]
            is_numbered = sweep.number != last.number
            if sweep.number < last.number if is_numbered else sweep.angle_deg < last.angle_deg - SAME_ANGLE_DEG:
                return True
        return super().is_over_at(sweep, sways=sways)

    def end(self, *, by_repeat: bool) -> None:
        self._is_in_step |= bool(self.sweeps)
        super().end(by_repeat=by_repeat)


class _MidwayScanner(Scanner):
    def __init__(self, settings: Settings, counts: Counts, *, quiet: bool) -> None:
        super().__init__(settings, counts, quiet=quiet)
        self._tracker._volume = _FromDescent()


def stretches(surveys: Sequence[Survey], journal: Journal, workers: int) -> Iterator[Stretch]:
    """Of about equal size. Segments that an earlier run surveyed need no trial, as their parts read them only once."""
    is_new = [not journal.has(survey.key) for survey in surveys]
    sizes = np.array([_size(survey.segment) for survey in surveys]) * is_new
    rounds = max(
        min(ROUNDS, sum(is_new) // (workers * ROUND_SEGMENTS)) if workers > 1 else 1,
        math.ceil(sizes.sum() / (workers * MOST_BYTES)),
        math.ceil(sum(is_new) / (workers * MOST_SEGMENTS)),
        1,
    )
    shares = ((np.cumsum(sizes) - sizes / 2) * (workers * rounds) // max(sizes.sum(), 1)).tolist()
    for (new, _), group in groupby(range(len(surveys)), lambda number: (is_new[number], shares[number])):
        numbers = list(group)
        for first, stop in pairwise([*numbers[::MOST_SEGMENTS], numbers[-1] + 1]):
            later = [survey.segment for survey in surveys[stop : stop + MOST_SEGMENTS]] if new else []
            yield Stretch(first, list(surveys[first:stop]), later, on_trial=new)


def _size(segment: Segment) -> int:
    with suppress(OSError):
        return sum(path.stat().st_size for path in segment.paths)
    return 0
