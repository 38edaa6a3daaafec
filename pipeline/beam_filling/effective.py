"""The biases under the effective beam, for `quality.method=auto`.

Ryzhkov's formulas are the first terms of a series in the beam's variance σ². One direction gives

    ΔZDR = 0.23 σ² ∇Z_H ∇ZDR        ΔΦDP = 0.23 σ² ∇Z_HV ∇ΦDP        −ln(ρhv factor) = σ² (∇ΦDP in radians)² / 2

Here σ² includes the window, and a product of gradients is the mean of its values on the ray's two sides: a centred
difference is zero on a ridge of ΦDP, where the loss is not.
"""

import numpy as np

from pipeline.beam_filling.gradients import Side, Sides
from pipeline.beam_filling.indexes import DECORRELATION, PHIDP_BIAS, ZDR_BIAS
from pipeline.beam_filling.profiles import PHI_DP, STEEPEST, Z_DR, Z_H, Z_HV, row_period
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import DB_PER_NEPER, ONE, ZERO, f32, wrap
from pipeline.theory.beam import SIGMA_PER_WIDTH, Smear

LEAST_TAIL_DECAY = 0.5  # an echo that grows backwards almost as fast as the window decays does not do so for long

_NEPER_PER_DB = ONE / DB_PER_NEPER
_HALF_RADIAN_SQUARED = f32(0.5 * (np.pi / 180) ** 2)  # per degree²
_SLOPES = PHI_DP + 1  # the rows of a profile that are differenced


def terms_along(
    own: np.ndarray, near: Sides, wide: Sides, beam_deg: float, smear: Smear, period_deg: float
) -> np.ndarray:
    """Of the scanned angle; NaN where neither of the `near` rays has echo. The `wide` ones give the curvature.

    A rectangular window adds width²/12 to σ². An exponential one adds τ²/k to the biases and τ²/k² to the loss, where
    k = 1 + 0.23 τ ∇Z_HV: its tail lies behind the antenna, and counts for more where it lies on the stronger echo.
    The curvature adds σ²/2 × ∇²ZDR and σ²/2 × ∇²ΦDP.
    """
    fixed_variance = (SIGMA_PER_WIDTH * beam_deg) ** 2 + smear.width_deg**2 / 12
    return _along(own, *near[0], *near[1], *wide[0], *wide[1], fixed_variance, smear.tail_deg, period_deg)


def terms_across(own: np.ndarray, sides: Sides, farther: Side, beam_deg: float, period_deg: float) -> np.ndarray:
    """Of the fixed angle; NaN where neither sweep has echo.

    The sweeps were scanned at other times, so ΦDP's gradient is held to what the path allows. At the top of a volume
    the difference to the sweep below misses how ΦDP falls ever faster with height; `farther` then lies below that.
    """
    return _across(own, *sides[0], *sides[1], *farther, (SIGMA_PER_WIDTH * beam_deg) ** 2, period_deg)


@kernel
def _slopes(own: np.ndarray, other: np.ndarray, distance_deg: float, period_deg: float) -> np.ndarray:
    out = np.empty((_SLOPES, own.shape[1]), np.float32)
    per_degree = f32(1 / distance_deg)
    for row in range(_SLOPES):
        period, here, there, slope = row_period(row, period_deg), own[row], other[row], out[row]
        for g in range(len(slope)):
            slope[g] = wrap(there[g] - here[g], period) * per_degree
    return out


@inline
def _mean(first: float, second: float) -> float:
    """Where one side is unknown, the other stands alone."""
    return second if np.isnan(first) else first if np.isnan(second) else f32(0.5) * (first + second)


