"""Which of a header's phases is the phase code, and whether it is still in the samples.

Coded pulses leave here as a magnetron's do: not cohered, with the transmit phase ψ in `phase_deg`. A *turn* is
ψ[n−1] − ψ[n], which is what Vaisala's processors record.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.errors import UnsupportedError
from producers.formats.findings import Findings
from producers.formats.inference import echoes
from producers.formats.inference.phase import STEADY_DEG
from producers.formats.inference.runs import Code, Phase, Run

COMMANDED_STEADY_DEG = 1.0  # a commanded phase does not jitter
CODED_SHARE = 1 / 3  # of the turns are beyond steady in a code: 3/4 in SZ(8/64), or 1/2 if jitter hides those of 22.5°
UNCODED_PULSES = 8  # so many steady turns in a row end a code; SZ(8/64) repeats a phase, but only once
AGREE_DEG = 10.0  # two records of one code typically differ by less; half of the least step of SZ(8/64)
REVIEW_PULSES = 256  # a verdict that no echo has confirmed is reviewed after this many


class _Source(NamedTuple):
    """One reading of the headers."""

    field: str  # of PHASES
    holds_turns: bool = False
    factor: float = 1

    @property
    def steady_deg(self) -> float:
        return COMMANDED_STEADY_DEG if self.field == "tx_deg" else STEADY_DEG

    def turns_deg(self, phases: np.ndarray) -> np.ndarray:
        """Into each pulse but the first."""
        values = self.factor * phases[self.field]
        return _wrapped(values[1:] if self.holds_turns else -np.diff(values))

    def varies(self, phases: np.ndarray) -> bool:
        turns_deg = self.turns_deg(phases)
        return bool(np.sum(abs(turns_deg) > self.steady_deg) > CODED_SHARE * len(turns_deg))

    def agrees(self, other: "_Source", phases: np.ndarray) -> bool:
        apart_deg = abs(_wrapped(self.turns_deg(phases) - other.turns_deg(phases)))
        return bool(np.mean(apart_deg < AGREE_DEG) > 1 - CODED_SHARE)


_TX, _NEGATED_TX = _Source("tx_deg"), _Source("tx_deg", factor=-1)
_SCALED_TX = _Source("tx_deg", factor=1 / 256)  # LROSE's scaling makes whole circles of the steps of SZ(8/64)
_BURST, _TURN = _Source("burst_deg"), _Source("turn_deg", holds_turns=True)
_TURN_IN_BURST = _Source("burst_deg", holds_turns=True)  # where LROSE puts it on converting a TsArchive


class _Verdict(NamedTuple):
    source: _Source | None  # None: no code
    cohered: bool = False
    sure: bool = True
    usable: bool = True


class CodeJudge:
    """A `Judge` that gives coded pulses their phase, and multiplies it back into samples that were cohered."""

    def __init__(self, findings: Findings, refuse: Callable[[UnsupportedError], None]) -> None:
        self._findings, self._refuse = findings, refuse
        self._question: Hashable = None
        self._verdict = _Verdict(None)
        self._since_verdict = 0  # pulses
        self._last: np.ndarray | None = None  # the PHASES record of the last pulse
        self._last_deg = 0.0  # and the phase that it was given

    def question(self, run: Run) -> Hashable:
        return run.stated.code, run.stated.phase

    def fitting(self, run: Run) -> int:
        if run.phases is None:
            return len(run)
        is_judged = self.question(run) == self._question
        if run.stated.code != Code.UNDECLARED and not is_judged:
            return 0
        if is_judged and not self._verdict.usable:
            return 0
        source = self._verdict.source if is_judged else None
        if source is None:
            return self._until_code_begins(run.phases, run.stated.code)
        count = _until_code_ends(abs(source.turns_deg(self._after_last(run.phases))) > source.steady_deg)
        return count if self._verdict.sure else min(count, max(REVIEW_PULSES - self._since_verdict, 0))

    def decide(self, window: list[Run]) -> None:
        phases = np.concatenate([run.phases for run in window if run.phases is not None])
        question, source = self.question(window[0]), self._verdict.source
        goes_on = question == self._question and source is not None and source.varies(phases)
        if goes_on and (self._verdict.sure or self._since_verdict < REVIEW_PULSES):
            return
        self._question, self._verdict, self._since_verdict = question, _judged(window, phases), 0
        if not self._verdict.usable:
            self._refuse(UnsupportedError("a coded or random transmit phase without its burst is not supported"))
        elif self._verdict.source == _NEGATED_TX:
            self._findings.note("by the echoes, the stated transmit phase has the wrong sign; it is negated")

    def apply(self, run: Run) -> Run | None:
        if run.phases is None:
            return run
        self._last = run.phases[-1:]
        if self.question(run) != self._question:
            self._question, self._verdict = self.question(run), _Verdict(None)
        self._since_verdict += len(run)
        source, block = self._verdict.source, run.block
        if source is None:
            self._last_deg = 0.0
            return run if self._verdict.usable else None
        phase_deg = _phases_deg(source, run.phases, self._last_deg)
        self._last_deg = float(np.nan_to_num(phase_deg[-1]))
        if self._verdict.cohered:
            phase_deg = np.nan_to_num(phase_deg)  # the first trip is right with any phase
            with np.errstate(all="ignore"):
                iq = block.samples() * np.exp(1j * np.radians(phase_deg)).astype(np.complex64)[:, None, None]
            block = replace(block, iq=iq)
            block.pulses["scale"] = 1
        block.pulses["phase_deg"] = phase_deg
        return replace(run, block=block, burst_deg=None)

    def _after_last(self, phases: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros_like(phases[:1]) if self._last is None else self._last, phases])

    def _until_code_begins(self, phases: np.ndarray, code: Code) -> int:
        """Where the header declares no code, only a commanded phase can show one."""
        if code == Code.UNDECLARED and not (abs(phases["tx_deg"]) > 0).any():
            return len(phases)  # the usual case, kept quick
        sources = [_TX, _SCALED_TX] if code == Code.UNDECLARED else [_TX, _BURST, _TURN]
        phases = self._after_last(phases)
        jumps = np.any([abs(source.turns_deg(phases)) > source.steady_deg for source in sources], axis=0)
        return int(jumps.argmax()) if jumps.any() else len(jumps)


def _until_code_ends(jumps: np.ndarray) -> int:
    """Up to the first steady pulse that no jump is seen to follow soon."""
    after_jumps = np.append(0, np.flatnonzero(jumps) + 1)
    long_rests = np.flatnonzero(np.diff(after_jumps) > UNCODED_PULSES)
    return int(after_jumps[long_rests[0] if len(long_rests) else -1])


def _judged(window: list[Run], phases: np.ndarray) -> _Verdict:
    first = window[0]
    code, cohered = first.stated.code, first.stated.phase == Phase.COHERED or first.stated.stored_cohered
    sources = _sources(phases, code, cohered, first.stated.from_rvp8)
    if not sources:
        has_phases = any(np.isfinite(phases[source.field]).any() for source in (_BURST, _TURN, _TX))
        if code == Code.RANDOM:  # a magnetron's phase is not commanded
            has_phases = bool(np.isfinite(phases["burst_deg"]).any())
        return _Verdict(None, usable=cohered or code == Code.UNDECLARED or has_phases)
    best = sources[0]
    if best == _BURST and code == Code.RANDOM and not cohered:
        return _Verdict(best)
    is_confirmed = any(best.agrees(other, phases) for other in sources if other.field != best.field)
    if is_confirmed and code != Code.UNDECLARED and not first.stated.stored_cohered:
        return _Verdict(best, cohered)

    samples = echoes.samples_of(window)
    if first.stated.stored_cohered and _is_in_burst_and_echo(window, samples):
        return _Verdict(None)  # the PhaseJudge takes it from there
    if source := _by_echoes(sources, phases, samples, cohered=cohered):
        return _Verdict(source, cohered)
    if not cohered and code == Code.UNDECLARED:
        cohered = echoes.burst_phase_in_echo(samples, _phases_deg(best, phases, 0), 1) == "absent"
        return _Verdict(best, cohered, sure=False)
    return _Verdict(best, cohered, sure=is_confirmed or best.holds_turns)


def _sources(phases: np.ndarray, code: Code, cohered: bool, from_rvp8: bool) -> list[_Source]:
    """The readings that show a code, the most credible first."""
    if code == Code.UNDECLARED and not (_TX.varies(phases) or _SCALED_TX.varies(phases)):
        return []
    measured = [source for source in (_BURST, _TURN) if source.varies(phases)]
    is_tx_confirmed = any(_TX.agrees(source, phases) for source in measured)
    is_tx_scaled = bool((abs(phases["tx_deg"]) > 360).any()) and not is_tx_confirmed
    if is_tx_confirmed and code != Code.RANDOM:
        order = [_TX, *measured]
    elif is_tx_scaled:
        order = measured
    else:
        order = [*measured, _TX, _NEGATED_TX]  # the sign of a commanded phase is a convention of its writer
    if cohered and not is_tx_confirmed:
        is_converted = from_rvp8 or is_tx_scaled or _TURN_IN_BURST.agrees(_TURN, phases)
        order.insert(0 if is_converted else len(order), _TURN_IN_BURST)
    return [source for source in order if source.varies(phases) and _is_no_constant(source, phases)]


def _is_no_constant(source: _Source, phases: np.ndarray) -> bool:
    """A field that never changes is unset, even if it would be a large turn."""
    return _Source(source.field).varies(phases)


def _by_echoes(sources: list[_Source], phases: np.ndarray, samples: np.ndarray, *, cohered: bool) -> _Source | None:
    """The first source that makes echoes coherent: those of the second trip, if the first is cohered already."""
    votes = []
    for source in sources:
        left_deg = np.append(0, source.turns_deg(phases)) if cohered else _phases_deg(source, phases, 0)
        votes.append(echoes.gates_made_coherent(samples, left_deg))
    needed = max(echoes.FEWEST_VOTES, max(votes) / 2)
    return next((source for source, count in zip(sources, votes, strict=True) if count >= needed), None)


def _is_in_burst_and_echo(window: list[Run], samples: np.ndarray) -> bool:
    """Whether the burst samples show that pulses are not cohered, though their format's are as a rule."""
    burst_deg = np.concatenate([run.burst_deg[:, 0] for run in window if run.burst_deg is not None])
    varies = np.mean(abs(_wrapped(np.diff(burst_deg))) > STEADY_DEG) > CODED_SHARE
    return bool(varies) and echoes.burst_phase_in_echo(samples, burst_deg, 1) != "absent"


def _phases_deg(source: _Source, phases: np.ndarray, before_deg: float) -> np.ndarray:
    values = source.factor * phases[source.field]
    return (before_deg - np.cumsum(np.nan_to_num(values))) % 360 if source.holds_turns else values


def _wrapped(angles_deg: np.ndarray) -> np.ndarray:
    return (angles_deg + 180) % 360 - 180
