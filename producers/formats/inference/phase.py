"""Whether each pulse starts at a phase of its own, as a magnetron's does, which must then be taken off."""

from collections.abc import Hashable

import numpy as np

from producers.formats.findings import Findings
from producers.formats.inference import echoes
from producers.formats.inference.runs import Phase, Run

STEADY_DEG = 20.0  # from pulse to pulse; a klystron's burst moves by under 1°, a magnetron's typically by 90°
_LONGEST_LAG = 2


class PhaseJudge:
    """A `Judge` that gives pulses the phase of their burst, where that phase varies and is still in the echo."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._question: Hashable = None
        self._steady = self._remove = self._sure = False
        self._last_deg = np.full(_LONGEST_LAG, np.nan)

    def question(self, run: Run) -> Hashable:
        return run.stated.phase, run.block.radar.polarization, run.burst_deg is None

    def fitting(self, run: Run) -> int:
        if run.burst_deg is None or run.stated.phase == Phase.RANDOM:
            return len(run)
        if self.question(run) != self._question or not self._sure:
            return 0
        if not self._steady:
            return len(run)
        lag = _lag(run)
        jumps = _steps_deg(np.append(self._last_deg[-lag:], run.burst_deg[:, 0]), lag) > STEADY_DEG
        return int(jumps.argmax()) if jumps.any() else len(run)

    def decide(self, window: list[Run]) -> None:
        burst_deg = np.concatenate([run.burst_deg[:, 0] for run in window if run.burst_deg is not None])
        lag, unstated = _lag(window[0]), window[0].stated.phase == Phase.UNSTATED
        steps_deg = _steps_deg(burst_deg, lag)
        self._question = self.question(window[0])
        self._steady = bool(np.sum(steps_deg > STEADY_DEG) <= np.sum(steps_deg <= STEADY_DEG))  # NaN is in neither
        if self._steady:
            self._remove, self._sure = False, True
            return
        in_echo = echoes.burst_phase_in_echo(echoes.samples_of(window), burst_deg, lag)
        self._sure = in_echo is not None
        self._remove = in_echo == "present" if self._sure else unstated
        if self._remove:
            self._findings.note(
                "the header states no random transmit phase, but the burst's phase varies as a magnetron's does; "
                "it is taken off"
            )
        elif unstated:
            self._findings.note("the burst's phase varies, but the echoes are coherent already; it is not taken off")

    def apply(self, run: Run) -> Run:
        if run.burst_deg is not None:
            self._last_deg = np.append(self._last_deg, run.burst_deg[-_LONGEST_LAG:, 0])[-_LONGEST_LAG:]
            if self._remove or run.stated.phase == Phase.RANDOM:
                run.block.pulses["phase_deg"] = run.burst_deg[:, 0]
        return run


def _lag(run: Run) -> int:
    """To the last pulse of the same polarisation: the bursts of H and V may each be steady at a phase of its own."""
    return 2 if run.block.radar.polarization == "alternating" else 1


def _steps_deg(phases_deg: np.ndarray, lag: int) -> np.ndarray:
    return abs((phases_deg[lag:] - phases_deg[:-lag] + 180) % 360 - 180)
