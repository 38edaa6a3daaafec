"""What a TsArchive's iMajorMode and iPhaseModSeq mean, and which of them cannot be processed."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from pipeline.errors import UnsupportedError

STAGGERED, BATCH, KOUN_SZ2 = 5, 6, 15  # iMajorMode
SITE_MODES = (12, 13, 14, 15)  # these mean what a site makes them mean, so the periods decide
CUSTOM_CODE, SZ_CODE = 2, 3  # iPhaseModSeq; LROSE's file reader takes the first for SZ(8/64)

SAME_PERIOD = 0.02  # relative; beyond jitter, and well short of the closest staggering, 6/7
STAGGERED_SHARE = 0.75  # of pulses whose period differs from the one before; lost pulses make it less than all
LONGEST_BATCH_PULSES = 512  # a longer run of one period is a sweep of its own
BATCH_RUNS = 2  # one short run of another period may be a pause or a change of sweep


def refuse_unsupported(major_mode: float | None, phase_sequence: float | None, *, is_hybrid: bool) -> None:
    refusals = {
        "hybrid-pulse transmission": is_hybrid,
        "SZ phase coding (iPhaseModSeq=3, SZ(8/64))": phase_sequence == SZ_CODE,
        "custom or SZ phase coding (iPhaseModSeq=2)": phase_sequence == CUSTOM_CODE,
        "batch mode (iMajorMode=6)": major_mode == BATCH,
    }
    for name, applies in refusals.items():
        if applies:
            raise UnsupportedError(f"{name} is not supported")


def prt_scheme(
    major_mode: float | None,
    phase_sequence: float | None,
    is_dual: bool,
    *,
    periods: Sequence[int],
    tx_phases: Sequence[int],
) -> str | None:
    """From the info block and the first pulses; None for one period, or where nothing is stated."""
    if major_mode == STAGGERED:
        return "staggered"
    if major_mode in SITE_MODES:
        changes = sum(not _same(before, after) for before, after in pairwise(periods))
        if changes > STAGGERED_SHARE * max(len(periods) - 1, 1):
            return "staggered"
        if major_mode == KOUN_SZ2 and (phase_sequence is None or len(set(tx_phases)) > 1):
            raise UnsupportedError("SZ phase coding (iMajorMode=15, with no sign of a fixed phase) is not supported")
        if not is_dual:
            Periods().follow(periods)
    return "dual" if is_dual else None


class Periods:
    """Raises once the periods are seen to come in short runs, as in batch mode."""

    def __init__(self) -> None:
        self._period = self._pulses = self._short_runs = 0

    def follow(self, periods: Iterable[int]) -> None:
        for period in periods:
            if _same(period, self._period):
                self._pulses += 1
                continue
            if self._pulses > LONGEST_BATCH_PULSES:
                self._short_runs = 0
            elif self._pulses > 1:
                self._short_runs += 1
            if self._short_runs >= BATCH_RUNS:
                raise UnsupportedError("batch mode (runs of pulses at two periods) is not supported")
            self._period, self._pulses = period, 1


def _same(period: int, other: int) -> bool:
    return math.isclose(period, other, rel_tol=SAME_PERIOD)
