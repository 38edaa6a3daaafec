"""The noise from single gates, for rays whose stretches are too few, or whose gates are finer than the pulse."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.patches import Patch
from pipeline.model.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT, Noise

# Coherence is scaled to have a mean of 1 for noise.
NEAR_GATES = 5  # whose coherence is averaged, so that a gate of rain cannot pass by chance
MOST_COHERENCE = 2.5  # of that mean
TRIM_SIGMAS = 3.5  # from the median power; wide, as one gate's power is skewed
FEWEST_GATES = 8
FEWEST_SAMPLES = 150  # independent ones: 0.35 dB, which the running mean over rays brings to 0.15 dB
GROUP_GATES = 16  # pooled as phasors, which shows echo that is too weak for one gate to show
GROUP_SIGMAS = 3  # by which the groups' mean coherence may exceed 1
LEAST_SCATTER = 0.1  # of the variance that noise has along range; flatter power is a constant
CORRELATION_GATES = 64  # enough to measure how the gates are correlated
_PROBES = 8  # at most so many gates are searched for zeros


class Estimate(NamedTuple):
    """The noise of one dwell."""

    noise: Noise
    probes: np.ndarray  # a few of the gates used
    relative_error: float  # one standard error


def from_quiet_gates(cleaned: Cleaned, dual: bool) -> Estimate | None:
    """The mean power of the incoherent gates near their median. None if they are too few, or hold weak echo."""
    weight = cleaned.weights.pulse
    samples = float(weight.sum() ** 2 / (weight @ weight))
    rows = cleaned.sums.rows[: PAIR_WEIGHT + 1].astype(float)
    if rows.shape[1] < FEWEST_GATES:
        return None
    with np.errstate(all="ignore"):
        near = np.convolve(samples * _coherence(rows, dual), np.full(NEAR_GATES, 1 / NEAR_GATES), "same")
    gates = np.flatnonzero(near < MOST_COHERENCE)
    if len(gates) < FEWEST_GATES:
        return None
    power = (rows[POWER_H, gates] + rows[POWER_V, gates]) / rows[WEIGHT, gates]
    sigmas = (power / np.median(power) - 1) * math.sqrt(samples * (2 if dual else 1))
    gates = gates[abs(sigmas) < TRIM_SIGMAS]
    if len(gates) < FEWEST_GATES or sigmas.var() < LEAST_SCATTER:
        return None

    samples /= _gates_per_sample(cleaned, gates[:CORRELATION_GATES])
    if samples * len(gates) < FEWEST_SAMPLES:
        return None
    quiet = rows[:, gates]
    size = min(GROUP_GATES, len(gates))
    groups = len(gates) // size
    pooled = quiet[:, : groups * size].reshape(len(quiet), groups, size).sum(axis=2)
    tests = groups * (2 if dual else 1)
    if samples * size * _coherence(pooled, dual).mean() > 1 + GROUP_SIGMAS / math.sqrt(tests):
        return None
    totals = quiet.sum(axis=1).tolist()
    noise = Noise(totals[POWER_H] / totals[WEIGHT], totals[POWER_V] / totals[WEIGHT])
    return Estimate(noise, gates[:: 1 + len(gates) // _PROBES].copy(), 1 / math.sqrt(samples * len(gates)))


def _coherence(rows: np.ndarray, dual: bool) -> np.ndarray:
    """The mean of |R1|² / Ph² and |X|² / (Ph Pv)."""
    lag = (rows[LAG_RE] ** 2 + rows[LAG_IM] ** 2) * (rows[WEIGHT] / (rows[PAIR_WEIGHT] * rows[POWER_H])) ** 2
    if not dual:
        return lag
    return (lag + (rows[CROSS_RE] ** 2 + rows[CROSS_IM] ** 2) / (rows[POWER_H] * rows[POWER_V])) / 2


def _gates_per_sample(cleaned: Cleaned, gates: np.ndarray) -> float:
    """1 + 2 Σ |ρ(k)|², for the correlation ρ of the H voltages k gates apart."""
    patch = Patch.of(cleaned.series, cleaned.weights.scale, gates, cleaned.patches)
    h = np.nan_to_num(patch.samples[:, 0], posinf=0, neginf=0).view(np.complex64)
    power = np.mean(abs(h) ** 2)
    lags = range(1, min(GROUP_GATES, len(gates) // 2))
    return 1 + 2 * sum(float(abs(np.mean(h[:, k:] * h[:, :-k].conj()) / power)) ** 2 for k in lags)
