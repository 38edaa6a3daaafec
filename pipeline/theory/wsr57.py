"""The digital integrator of NSSL's WSR-57 (Sirmans and Doviak 1973). Levels are dB above the converter's floor."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.radar import WSR57_BETAS, WSR57_RANGE_GATES
from pipeline.theory.window import effective_pulses

TOP_COUNT = 63  # six bits of 1 dB
STORE_STEPS = 64  # per dB: twelve bits in all
BETAS = WSR57_BETAS
RANGE_GATES = WSR57_RANGE_GATES

# The terms of the memo's variance budget, as printed. A class of width q adds about q²/12.
_LOG_SAMPLE_DB2 = 31  # one sample of a fluctuating echo through a log receiver: 5.57²
_SIX_BITS_DB2 = 0.085  # the converter's classes of 1 dB, and the record's
_RANGE_MEAN_DB2 = 0.021  # the range mean's classes of 0.5 dB
_STORE_SD_DB = 0.0045  # the store's classes of 1/64 dB

# The calibration curve is tabulated to be inverted. It flattens beyond the converter's ends.
_CURVE_BELOW_DB = 3
_CURVE_ABOVE_DB = 10.01  # a little over 10, so that the last step is included
_CURVE_STEP_DB = 0.1


def wsr57_sd_db(*, independent_gates: float, range_gates: int, beta: float, recorded: bool = False) -> float:
    """The memo's variance budget for independent pulses: echo, converter, range mean, and store or record.

    √(31/(N_IR N_e) + `quantisation_variance_db2`) in dB, with N_IR = `independent_gates`. Sirmans and Doviak (1973),
    tables 7 and 8.
    """
    echo = _LOG_SAMPLE_DB2 / (independent_gates * effective_pulses(beta))
    return float(np.sqrt(echo + quantisation_variance_db2(range_gates=range_gates, beta=beta, recorded=recorded)))


def quantisation_variance_db2(*, range_gates: int, beta: float, recorded: bool) -> float:
    """0.085/(N_R N_e) + 0.021/N_e + (0.085 recorded, or 0.0045² from the store).

    In dB²: what the converter, the range mean and the output add. Sirmans and Doviak (1973).
    """
    averaged_db2 = (_SIX_BITS_DB2 / range_gates + _RANGE_MEAN_DB2) / effective_pulses(beta)
    output_db2 = _SIX_BITS_DB2 if recorded else _STORE_SD_DB**2
    return averaged_db2 + output_db2


def wsr57_digital_mean(level_db: ArrayLike, *, range_gates: int, beta: float) -> np.ndarray:
    """The store's expected value for an echo of this mean power: the calibration curve, ends included.

    P(10 log(P/mean) < t) = 1 − exp(−10^(t/10)) gives the mean count. Each truncation then drops half of its class,
    less half of the finest step that reaches it; the store's loss goes round the loop 1/β times.

    In counts of 1 dB, with the shape of `level_db`. After Sirmans and Doviak (1973).
    """
    above_db = np.arange(1, TOP_COUNT + 1) - np.asarray(level_db, float)[..., None]
    count = np.exp(-(10 ** (above_db / 10))).sum(axis=-1)
    truncation = max(0.5 - 1 / range_gates, 0) / 2 + (1 - beta) / (2 * beta * STORE_STEPS)
    return count - truncation


def wsr57_level_db(digital_mean: ArrayLike, *, range_gates: int, beta: float) -> np.ndarray:
    """The inverse of `wsr57_digital_mean`, from 3 dB under the floor to 10 dB over the top.

    Counts in, dB above the floor out, in the same shape. Counts beyond the curve give its ends.
    """
    levels_db = np.arange(-_CURVE_BELOW_DB, TOP_COUNT + _CURVE_ABOVE_DB, _CURVE_STEP_DB)
    means = wsr57_digital_mean(levels_db, range_gates=range_gates, beta=beta)
    return np.interp(np.asarray(digital_mean, float), means, levels_db)
