"""What a change of the pulse period or of the gate count means: wander, a second period, or a new sweep."""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.model.dwell import DUAL, NO_PAIR, PRT_TOLERANCE, STAGGERED, SWEEP, UNIFORM, UNSTATED
from pipeline.scan.findings import FOUND_DUAL_PRF, FOUND_STAGGER

LONGEST_RUN_S = 1.0  # dual PRF changes its rate with every ray or two; a period that lasts longer is uniform
LEAST_DUAL_RATIO = 0.48  # the widest pair that can be unfolded is 1/2
FOLLOWING = 1 / 16  # how fast the usual period follows one that wanders
GATE_WANDER, FEW_GATES = 0.2, 4  # a gate count that changes by more than this share, and this many, is a new sweep

# What a new period can turn out to be, beside the schemes.
_LONE, _UNDECIDED = -1, -2

PERIODS = np.dtype(
    align=True,
    dtype=[
        ("prt_s", "f8"),  # the usual period of the present run; 0 before the first pulse
        ("other_s", "f8"),  # the other one of a pair; 0 if there is none
        ("run_s", "f8"),  # how long the present run has lasted
        ("scheme", "i8"),
        ("gates", "i8"),
    ],
)


@kernel
def judge_periods(pulses: np.ndarray, state: np.void, final: bool) -> tuple[int, int]:
    """Fill in each pulse's scheme, and the edges that changes make. Returns how many are done, and findings."""
    findings = 0
    for n in range(len(pulses)):
        pulse = pulses[n]
        stated = pulse["prt_scheme"]
        if pulse["opens"] >= SWEEP or not state["prt_s"]:
            _begin_sweep(pulse, state)
        elif _same(pulse["prt_s"], state["prt_s"]):
            if not _continue_run(pulses[n:], state, final):
                return n, findings
        elif state["scheme"] != UNIFORM and (not state["other_s"] or _same(pulse["prt_s"], state["other_s"])):
            _begin_other_run(pulse, state)
        else:
            found = _pattern(pulses[n:], state, stated == UNSTATED, final)
            if found == _UNDECIDED:
                return n, findings
            _take_new_period(pulse, state, found)
            findings |= FOUND_STAGGER if found == STAGGERED else FOUND_DUAL_PRF if found == DUAL else 0
        pulse["prt_scheme"] = state["scheme"]
    return len(pulses), findings


@inline
def _same(prt_s: float, usual_s: float) -> bool:
    return abs(prt_s - usual_s) <= PRT_TOLERANCE * usual_s


@inline
def _same_gates(count: int, usual: int) -> bool:
    return abs(count - usual) <= max(FEW_GATES, GATE_WANDER * usual)


@inline
def _far_apart(prt_s: float, other_s: float) -> bool:
    """As in batch mode or a split cut, and beyond dual PRF."""
    return min(prt_s, other_s) < LEAST_DUAL_RATIO * max(prt_s, other_s)


@inline
def _begin_run(pulse: np.void, state: np.void) -> None:
    state["other_s"] = state["prt_s"]
    state["prt_s"] = pulse["prt_s"]
    state["run_s"] = 0


@inline
def _begin_other_run(pulse: np.void, state: np.void) -> None:
    """The period before a sweep's first pulse may be that of the sweep before, and then is not one of the pair."""
    if state["run_s"] > LONGEST_RUN_S and _far_apart(pulse["prt_s"], state["prt_s"]):
        _begin_sweep(pulse, state)  # a split cut, under a header that states two periods
        return
    after_first_pulse = state["scheme"] == DUAL and not state["other_s"] and not state["run_s"]
    _begin_run(pulse, state)
    if after_first_pulse:
        state["other_s"] = 0
        state["run_s"] = pulse["prt_s"]


@inline
def _begin_sweep(pulse: np.void, state: np.void) -> None:
    if state["prt_s"]:
        pulse["opens"] = max(pulse["opens"], SWEEP)
    _begin_run(pulse, state)
    state["other_s"] = 0
    state["scheme"] = UNIFORM if pulse["prt_scheme"] == UNSTATED else pulse["prt_scheme"]
    state["gates"] = pulse["gates"]


@inline
def _continue_run(pulses: np.ndarray, state: np.void, final: bool) -> bool:
    """False if the next pulse is needed first. With two periods, the longer may hold any number of gates more."""
    pulse = pulses[0]
    if state["scheme"] == UNIFORM and not _same_gates(pulse["gates"], state["gates"]):
        if len(pulses) == 1 and not final:
            return False
        if len(pulses) == 1 or not _same_gates(pulses[1]["gates"], state["gates"]):
            found = _after_new_gates(pulses, state, final)
            if found == _UNDECIDED:
                return False
            if found != DUAL:
                _begin_sweep(pulse, state)
    state["prt_s"] += FOLLOWING * (pulse["prt_s"] - state["prt_s"])
    state["run_s"] += pulse["prt_s"]
    if state["scheme"] != UNIFORM and pulse["prt_scheme"] == UNSTATED and state["run_s"] > LONGEST_RUN_S:
        _begin_sweep(pulse, state)
    return True


@inline
def _after_new_gates(pulses: np.ndarray, state: np.void, final: bool) -> int:
    """DUAL if this is batch mode, where the gate count changes one pulse before the period does."""
    if len(pulses) == 1 or pulses[0]["prt_scheme"] != UNSTATED or state["run_s"] > LONGEST_RUN_S:
        return UNIFORM
    if not _far_apart(pulses[1]["prt_s"], state["prt_s"]):
        return UNIFORM
    return _pattern(pulses[1:], state, True, final)


@inline
def _take_new_period(pulse: np.void, state: np.void, found: int) -> None:
    if found == _LONE:  # such as the first pulse after a pause, which states the length of that pause
        pulse["prt_s"] = state["prt_s"]
        pulse["opens"] = max(pulse["opens"], NO_PAIR)
    elif found == UNIFORM:
        _begin_sweep(pulse, state)
    else:
        if state["scheme"] != UNIFORM or state["run_s"] > LONGEST_RUN_S:
            pulse["opens"] = max(pulse["opens"], SWEEP)
        _begin_run(pulse, state)
        state["scheme"] = found


@kernel
def _pattern(pulses: np.ndarray, state: np.void, may_infer: bool, final: bool) -> int:
    """What the first pulse's new period b is, after a period a: b a b is a stagger, b … b a a dual PRF, b a a lone."""
    old_s, new_s = state["prt_s"], pulses[0]["prt_s"]
    longest_run = int(LONGEST_RUN_S / new_s) if may_infer else 1
    for run in range(1, longest_run + 2):
        if run + 1 >= len(pulses):
            return UNIFORM if final else _UNDECIDED
        first, second = pulses[run], pulses[run + 1]
        if max(first["opens"], second["opens"]) >= SWEEP:
            break
        if _same(first["prt_s"], new_s):
            continue
        if run == 1 and _same(first["prt_s"], old_s) and _same(second["prt_s"], new_s):
            return STAGGERED if may_infer else UNIFORM
        if _is_known(first["prt_s"], state) and _is_known(second["prt_s"], state):
            is_batch = not _same_gates(first["gates"], pulses[0]["gates"])
            may_be_dual = may_infer and (is_batch or not _far_apart(old_s, new_s))
            return _LONE if run == 1 else DUAL if may_be_dual and _same(first["prt_s"], old_s) else UNIFORM
        break
    return UNIFORM


@inline
def _is_known(prt_s: float, state: np.void) -> bool:
    return _same(prt_s, state["prt_s"]) or _same(prt_s, state["other_s"])
