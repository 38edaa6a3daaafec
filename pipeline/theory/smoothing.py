"""The share of a field's mean square that smoothing keeps, for an autocorrelation exp(−distance/D) (Zawadzki 1973)."""

import math

import numpy as np

SUMMER_STORM_M = 500.0  # D, as Zawadzki gives it for summer storms
_BELL_SIGMAS = 7  # the beam is integrated this far out, where its weight is 2e-11
_NODE_COUNT = 96  # of the Gauss-Legendre rule, along each axis

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_NODE_COUNT)
_U = (_NODES + 1) / 2
_UNIT = _U**3
_UNIT_WEIGHTS = 1.5 * _U**2 * _WEIGHTS


def box_share(*, first_m: float, second_m: float, decorrelation_m: float = SUMMER_STORM_M) -> float:
    """(L1 L2)⁻² ∬ a(x,y) (L1−|x|)(L2−|y|) dx dy.

    The share, from 0 to 1, that a plain mean over a box of sides L1 and L2 keeps. a is the autocorrelation, and D is
    `decorrelation_m`. Zawadzki (1973).
    """
    triangle = 2 * (1 - _UNIT) * _UNIT_WEIGHTS
    return _mean_correlation(first_m * _UNIT, triangle, second_m, decorrelation_m)


def beam_share(*, beam_m: float, depth_m: float, window_m: float = 0, decorrelation_m: float = SUMMER_STORM_M) -> float:
    """4/(√(2π) h² b) ∬ a(x,y) (h/2−|y|) exp(−x²/2b²) dx dy, with `beam_m` = rΩ = b √(8 ln 2) and `depth_m` = h/2.

    `window_m` is how far the beam moves in a time constant of the exponential window, which widens b.

    The result is a share, from 0 to 1. Zawadzki (1973) gives it for a beam at rest.
    """
    b = math.sqrt(beam_m**2 / (8 * math.log(2)) + 2 * window_m**2)
    bell = np.exp(-0.5 * (_BELL_SIGMAS * _UNIT) ** 2) * _UNIT_WEIGHTS
    return _mean_correlation(_BELL_SIGMAS * b * _UNIT, bell / bell.sum(), depth_m, decorrelation_m)


def _mean_correlation(x_m: np.ndarray, x_weights: np.ndarray, depth_m: float, decorrelation_m: float) -> float:
    correlation = np.exp(-np.hypot.outer(x_m, depth_m * _UNIT) / decorrelation_m)
    return float(x_weights @ correlation @ (2 * (1 - _UNIT) * _UNIT_WEIGHTS))
