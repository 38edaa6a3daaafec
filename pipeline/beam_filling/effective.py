"""The biases under the effective beam, for `quality.method=auto`.

Ryzhkov's formulas are the first terms of a series in the beam's variance σ². One direction gives

    ΔZDR = 0.23 σ² ∇Z_H ∇ZDR        ΔΦDP = 0.23 σ² ∇Z_HV ∇ΦDP        −ln(ρhv factor) = σ² (∇ΦDP in radians)² / 2

Here σ² includes the window, and a product of gradients is the mean of its values on the ray's two sides: a centred
difference is zero on a ridge of ΦDP, where the loss is not.
"""

from typing import Any

import numpy as np

from pipeline.beam_filling.across import ABOVE, BELOW, FARTHER, Across
from pipeline.beam_filling.indexes import DECORRELATION, PHIDP_BIAS, ZDR_BIAS
from pipeline.beam_filling.neighbours import SweepProfiles
from pipeline.beam_filling.profiles import PHI_DP, STEEPEST, Z_DR, Z_H, Z_HV, row_period
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import DB_PER_NEPER, NAN, ONE, ZERO, f32, wrap
from pipeline.theory.beam import SIGMA_PER_WIDTH

LEAST_TAIL_DECAY = 0.5  # an echo that grows backwards almost as fast as the window decays does not do so for long

_NEPER_PER_DB = ONE / DB_PER_NEPER
_HALF_RADIAN_SQUARED = f32(0.5 * (np.pi / 180) ** 2)  # per degree²
_SLOPES = PHI_DP + 1  # the rows of a profile that are differenced


def effective_terms(
    own: SweepProfiles, rows: slice, along: np.ndarray, across: Across, gates: int, beam_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    """The (ray, term, gate) terms of the scanned angle and of the fixed one, for some rays with these neighbours."""
    beam_variance = (SIGMA_PER_WIDTH * beam_deg) ** 2
    period_deg = float(own.info.phidp_period_deg)
    return _terms(own.profiles, own.rays, rows.start, along, *across, gates, beam_variance, period_deg)


@kernel
def _terms(
    profiles: np.ndarray,
    rays: np.ndarray,
    first_row: int,
    along: np.ndarray,
    opposite: np.ndarray,
    opposite_deg: np.ndarray,
    gates: int,
    beam_variance: float,
    period_deg: float,
) -> tuple[np.ndarray, np.ndarray]:
    out = np.empty((2, len(along), DECORRELATION + 1, gates), np.float32)
    for k in range(len(along)):
        own, end = profiles[first_row + k], rays[first_row + k].echo_gates
        _pad(_along(own, profiles, along[k], end, beam_variance, period_deg), out[0, k])
        _pad(_across(own, opposite[k], opposite_deg[k], end, beam_variance, period_deg), out[1, k])
    return out[0], out[1]


@kernel
def _pad(terms: np.ndarray, out: np.ndarray) -> None:
    """The terms, and NaN beyond their end."""
    for row in range(len(terms)):
        source, target = terms[row], out[row]
        for g in range(len(source)):
            target[g] = source[g]
        target[len(source) :] = NAN


@kernel
def _slopes(own: np.ndarray, other: np.ndarray, distance_deg: float, gates: int, period_deg: float) -> np.ndarray:
    """Over the first so many gates. All are NaN if the distance is, whatever `other` holds."""
    out = np.empty((_SLOPES, gates), np.float32)
    if np.isnan(distance_deg):
        out.reshape(-1)[:] = NAN
        return out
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
    own: np.ndarray, profiles: np.ndarray, beside: Any, gates: int, beam_variance: float, period_deg: float
) -> np.ndarray:
    """Of the scanned angle; NaN where neither near ray of the BESIDE record has echo. The wide ones give the curvature.

    A rectangular window adds width²/12 to σ². An exponential one adds τ²/k to the biases and τ²/k² to the loss, where
    k = 1 + 0.23 τ ∇Z_HV: its tail lies behind the antenna, and counts for more where it lies on the stronger echo.
    The curvature adds σ²/2 × ∇²ZDR and σ²/2 × ∇²ΦDP.
    """
    behind = _slopes(own, profiles[beside.first], beside.first_deg, gates, period_deg)
    ahead = _slopes(own, profiles[beside.second], beside.second_deg, gates, period_deg)
    out = _products(behind, ahead)
    tail = f32(beside.tail_deg)
    fixed = f32(beam_variance + beside.width_deg**2 / 12)
    bias_variance, loss_variance = np.empty(gates, np.float32), np.empty(gates, np.float32)
    for g in range(gates):
        decay = ONE + _NEPER_PER_DB * tail * _mean(behind[Z_HV, g], ahead[Z_HV, g])
        stretch = ONE / (decay if decay > f32(LEAST_TAIL_DECAY) else f32(LEAST_TAIL_DECAY))
        bias_variance[g] = fixed + tail * tail * stretch
        loss_variance[g] = fixed + tail * tail * stretch * stretch
    for g in range(gates):
        out[DECORRELATION, g] *= loss_variance[g]

    if beside.wide_first_deg != beside.first_deg:
        behind = _slopes(own, profiles[beside.wide_first], beside.wide_first_deg, gates, period_deg)
    if beside.wide_second_deg != beside.second_deg:
        ahead = _slopes(own, profiles[beside.wide_second], beside.wide_second_deg, gates, period_deg)
    per_span = f32(1 / (beside.wide_second_deg - beside.wide_first_deg))
    for row, of in ((ZDR_BIAS, Z_DR), (PHIDP_BIAS, PHI_DP)):
        term, slope_behind, slope_ahead = out[row], behind[of], ahead[of]
        for g in range(gates):
            half_curvature = (slope_ahead[g] - slope_behind[g]) * per_span
            bend = ZERO if np.isnan(half_curvature) else loss_variance[g] * half_curvature
            term[g] = bias_variance[g] * term[g] + bend
    return out


