"""Derivatives of a profile across the beam, by finite differences between neighbouring rays or sweeps."""

from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.profiles import PHI_DP, row_period
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import ZERO, f32, wrap


class Side(NamedTuple):
    """A neighbour of a ray."""

    profile: np.ndarray
    distance_deg: float  # signed, across the beam; NaN if there is no neighbour on this side


Sides = tuple[Side, Side]  # on opposite sides of a ray


def gradients(own: np.ndarray, first: Side, second: Side, period_deg: float) -> np.ndarray:
    """The change of each row of a profile per degree. The two sides must lie on opposite sides of `own`.

    The difference is centred where both sides have echo, one-sided where one has, and NaN otherwise.
    """
    out = np.empty_like(own)
    _gradients(own, first.profile, first.distance_deg, second.profile, second.distance_deg, period_deg, out)
    return out


def phidp_curvature(own: np.ndarray, first: Side, second: Side, period_deg: float) -> np.ndarray:
    """The second derivative of ΦDP at each gate, per degree squared. It is zero unless both sides have echo."""
    out = np.empty_like(own[PHI_DP])
    _curvature(own, first.profile, first.distance_deg, second.profile, second.distance_deg, period_deg, out)
    return out


@kernel
def _gradients(
    own: np.ndarray,
    first: np.ndarray,
    first_deg: float,
    second: np.ndarray,
    second_deg: float,
    period_deg: float,
    out: np.ndarray,
) -> None:
    back_deg = -f32(first_deg)
    ahead_deg = f32(second_deg)
    for row in range(len(own)):
        period = row_period(row, period_deg)
        centre = own[row]
        behind = first[row]
        ahead = second[row]
        gradient = out[row]
        for g in range(len(centre)):
            rise_in = wrap(centre[g] - behind[g], period)
            rise_out = wrap(ahead[g] - centre[g], period)
            # To vectorise, NaN does the branching: a sum is NaN if either term is, and with no side 0/0 is NaN.
            has_in = np.isfinite(rise_in + back_deg)
            has_out = np.isfinite(rise_out + ahead_deg)
            rise = (rise_in if has_in else ZERO) + (rise_out if has_out else ZERO)
            span_deg = (back_deg if has_in else ZERO) + (ahead_deg if has_out else ZERO)
            gradient[g] = rise / span_deg


@kernel
def _curvature(
    own: np.ndarray,
    first: np.ndarray,
    first_deg: float,
    second: np.ndarray,
    second_deg: float,
    period_deg: float,
    out: np.ndarray,
) -> None:
    for g in range(len(out)):
        slope_in = wrap(first[PHI_DP, g] - own[PHI_DP, g], f32(period_deg)) / f32(first_deg)
        slope_out = wrap(second[PHI_DP, g] - own[PHI_DP, g], f32(period_deg)) / f32(second_deg)
        bend = f32(2) * (slope_out - slope_in) / f32(second_deg - first_deg)
        out[g] = bend if np.isfinite(bend) else ZERO
