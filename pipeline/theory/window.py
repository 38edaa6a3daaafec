"""The exponential window y[n] = β x[n] + (1−β) y[n−1] (Sirmans and Doviak 1973)."""

import math

import numpy as np

_TIME_CONSTANTS_PER_BEAM = 3  # the rule that matches the window to the beam
_SMALLEST_WEIGHT = 1e-5  # of the newest; older pulses are 50 dB down and are left out
_CUTOFF_CELLS = 2.26  # the cut-off scale of a plain mean, in its own lengths: Sirmans and Doviak (1973)


def effective_pulses(beta: float) -> float:
    """N_e = (2−β)/β: the independent pulses that a plain mean would need for the same variance.

    β is the weight of the newest pulse, in (0, 1]. Sirmans and Doviak (1973).
    """
    return (2 - beta) / beta


def beta_for_pulses(pulses: float) -> float:
    """β = 2/(N_e + 1), the inverse of `effective_pulses`.

    Sirmans and Doviak (1973).
    """
    return 2 / (pulses + 1)


def time_constant_s(*, beta: float, prt_s: float) -> float:
    """T_e = −T/ln(1−β).

    In seconds, for the pulse period T: a pulse's weight falls by 4.34 dB in this time. Sirmans and Doviak (1973).
    """
    return -prt_s / math.log1p(-beta) if beta < 1 else 0.0


def beta_for_beam(*, beam_width_deg: float, rate_deg_s: float, prt_s: float) -> float:
    """The β for which the antenna crosses its beam in three time constants: Ω = 3 × rate × T_e.

    β = 1 − exp(−3 × rate × T/Ω), with Ω the one-way 3 dB beam width and T the pulse period. After Sirmans and Doviak
    (1973).
    """
    return -math.expm1(-_TIME_CONSTANTS_PER_BEAM * abs(rate_deg_s) * prt_s / beam_width_deg)


def exponential_weights(beta: float) -> np.ndarray:
    """The settled weights, oldest first, down to 1e-5 of the newest.

    w ∝ (1−β)^age, with the age in pulses, scaled to a sum of 1. Sirmans and Doviak (1973).
    """
    count = math.ceil(math.log(_SMALLEST_WEIGHT) / math.log1p(-beta)) if beta < 1 else 1
    weights = (1 - beta) ** np.arange(count)[::-1]
    return weights / weights.sum()


def azimuth_resolution_deg(*, beta: float, rate_deg_s: float, prt_s: float) -> float:
    """The window's cut-off scale, 2π × rate × T_e.

    In degrees. Sirmans and Doviak (1973).
    """
    return 2 * math.pi * abs(rate_deg_s) * time_constant_s(beta=beta, prt_s=prt_s)


def range_resolution_m(cell_m: float) -> float:
    """The cut-off scale of a plain mean over a cell, 2.26 ΔR.

    In metres, for a cell of length ΔR. Sirmans and Doviak (1973).
    """
    return _CUTOFF_CELLS * cell_m
