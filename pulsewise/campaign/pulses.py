"""`process` as a campaign.

Volumes do not depend on one another's samples, but where one ends can depend on all that came before. So workers first
strip each file to its pulse headers. The driver runs those through the real scan logic, and hands each part the state
of that logic at its first file. The part then sees exactly the sweeps that one pass would.
"""

import base64
import copy
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgpack
import numpy as np

from consumers.archive.stage import Archive
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PULSE, PulseBlock
from pipeline.model.radar import Gates, Radar
from pipeline.model.rays import End, Message, Mode
from pipeline.model.stage import Counts
from pipeline.quality.stage import QualityStage
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings
from producers.files import Joiner, Segment
from pulsewise.campaign.journal import FILE_LOCK, Journal, Outcome
from pulsewise.campaign.tally import Tally


@dataclass
class Survey:
    """Strips a segment to its pulse headers."""

    key: str
    segment: Segment
    settings: Settings

    @property
    def name(self) -> str:
        return str(self.segment.paths[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        runs: list[tuple[tuple[Radar, Gates, int, bool], list[bytes]]] = []
        for block in self.segment.read(self.settings, []):
            shape = (block.radar, block.gates, block.stream, block.iq.dtype == np.int16)
            if not runs or runs[-1][0] != shape:
                runs.append((shape, []))
            runs[-1][1].append(block.pulses.tobytes())
        packed = [
            (r.model_dump(), g.model_dump(), stream, scaled, b"".join(parts)) for (r, g, stream, scaled), parts in runs
        ]
        outcome.data = base64.b64encode(zlib.compress(msgpack.packb(packed), 1)).decode()


def _without_samples(data: str | None) -> Iterator[PulseBlock]:
    for stated, gates, stream, scaled, records in (
        msgpack.unpackb(zlib.decompress(base64.b64decode(data))) if data else ()
    ):
        radar, pulses = Radar(**stated), np.frombuffer(records, PULSE)
        iq = np.zeros((len(pulses), radar.channels, 0), np.int16 if scaled else np.complex64)
        yield PulseBlock(radar, Gates.model_construct(**gates), pulses, iq, stream)


@dataclass
class Part:
    """The volumes that begin in one segment."""

    settings: Settings
    scanner: Scanner  # as it stood before that segment
    join: Joiner
    skip: int  # volumes that begin later in that state, but belong to the part before
    plan: list[tuple[Mode, float]]  # the sweeps of the volume before
    segments: list[Segment]
    starts: list[SweepStart] = field(default_factory=list)
    key: str = ""

    @property
    def name(self) -> str:
        return str(self.segments[0].paths[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        def stored(path: Path) -> None:
            outcome.files.append(path.name)
            outcome.lines.append(path.name)

        integrate, archive = IntegrateStage(self.settings), Archive(journal.out, self.settings.archive, stored)
        quality = QualityStage(self.settings, immediate=False, plan=self.plan)

        def finish(messages: list[Message]) -> None:
            for result in (result for message in messages for result in quality.push(message)):
                with FILE_LOCK:
                    archive.push(result)

        for event in self._own_events():
            finish(integrate.take([event]))
        finish([End("stream")])

    def _own_events(self) -> Iterator[Event]:
        to_skip, to_do, inside = self.skip, sum(start.number == 0 for start in self.starts), False
        for event in self._all_events():
            if isinstance(event, SweepStart) and event.number == 0:
                inside, to_skip = to_skip <= 0, to_skip - 1
            if inside:
                yield event
                to_do -= event == End("volume")
                if not to_do:
                    return

    def _all_events(self) -> Iterator[Event]:
        scanner, join = self.scanner.fork(), copy.copy(self.join)  # a task may be run twice
        for segment in self.segments:
            for block in join(segment, segment.read(self.settings, [], quiet=True)):
                yield from scanner.push(block)
        yield from scanner.flush("stream")


def process(segments: Sequence[Segment], settings: Settings, tally: Tally) -> Counts:
    """Returns the counts of pulses."""
    counts: Counts = Counter()
    for _ in tally.run(_parts(segments, settings, tally, counts)):
        pass
    return counts


def _parts(segments: Sequence[Segment], settings: Settings, tally: Tally, counts: Counts) -> Iterator[Part]:
    """Each as soon as its end is known, so that work starts while later files are still being surveyed."""
    segments = [segment._replace(paths=tuple(path.absolute() for path in segment.paths)) for segment in segments]
    scanner, join = Scanner(settings, counts, quiet=True), Joiner()
    states: dict[int, tuple[Scanner, Joiner, int]] = {}  # before each recent segment, with the volumes begun by then
    part, first, volumes, plan = None, 0, 0, list[tuple[Mode, float]]()
    surveys = tally.run(Survey(tally.journal.key(s.paths, "survey"), s, settings) for s in segments)

    def events() -> Iterator[tuple[int, Event]]:
        for index, (survey, outcome) in enumerate(surveys):
            states[index] = (*copy.deepcopy((scanner, join)), volumes)
            for old in [old for old in states if old < min(index, scanner.oldest_label())]:
                del states[old]
            for block in join(survey.segment, _without_samples(outcome.data)):
                # The scan logic carries this label along with each pulse, so it tells where a volume began.
                yield from ((index, event) for event in scanner.push(replace(block, published_ns=index)))
        yield from ((len(segments) - 1, event) for event in scanner.flush("stream"))

    def closed(done: Part) -> Part:
        done.key = tally.journal.key((path for s in done.segments for path in s.paths), done.starts, done.plan)
        return done

    start: SweepStart | None = None
    before: Part | None = None  # finished, unless the next volume turns out to resume its last
    before_first, last_plan = 0, plan
    for index, event in events():
        if isinstance(event, SweepStart):
            start = event
        elif isinstance(event, End):
            if part and event.of == "volume":
                part.segments = list(segments[first : index + 1])
                if before:
                    yield closed(before)
                    before = None
            elif event.revision and event.revision.fixed_angle_deg is not None:
                plan[-1] = (plan[-1][0], event.revision.fixed_angle_deg)
        elif start:
            if start.number == 0:
                home = event.pulses["published_ns"].item(0)
                if part is None or home != first:
                    before, before_first = part, first
                    first, (state, joined, begun) = home, states[home]
                    part = Part(settings, state, joined, volumes - begun, plan, [])
                volumes, last_plan, plan = volumes + 1, plan, []
            assert part is not None
            if start.resumes:  # its sweeps need those of the volume before as their neighbours
                plan = last_plan + plan
                if before:
                    before.starts += part.starts
                    part, first, before = before, before_first, None
            part.starts.append(start)
            plan.append((start.mode, start.fixed_angle_deg))
            start = None
    if part:
        yield closed(part)
