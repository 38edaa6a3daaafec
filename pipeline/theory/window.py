"""The exponential window y[n] = β x[n] + (1−β) y[n−1] (Sirmans and Doviak 1973)."""

import math

import numpy as np


def effective_pulses(beta: float) -> float:
    """N_e = (2−β)/β: the independent pulses that a plain mean would need for the same variance."""
    return (2 - beta) / beta


def beta_for_pulses(pulses: float) -> float:
    """The inverse of `effective_pulses`."""
    return 2 / (pulses + 1)


def time_constant_s(*, beta: float, prt_s: float) -> float:
    """T_e = −T/ln(1−β)."""
    return -prt_s / math.log1p(-beta) if beta < 1 else 0.0


def beta_for_beam(*, beam_width_deg: float, rate_deg_s: float, prt_s: float) -> float:
    """The β for which the antenna crosses its beam in three time constants: Ω = 3 × rate × T_e."""
    return -math.expm1(-3 * abs(rate_deg_s) * prt_s / beam_width_deg)


def exponential_weights(beta: float) -> np.ndarray:
    """The settled weights, oldest first, down to 1e-5 of the newest."""
    count = math.ceil(math.log(1e-5) / math.log1p(-beta)) if beta < 1 else 1
    weights = (1 - beta) ** np.arange(count)[::-1]
    return weights / weights.sum()


def azimuth_resolution_deg(*, beta: float, rate_deg_s: float, prt_s: float) -> float:
    """The window's cut-off scale, 2π × rate × T_e."""
    return 2 * math.pi * abs(rate_deg_s) * time_constant_s(beta=beta, prt_s=prt_s)


def range_resolution_m(cell_m: float) -> float:
    """The cut-off scale of a plain mean over a cell, 2.26 ΔR."""
    return 2.26 * cell_m
