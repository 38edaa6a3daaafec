"""Which channel holds which polarisation, from the pulses' flags and, where those leave a doubt, from the echoes."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock, Sent
from producers.formats.findings import Findings
from producers.formats.inference import echoes
from producers.formats.inference.flags import Pattern, changes, commonest, pattern_of
from producers.formats.inference.runs import BOTH_SENT, H_SENT, V_SENT, Layout, Run, Wording

_READ_AS = {"hv": "simultaneous H and V", "h": "H only", "v": "V only", "alternating": "alternating H and V"}
_BY_ECHO = {
    "both": (Layout("hv"), "both channels hold the same echo"),
    "first": (Layout("h"), "the second channel holds far less echo than the first"),
    "second": (Layout("v", first_channel=1), "the first channel holds far less echo than the second"),
}


class _Verdict(NamedTuple):
    layout: Layout | None  # None: the pulses cannot be processed
    reason: str
    sure: bool = True  # if not, the next pulses are judged again
    flag: int | None = None  # the one that all pulses have, unless they alternate


class PolarizationJudge:
    """A `Judge` that gives each run its radar and its co-polar channels."""

    def __init__(self, findings: Findings, wording: Wording, refuse: Callable[[UnsupportedError], None]) -> None:
        self._findings, self._wording, self._refuse = findings, wording, refuse
        self._question: Hashable = None
        self._verdict = _Verdict(None, "", sure=False)
        self._last_flag = self._last_number = -1
        self._told: set[str] = set()

    def question(self, run: Run) -> Hashable:
        return run.stated.layout, run.stated.alternates, run.block.iq.shape[1]

    def fitting(self, run: Run) -> int:
        if run.stated.layout is not None:
            return len(run)
        layout, _, sure, flag = self._verdict
        if self.question(run) != self._question or layout is None or not sure:
            return 0
        if layout.by_number:
            return len(run)
        if flag is None:
            numbers = np.append(self._last_number, run.block.pulses["sequence"])
            changed, telling = changes(np.append(self._last_flag, run.flags), numbers)
            misfit = (telling & ~changed) | (run.flags == BOTH_SENT)
        else:
            misfit = (run.flags != flag) & (run.flags >= 0)
        return int(misfit.argmax()) if misfit.any() else len(run)

    def decide(self, window: list[Run]) -> None:
        flags = np.concatenate([run.flags for run in window])
        numbers = np.concatenate([run.block.pulses["sequence"] for run in window])
        pattern, known_to_alternate = pattern_of(flags, numbers), window[0].stated.alternates
        if pattern == Pattern.ALTERNATING:
            verdict = self._alternating(window, flags == V_SENT, by_number=False)
        elif known_to_alternate and pattern == Pattern.STEADY:
            verdict = self._alternating(window, numbers % 2 == 0, by_number=True)
        elif pattern == Pattern.STEADY:
            verdict = self._steady(window, commonest(flags))
        else:
            verdict = _Verdict(None, f"{self._wording.flag} changes, but not between 1 and 0 with every pulse")
        self._question, self._verdict = self.question(window[0]), verdict
        self._tell(verdict, known_to_alternate)

    def apply(self, run: Run) -> Run | None:
        layout = run.stated.layout
        if layout is None:
            layout = self._verdict.layout
            self._last_flag, self._last_number = run.flags.item(-1), run.block.pulses["sequence"].item(-1)
        try:
            return None if layout is None else _laid_out(run, layout)
        except UnsupportedError as error:
            self._refuse(error)
            return None

    def _alternating(self, window: list[Run], is_v: np.ndarray, by_number: bool) -> _Verdict:
        layout, reason = Layout("alternating", by_number=by_number), f"{self._wording.flag} changes with every pulse"
        if window[0].block.iq.shape[1] == 1:
            return _Verdict(layout, reason)
        # Fixed receivers show in far weaker echo than the other kind, so they are not assumed without it.
        receiver = echoes.receiver_of_v(echoes.samples_of(window), is_v)
        return _Verdict(layout._replace(fixed_receivers=receiver == "second"), reason, sure=receiver is not None)

    def _steady(self, window: list[Run], flag: int) -> _Verdict:
        """A flag of 0 may mean V, or a writer that left it unset; one of 1 may be a writer's default too."""
        flag_is = f"{self._wording.flag} is {flag if flag >= 0 else 'missing'}"
        if window[0].block.iq.shape[1] == 1:
            return _Verdict(Layout("h"), f"there is one channel and {flag_is}", flag=flag)
        if flag == BOTH_SENT:
            return _Verdict(Layout("hv"), f"there are two channels and {flag_is}", flag=flag)
        if shown := echoes.co_polar_channels(echoes.samples_of(window)):
            return _Verdict(*_BY_ECHO[shown], flag=flag)
        reason = f"there are two channels, {flag_is} and no echo shows what the second holds"
        return _Verdict(Layout("h" if flag == H_SENT else "hv"), reason, sure=False, flag=flag)

    def _tell(self, verdict: _Verdict, known_to_alternate: bool) -> None:
        if verdict.layout is None:
            message = f"{verdict.reason}, as in HHVV transmission, which is not supported"
            self._refuse(UnsupportedError(f"{message}; if the flag means nothing, set input.polarization"))
        elif verdict.layout.by_number:
            self._findings.note(
                f"{self._wording.flag} does not say which of the alternating pulses are H, so those with odd numbers "
                "are taken; if ZDR has the wrong sign, set input.swap_channels"
            )
        elif not known_to_alternate and verdict.layout.polarization not in self._told:
            self._told.add(verdict.layout.polarization)
            self._findings.note(
                f"{self._wording.mode} is not set; read as {_READ_AS[verdict.layout.polarization]}, because "
                f"{verdict.reason}; input.polarization overrides this"
            )


def _laid_out(run: Run, layout: Layout) -> Run:
    radar, block = run.stated.radar_for(layout), run.block
    iq, burst_deg = block.iq, run.burst_deg
    which: tuple[slice | np.ndarray, ...] = np.s_[:, layout.first_channel : layout.first_channel + radar.channels]
    if layout.polarization == "alternating":
        is_v = block.pulses["sequence"] % 2 == 0 if layout.by_number else run.flags == V_SENT
        block.pulses["sent"] = np.where(is_v, Sent.V, Sent.H)
        if layout.fixed_receivers:
            which = (np.arange(len(run))[:, None], is_v.astype(int)[:, None])
    if iq.shape[1] != radar.channels:
        iq = np.ascontiguousarray(iq[which])
        burst_deg = None if burst_deg is None else burst_deg[which]
    block = PulseBlock(radar, block.gates, block.pulses, iq, block.stream)
    return Run(run.stated, block, run.flags, burst_deg, run.phases)
