"""The share of a field's mean square that smoothing keeps, for an autocorrelation exp(−distance/D) (Zawadzki 1973)."""

import math

import numpy as np

SUMMER_STORM_M = 500.0  # D

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_U = (_NODES + 1) / 2
_UNIT, _UNIT_WEIGHTS = _U**3, 1.5 * _U**2 * _WEIGHTS  # on [0, 1], crowded towards the cusp at 0


def box_share(*, first_m: float, second_m: float, decorrelation_m: float = SUMMER_STORM_M) -> float:
    """(L1 L2)⁻² ∬ a(x,y) (L1−|x|)(L2−|y|) dx dy."""
    triangle = 2 * (1 - _UNIT) * _UNIT_WEIGHTS
    return _mean_correlation(first_m * _UNIT, triangle, second_m, decorrelation_m)


def beam_share(*, beam_m: float, depth_m: float, window_m: float = 0, decorrelation_m: float = SUMMER_STORM_M) -> float:
    """4/(√(2π) h² b) ∬ a(x,y) (h/2−|y|) exp(−x²/2b²) dx dy, with `beam_m` = rΩ = b √(8 ln 2) and `depth_m` = h/2.

    `window_m` is how far the beam moves in a time constant of the exponential window, which widens b.
    """
    b = math.sqrt(beam_m**2 / (8 * math.log(2)) + 2 * window_m**2)
    bell = np.exp(-0.5 * (7 * _UNIT) ** 2) * _UNIT_WEIGHTS
    return _mean_correlation(7 * b * _UNIT, bell / bell.sum(), depth_m, decorrelation_m)


def _mean_correlation(x_m: np.ndarray, x_weights: np.ndarray, depth_m: float, decorrelation_m: float) -> float:
    correlation = np.exp(-np.hypot.outer(x_m, depth_m * _UNIT) / decorrelation_m)
    return float(x_weights @ correlation @ (2 * (1 - _UNIT) * _UNIT_WEIGHTS))
