"""The pattern in the flags that say which polarisation each pulse was sent in."""

from enum import Enum, auto

import numpy as np

from producers.formats.inference.runs import V_SENT

ALTERNATING_SHARE = 0.25  # of pulses whose flag differs from the one before; fewer are glitches
REGULAR_PULSES = 8  # a stretch this long without a change, or with one each time, rules out HHVV and its like


class Pattern(Enum):
    STEADY = auto()
    ALTERNATING = auto()
    OTHER = auto()


def changes(flags: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pulse but the first: whether its flag differs from the one before, and whether that tells anything.

    It does not where a flag is missing, or where a lost pulse puts two of a kind side by side.
    """
    steps = np.diff(numbers)
    neighbours = (steps % 2 == 1) | (steps == 0)  # some writers do not count their pulses
    telling = neighbours & (flags[1:] >= 0) & (flags[:-1] >= 0)
    return flags[1:] != flags[:-1], telling


def pattern_of(flags: np.ndarray, numbers: np.ndarray) -> Pattern:
    changed, telling = changes(flags, numbers)
    changed = changed[telling]
    if not changed.any():
        return Pattern.STEADY
    edges = np.flatnonzero(changed[1:] != changed[:-1])
    longest = np.diff([-1, *edges, len(changed) - 1]).max()
    if longest < min(REGULAR_PULSES, len(changed) / 2):
        return Pattern.OTHER
    if changed.mean() <= ALTERNATING_SHARE:
        return Pattern.STEADY
    return Pattern.ALTERNATING if V_SENT in flags else Pattern.OTHER


def commonest(flags: np.ndarray) -> int:
    """Of those that are not missing; -1 if all are."""
    values, counts = np.unique(flags[flags >= 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else -1