@kernel
def _across(
    own: np.ndarray, opposite: np.ndarray, opposite_deg: np.ndarray, gates: int, variance: float, period_deg: float
) -> np.ndarray:
    """Of the fixed angle; NaN where neither sweep has echo.

    The sweeps were scanned at other times, so ΦDP's gradient is held to what the path allows. At the top of a volume
    the difference to the sweep below misses how ΦDP falls ever faster with height; the farther one lies below that.
    """
    below_deg, farther_deg = opposite_deg[BELOW], opposite_deg[FARTHER]
    below = _slopes(own, opposite[BELOW], below_deg, gates, period_deg)
    above = _slopes(own, opposite[ABOVE], opposite_deg[ABOVE], gates, period_deg)
    if not np.isnan(farther_deg):  # the slope at the ray, of the parabola through the three sweeps
        near = below[PHI_DP]
        beyond = _slopes(opposite[BELOW], opposite[FARTHER], farther_deg - below_deg, gates, period_deg)[PHI_DP]
        share = f32(below_deg / farther_deg)
        for g in range(len(near)):
            near[g] = near[g] if np.isnan(beyond[g]) else near[g] + share * (near[g] - beyond[g])
    _bound(below[PHI_DP], own[STEEPEST], opposite[BELOW, STEEPEST])
    _bound(above[PHI_DP], own[STEEPEST], opposite[ABOVE, STEEPEST])
    out = _products(below, above)
    for row in range(len(out)):
        for g in range(gates):
            out[row, g] *= f32(variance)
    return out


@inline
def _bound(slope: np.ndarray, own_steepest: np.ndarray, other_steepest: np.ndarray) -> None:
    for g in range(len(slope)):
        steepest = other_steepest[g] if other_steepest[g] > own_steepest[g] else own_steepest[g]
        slope[g] = steepest if slope[g] > steepest else -steepest if slope[g] < -steepest else slope[g]
