"""Runs of stored pulses to blocks: first the polarisation, then a phase code, then any other transmit phase."""

from collections.abc import Iterator

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock
from producers.formats.findings import Findings
from producers.formats.inference.code import CodeJudge
from producers.formats.inference.flags import REGULAR_PULSES
from producers.formats.inference.lookahead import Lookahead
from producers.formats.inference.phase import PhaseJudge
from producers.formats.inference.polarization import PolarizationJudge
from producers.formats.inference.runs import BOTH_SENT, H_SENT, V_SENT, Run, Wording

_TAKING_TURNS = ([H_SENT, V_SENT] * (REGULAR_PULSES // 2), [V_SENT, H_SENT] * (REGULAR_PULSES // 2))


class Interpreter:
    """Pulses whose header states everything pass straight through."""

    def __init__(self, findings: Findings, wording: Wording, setting: str, *, live: bool = False) -> None:
        """`setting` is `input.polarization`."""
        self._findings, self._wording, self._setting, self._live = findings, wording, setting, live
        self._polarization = Lookahead(PolarizationJudge(findings, wording, self.refuse))
        self._code = Lookahead(CodeJudge(findings, self.refuse))
        self._phase = Lookahead(PhaseJudge(findings))
        self._recent_flags: list[int] = []

    def push(self, run: Run) -> Iterator[PulseBlock]:
        if self._setting == "auto":
            self._check_header(run)
        for laid_out in self._polarization.push(run):
            yield from self._phased(self._code.push(laid_out))

    def flush(self) -> Iterator[PulseBlock]:
        for laid_out in self._polarization.flush():
            yield from self._phased(self._code.push(laid_out))
        yield from self._phased(self._code.flush())
        yield from (done.block for done in self._phase.flush())

    def _phased(self, runs: Iterator[Run]) -> Iterator[PulseBlock]:
        return (done.block for run in runs for done in self._phase.push(run))

    def refuse(self, error: UnsupportedError) -> None:
        if not self._live:
            raise error
        self._findings.note(f"{error}; passing over such pulses")  # the radar may change its mode again

    def _check_header(self, run: Run) -> None:
        """A stated mode is followed. Where the flags gainsay it, one of the two is wrong, and the user is told."""
        layout, (mode, flag) = run.stated.layout, self._wording
        if layout is None:
            self._recent_flags = []
            return
        flags = self._recent_flags = (self._recent_flags + run.flags[-REGULAR_PULSES:].tolist())[-REGULAR_PULSES:]
        if layout.polarization == "alternating":
            gainsaid = flags == [flags[0]] * REGULAR_PULSES
            doubt = f"{mode} says that H and V alternate, but {flag} does not change"
        elif flags in _TAKING_TURNS:
            gainsaid = True
            doubt = f"{flag} alternates between H and V, but {mode} says that the pulses do not"
        else:
            gainsaid = layout.polarization != "hv" and run.block.iq.shape[1] > 1 and flags[-1] == BOTH_SENT
            doubt = f"{mode} states one polarisation, but there are two channels and {flag} says that both were sent"
        if gainsaid:
            self._findings.note(f"{doubt}; {mode} is followed unless input.polarization says otherwise")
