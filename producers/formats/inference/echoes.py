"""What the echoes in a few pulses show of how they were sent. Each gate with a clear echo has a vote.

Samples are (pulse, channel, gate). An answer of None means that the echoes do not tell.
"""

import numpy as np

from producers.formats.inference.runs import Run

FEWEST_PULSES = 24  # with fewer, noise passes the thresholds below too often
CORRELATED = 0.7  # the noise of 32 pulses passes this in about one gate of a million
CLEARLY_MORE_CORRELATED = 0.3
CROSS_POLAR_DB = 10.0  # beyond the ZDR of weather, and short of its LDR
FEWEST_VOTES = 3
MAJORITY = 3  # times the votes of the next answer


def samples_of(window: list[Run]) -> np.ndarray:
    """The gates that all pulses have."""
    gates = min(run.block.gates.count for run in window)
    with np.errstate(all="ignore"):
        samples = np.concatenate([run.block.samples()[:, :, :gates] for run in window], dtype=complex)
    return np.where(np.isfinite(samples), samples, 0)


def co_polar_channels(samples: np.ndarray) -> str | None:
    """Of two channels: "both" hold the same echo, or only the "first" or the "second" a strong one."""
    excess_db = _second_over_first_db(samples)
    votes = {"both": _in_both(samples), "first": excess_db < -CROSS_POLAR_DB, "second": excess_db > CROSS_POLAR_DB}
    return _winner(votes, len(samples))


def receiver_of_v(samples: np.ndarray, is_v: np.ndarray) -> str | None:
    """Of alternating pulses in two channels: whether the echo of V is in the "first", like that of H, or "second"."""
    if is_v.all() or not is_v.any():
        return None
    after_h_db, after_v_db = _second_over_first_db(samples[~is_v]), _second_over_first_db(samples[is_v])
    with np.errstate(invalid="ignore"):
        changes_over = after_v_db - after_h_db > CROSS_POLAR_DB
    votes = {"first": after_v_db < -CROSS_POLAR_DB, "second": (changes_over & (after_v_db > 0)) | _in_both(samples)}
    return _winner(votes, len(samples))


def burst_phase_in_echo(samples: np.ndarray, burst_deg: np.ndarray, lag: int) -> str | None:
    """Whether the echo is coherent only with the burst's phase taken off ("present"), or only as it is ("absent")."""
    stored = samples[:, 0]
    cohered = stored * np.nan_to_num(np.exp(-1j * np.radians(burst_deg)))[:, None]
    before, after = (_correlation(series[lag:], series[:-lag]) for series in (stored, cohered))
    votes = {
        "present": (after > CORRELATED) & (after > before + CLEARLY_MORE_CORRELATED),
        "absent": (before > CORRELATED) & (before > after + CLEARLY_MORE_CORRELATED),
    }
    if _winner({"present": votes["present"]}, len(samples)):
        return "present"  # however many gates disagree: a receiver's DC offset is coherent as it is
    return _winner(votes, len(samples))


def gates_made_coherent(samples: np.ndarray, phase_deg: np.ndarray) -> int:
    """How many gates hold an echo that is coherent only with this phase taken off."""
    if len(samples) < FEWEST_PULSES:
        return 0
    stored = samples[:, 0]
    cohered = stored * np.nan_to_num(np.exp(-1j * np.radians(phase_deg)))[:, None]
    before, after = (_correlation(series[1:], series[:-1]) for series in (stored, cohered))
    return int(np.count_nonzero((after > CORRELATED) & (after > before + CLEARLY_MORE_CORRELATED)))


def _in_both(samples: np.ndarray) -> np.ndarray:
    alike = abs(_second_over_first_db(samples)) < CROSS_POLAR_DB
    return alike & (_correlation(samples[:, 0], samples[:, 1]) > CORRELATED)


def _second_over_first_db(samples: np.ndarray) -> np.ndarray:
    first, second = np.square(abs(samples)).sum(axis=0)
    with np.errstate(all="ignore"):
        return 10 * np.log10(second / first)


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    power_a, power_b = np.square(abs(a)).sum(axis=0), np.square(abs(b)).sum(axis=0)
    with np.errstate(all="ignore"):
        return abs((a * b.conj()).sum(axis=0)) / np.sqrt(power_a * power_b)


def _winner(votes: dict[str, np.ndarray], pulses: int) -> str | None:
    counts = {answer: np.count_nonzero(gates) for answer, gates in votes.items()}
    best = max(counts, key=counts.__getitem__)
    runner_up = max((count for answer, count in counts.items() if answer != best), default=0)
    needed = max(min(FEWEST_VOTES, len(votes[best])), MAJORITY * runner_up)
    return best if pulses >= FEWEST_PULSES and counts[best] >= needed else None
