"""What a TsArchive's iMajorMode and iPhaseModSeq mean."""

import math
from collections.abc import Sequence
from itertools import pairwise

from producers.formats.inference.runs import Code

STAGGERED, BATCH, KOUN_SZ2 = 5, 6, 15  # iMajorMode
SITE_MODES = (12, 13, 14, 15)  # these mean what a site makes them mean, so the periods decide
_CODES: dict[float | None, Code] = {1: Code.RANDOM, 2: Code.COMMANDED, 3: Code.COMMANDED}  # by iPhaseModSeq

SAME_PERIOD = 0.02  # relative; beyond jitter, and well short of the closest staggering, 6/7
STAGGERED_SHARE = 0.75  # of pulses whose period differs from the one before; lost pulses make it less than all
BATCH_RUNS = 2  # one short run of another period may be a pause or a change of sweep


def phase_code(major_mode: float | None, phase_sequence: float | None) -> Code:
    return _CODES.get(phase_sequence, Code.COMMANDED if major_mode == KOUN_SZ2 else Code.UNDECLARED)


def prt_scheme(major_mode: float | None, is_dual: bool, periods: Sequence[int]) -> str | None:
    """From the info block and the first pulses; None for one period, or where nothing is stated.

    Batch mode counts as "dual": both send runs of two periods.
    """
    if major_mode == STAGGERED:
        return "staggered"
    if major_mode in SITE_MODES:
        changes = sum(not _same(before, after) for before, after in pairwise(periods))
        if changes > STAGGERED_SHARE * max(len(periods) - 1, 1):
            return "staggered"
        is_dual = is_dual or _has_short_runs(periods)
    return "dual" if is_dual or major_mode == BATCH else None


def _has_short_runs(periods: Sequence[int]) -> bool:
    changes = [n for n in range(1, len(periods)) if not _same(periods[n - 1], periods[n])]
    return sum(stop - start > 1 for start, stop in pairwise([0, *changes])) >= BATCH_RUNS


def _same(period: int, other: int) -> bool:
    return math.isclose(period, other, rel_tol=SAME_PERIOD)
