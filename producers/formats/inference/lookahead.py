"""Holding pulses back until there are enough to judge by. The result does not depend on how they were cut into runs."""

from collections import deque
from collections.abc import Hashable, Iterator
from typing import Protocol

from producers.formats.inference.runs import Run

WINDOW_PULSES = 32  # under a ray's worth; the thresholds in echoes.py are set for this many


class Judge(Protocol):
    def question(self, run: Run) -> Hashable:
        """Equal for runs that one verdict can serve."""

    def fitting(self, run: Run) -> int:
        """How many pulses from the start of the run need no new verdict."""

    def decide(self, window: list[Run]) -> None:
        """Reach a verdict, which then holds at least for these pulses."""

    def apply(self, run: Run) -> Run | None:
        """The run as the verdict has it, or None to pass over it."""


class Lookahead:
    """Pulses that fit the verdict pass at once. From one that does not, a window is gathered and judged."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._held: deque[Run] = deque()
        self._judged = 0  # how many of those the verdict was reached on

    def push(self, run: Run) -> Iterator[Run]:
        self._held.append(run)
        return self._release(final=False)

    def flush(self) -> Iterator[Run]:
        return self._release(final=True)

    def _release(self, final: bool) -> Iterator[Run]:
        while self._held:
            first = self._held[0]
            if count := max(min(self._judged, len(first)), self._judge.fitting(first)):
                self._judged = max(self._judged - count, 0)
                if (applied := self._judge.apply(self._take(count))) is not None:
                    yield applied
            elif window := self._window(final):
                self._judged = sum(map(len, window))
                self._judge.decide(window)
            else:
                return

    def _window(self, final: bool) -> list[Run]:
        """Empty while it can still grow."""
        question, wanted = self._judge.question(self._held[0]), WINDOW_PULSES
        window: list[Run] = []
        for run in self._held:
            if self._judge.question(run) != question:
                return window
            if len(run) >= wanted:
                return [*window, run[:wanted]]
            window.append(run)
            wanted -= len(run)
        return window if final else []

    def _take(self, count: int) -> Run:
        """From the first run."""
        run = self._held.popleft()
        if count == len(run):
            return run
        self._held.appendleft(run[count:])
        return run[:count]
