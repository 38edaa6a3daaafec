"""`process` as a campaign.

Volumes do not depend on one another's samples, but where one ends can depend on all that came before. So workers send
the driver the pulse headers of each file, and it runs those through the real scan logic. Most volumes it then finds
done, by the worker that read them for their headers (see stretches.py). For any other, it hands a part the state of
that logic at its first file. Either way, the sweeps are exactly those of one pass.
"""

import copy
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pipeline.model.rays import End
from pipeline.model.stage import Counts
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings
from producers.files import Joiner, Segment
from pulsewise.campaign.fingerprints import Fingerprints, Plan
from pulsewise.campaign.journal import Journal, Outcome
from pulsewise.campaign.stages import Stages
from pulsewise.campaign.surveys import Survey, without_samples
from pulsewise.campaign.tally import Tally
from pulsewise.campaign.trials import Trials


@dataclass
class Part:
    """The volumes that begin in one segment."""

    settings: Settings
    scanner: Scanner  # as it stood before that segment
    join: Joiner
    skip: int  # volumes that begin later in that state, but belong to the part before
    plan: Plan  # the sweeps of the volume before
    home: int  # the number of that segment
    segments: list[Segment] = field(default_factory=list)
    fingerprints: list[str] = field(default_factory=list)  # of its volumes
    starts: list[SweepStart] = field(default_factory=list)
    key: str = ""

    @property
    def name(self) -> str:
        return str(self.segments[0].paths[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        Stages(self.settings, self.plan).run(self._own_events(), journal.out, outcome)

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
    trials = Trials(tally, settings)
    parts = _parts(segments, settings, tally, trials, counts)
    with tally.journal.using_scratch():
        for _ in tally.run(part for part in parts if not trials.accept(part.key, part.home, part.fingerprints)):
            pass
    return counts


def _parts(
    segments: Sequence[Segment], settings: Settings, tally: Tally, trials: Trials, counts: Counts
) -> Iterator[Part]:
    """Each as soon as its end is known, so that work starts while later files are still being surveyed."""
    segments = [segment._replace(paths=tuple(path.absolute() for path in segment.paths)) for segment in segments]
    scanner, join = Scanner(settings, counts), Joiner()
    states: dict[int, tuple[Scanner, Joiner, int]] = {}  # before each recent segment, with the volumes begun by then
    part, volumes, fingerprints = None, 0, Fingerprints()
    surveys = trials.run([Survey(tally.journal.key(s.paths, "survey"), s, settings) for s in segments])

    def scanned(step: Callable[[], list[Event]]) -> list[Event]:
        heard = Outcome()
        with heard.listening():
            found = step()
        tally.say(heard.logs)
        return found

    def events() -> Iterator[tuple[int, Event]]:
        for index, (survey, outcome) in enumerate(surveys):
            states[index] = (*copy.deepcopy((scanner, join)), volumes)
            for old in [old for old in states if old < min(index, scanner.oldest_label())]:
                del states[old]
            for block in join(survey.segment, without_samples(outcome.data)):
                # The scan logic carries this label along with each pulse, so it tells where a volume began.
                yield from (
                    (index, event) for event in scanned(partial(scanner.push, replace(block, published_ns=index)))
                )
        yield from ((len(segments) - 1, event) for event in scanned(partial(scanner.flush, "stream")))

    def closed(done: Part) -> Part:
        done.key = tally.journal.key((path for s in done.segments for path in s.paths), done.starts, done.plan)
        return done

    start: SweepStart | None = None
    before: Part | None = None  # finished, unless the next volume turns out to resume its last
    for index, event in events():
        fingerprints.push(event)
        if isinstance(event, SweepStart):
            start = event
        elif isinstance(event, End):
            if part and event.of == "volume":
                part.segments = list(segments[part.home : index + 1])
                part.fingerprints.append(fingerprints.last)
                if before:
                    yield closed(before)
                    before = None
        elif start:
            if start.number == 0:
                home = event.pulses["published_ns"].item(0)
                if part is None or home != part.home:
                    before, (state, joined, begun) = part, states[home]
                    part = Part(settings, state, joined, volumes - begun, fingerprints.plan_before, home)
                volumes += 1
            assert part is not None
            if start.resumes and before:  # its sweeps need those of the volume before as their neighbours
                before.starts += part.starts
                part, before = before, None
            part.starts.append(start)
            start = None
    if part:
        yield closed(part)
