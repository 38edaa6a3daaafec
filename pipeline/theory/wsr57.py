"""The digital integrator of NSSL's WSR-57 (Sirmans and Doviak 1973). Levels are dB above the converter's floor."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.theory.window import effective_pulses

TOP_COUNT = 63  # six bits of 1 dB
STORE_STEPS = 64  # per dB: twelve bits in all
BETAS = (1 / 4, 1 / 8, 1 / 16, 1 / 32)
RANGE_GATES = (1, 2, 4, 8)


def wsr57_sd_db(*, independent_gates: float, range_gates: int, beta: float, recorded: bool = False) -> float:
    """The memo's variance budget for independent pulses: echo, converter, range mean, and store or record."""
    echo = 31 / (independent_gates * effective_pulses(beta))
    return float(np.sqrt(echo + quantisation_variance_db2(range_gates=range_gates, beta=beta, recorded=recorded)))


def quantisation_variance_db2(*, range_gates: int, beta: float, recorded: bool) -> float:
    """0.085/(N_R N_e) + 0.021/N_e + (0.085 recorded, or 0.0045² from the store)."""
    return (0.085 / range_gates + 0.021) / effective_pulses(beta) + (0.085 if recorded else 0.0045**2)


def wsr57_digital_mean(level_db: ArrayLike, *, range_gates: int, beta: float) -> np.ndarray:
    """The store's expected value for an echo of this mean power: the calibration curve, ends included.

    P(10 log(P/mean) < t) = 1 − exp(−10^(t/10)) gives the mean count. Each truncation then drops half of its class,
    less half of the finest step that reaches it; the store's loss goes round the loop 1/β times.
    """
    above_db = np.arange(1, TOP_COUNT + 1) - np.asarray(level_db, float)[..., None]
    count = np.exp(-(10 ** (above_db / 10))).sum(axis=-1)
    truncation = max(0.5 - 1 / range_gates, 0) / 2 + (1 - beta) / (2 * beta * STORE_STEPS)
    return count - truncation


def wsr57_level_db(digital_mean: ArrayLike, *, range_gates: int, beta: float) -> np.ndarray:
    """The inverse of `wsr57_digital_mean`, from 3 dB under the floor to 10 dB over the top."""
    levels_db = np.arange(-3, TOP_COUNT + 10.01, 0.1)
    means = wsr57_digital_mean(levels_db, range_gates=range_gates, beta=beta)
    return np.interp(np.asarray(digital_mean, float), means, levels_db)
