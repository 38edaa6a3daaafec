"""Running a campaign's tasks, and telling the user how they went."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from pipeline.errors import printable
from producers.formats.arrays.library import share_lock
from pulsewise.campaign.journal import FILE_LOCK, Journal, Outcome
from pulsewise.campaign.pools import Pool

log = logging.getLogger(__name__)


class Task(Protocol):
    @property
    def key(self) -> str: ...

    @property
    def name(self) -> str: ...

    def run(self, journal: Journal, outcome: Outcome) -> None: ...


T = TypeVar("T", bound=Task)


class Tally:
    def __init__(self, pool: Pool, journal: Journal, out: Path) -> None:
        self.pool, self.journal, self._out = pool, journal, out
        self.failed = False
        self.written = self.kept = 0
        self.on_step: Callable[[], None] = lambda: None
        self._said: set[str] = set()

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, Outcome]]:
        """In order. Tasks that an earlier run finished are not run again."""
        for task, result in self.pool.map(partial(_perform, self.journal), tasks):
            if isinstance(result, Exception):
                result = Outcome(logs=[(logging.ERROR, f"{task.name}: {result or type(result).__name__}")])
            self.report(result)
            yield task, result

    def report(self, outcome: Outcome) -> None:
        # A task is found finished in this very run if its worker died before it could report.
        recalled = outcome.run != self.journal.run
        self.failed |= outcome.failed
        self.kept += len(outcome.files) * recalled
        self.written += len(outcome.files) * (not recalled)
        self.say(outcome.logs)
        for line in () if recalled else outcome.lines:
            print(printable(self._out / line if line in outcome.files else line), flush=True)
        self.on_step()

    def say(self, logs: list[tuple[int, str]]) -> None:
        """Each message once, however many tasks have it."""
        for level, text in logs:
            if text not in self._said:
                self._said.add(text)
                log.log(level, text)  # unformatted, as it may be SeveralLines


def _perform(journal: Journal, task: Task) -> Outcome:
    if outcome := journal.recall(task.key):
        return outcome
    share_lock(FILE_LOCK)
    outcome = Outcome(run=journal.run)
    with outcome.listening():
        task.run(journal, outcome)
    journal.note(task.key, outcome)
    return outcome
