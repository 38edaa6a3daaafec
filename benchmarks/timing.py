"""Timing and reporting."""

import time
from collections import deque
from collections.abc import Callable, Iterable


def best_s(
    *works: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least time of each. They take turns, so that a slow spell of the machine falls on all alike."""
    times_s = [[0.0] * repeats for _ in works]
    for turn in range(repeats):
        for row, work in zip(times_s, works, strict=True):
            start_s = clock()
            work()
            row[turn] = clock() - start_s
    return [min(row) for row in times_s]


def drain(items: Iterable[object]) -> None:
    deque(items, maxlen=0)


def show(label: str, text: str) -> None:
    print(f"  {label:<52}{text}", flush=True)