@kernel
def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The terms for a σ² of one degree², from the slopes on the two sides."""
    out = np.empty((DECORRELATION + 1, first.shape[1]), np.float32)
    for row, a, b in ((ZDR_BIAS, Z_H, Z_DR), (PHIDP_BIAS, Z_HV, PHI_DP), (DECORRELATION, PHI_DP, PHI_DP)):
        factor = _HALF_RADIAN_SQUARED if row == DECORRELATION else _NEPER_PER_DB
        first_a, first_b, second_a, second_b, term = first[a], first[b], second[a], second[b], out[row]
        for g in range(len(term)):
            term[g] = factor * _mean(first_a[g] * first_b[g], second_a[g] * second_b[g])
    return out


@kernel
def _along(
    own: np.ndarray,
    first: np.ndarray,
    first_deg: float,
    second: np.ndarray,
    second_deg: float,
    wide_first: np.ndarray,
    wide_first_deg: float,
    wide_second: np.ndarray,
    wide_second_deg: float,
    fixed_variance: float,
    tail_deg: float,
    period_deg: float,
) -> np.ndarray:
    behind, ahead = _slopes(own, first, first_deg, period_deg), _slopes(own, second, second_deg, period_deg)
    out = _products(behind, ahead)
    gates, tail, fixed = own.shape[1], f32(tail_deg), f32(fixed_variance)
    bias_variance, loss_variance = np.empty(gates, np.float32), np.empty(gates, np.float32)
    for g in range(gates):
        decay = ONE + _NEPER_PER_DB * tail * _mean(behind[Z_HV, g], ahead[Z_HV, g])
        stretch = ONE / (decay if decay > f32(LEAST_TAIL_DECAY) else f32(LEAST_TAIL_DECAY))
        bias_variance[g] = fixed + tail * tail * stretch
        loss_variance[g] = fixed + tail * tail * stretch * stretch
    for g in range(gates):
        out[DECORRELATION, g] *= loss_variance[g]

    if wide_first_deg != first_deg:
        behind = _slopes(own, wide_first, wide_first_deg, period_deg)
    if wide_second_deg != second_deg:
        ahead = _slopes(own, wide_second, wide_second_deg, period_deg)
    per_span = f32(1 / (wide_second_deg - wide_first_deg))
    for row, of in ((ZDR_BIAS, Z_DR), (PHIDP_BIAS, PHI_DP)):
        term, slope_behind, slope_ahead = out[row], behind[of], ahead[of]
        for g in range(gates):
            half_curvature = (slope_ahead[g] - slope_behind[g]) * per_span
            bend = ZERO if np.isnan(half_curvature) else loss_variance[g] * half_curvature
            term[g] = bias_variance[g] * term[g] + bend
    return out


@kernel
def _across(
    own: np.ndarray,
    first: np.ndarray,
    first_deg: float,
    second: np.ndarray,
    second_deg: float,
    farther: np.ndarray,
    farther_deg: float,
    variance: float,
    period_deg: float,
) -> np.ndarray:
    below, above = _slopes(own, first, first_deg, period_deg), _slopes(own, second, second_deg, period_deg)
    if not np.isnan(farther_deg):  # the slope at the ray, of the parabola through the three sweeps
        near = below[PHI_DP]
        beyond = _slopes(first, farther, farther_deg - first_deg, period_deg)[PHI_DP]
        share = f32(first_deg / farther_deg)
        for g in range(len(near)):
            near[g] = near[g] if np.isnan(beyond[g]) else near[g] + share * (near[g] - beyond[g])
    _bound(below[PHI_DP], own[STEEPEST], first[STEEPEST])
    _bound(above[PHI_DP], own[STEEPEST], second[STEEPEST])
    out = _products(below, above)
    out *= f32(variance)
    return out


@inline
def _bound(slope: np.ndarray, own_steepest: np.ndarray, other_steepest: np.ndarray) -> None:
    for g in range(len(slope)):
        steepest = other_steepest[g] if other_steepest[g] > own_steepest[g] else own_steepest[g]
        slope[g] = steepest if slope[g] > steepest else -steepest if slope[g] < -steepest else slope[g]
