"""The three beam-filling indexes of Ryzhkov (2007), from gradients across the beam.

They say how far to trust a gate. They are never used to correct it.
"""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ZERO, exp, f32, wrap
from pipeline.model.fields import Flag
from pipeline.quality.profiles import PHI_DP, Z_DR, Z_H, Z_HV

INDEXES = ("NBF_DZDR", "NBF_DPHIDP", "NBF_RHOHV")
_ZDR, _PHIDP, _RHOHV = int(Flag.NBF_ZDR), int(Flag.NBF_PHIDP), int(Flag.NBF_RHOHV)
_NO_ELEVATION = int(Flag.NO_ELEVATION_GRADIENT)
_CLUTTER = int(Flag.CLUTTER)
INDEX_FLAGS = _ZDR | _PHIDP | _RHOHV | _NO_ELEVATION


class Side(NamedTuple):
    """A neighbouring profile, and its signed distance across the beam."""

    profile: np.ndarray
    distance_deg: float


@kernel
def gradients(
    own: np.ndarray, first: np.ndarray, first_deg: float, second: np.ndarray, second_deg: float, period_deg: float
) -> np.ndarray:
    """Per degree: centred where both sides have echo, one-sided where one has, NaN otherwise.

    The sides lie on opposite sides of `own`; a NaN distance marks an absent one.
    """
    out = np.empty_like(own)
    back_deg, ahead_deg = -f32(first_deg), f32(second_deg)
    for row in range(len(own)):
        period = f32(period_deg) if row == PHI_DP else f32(1e9)
        centre, behind, ahead, target = own[row], first[row], second[row], out[row]
        for g in range(len(centre)):
            rise_in, rise_out = wrap(centre[g] - behind[g], period), wrap(ahead[g] - centre[g], period)
            has_in, has_out = np.isfinite(rise_in + back_deg), np.isfinite(rise_out + ahead_deg)
            rise = (rise_in if has_in else ZERO) + (rise_out if has_out else ZERO)
            target[g] = rise / ((back_deg if has_in else ZERO) + (ahead_deg if has_out else ZERO))
    return out


@kernel
def add_curvature(
    own: np.ndarray,
    first: np.ndarray,
    first_deg: float,
    second: np.ndarray,
    second_deg: float,
    period_deg: float,
    total: np.ndarray,
) -> None:
    """Add the second derivative of ΦDP to `total`, where both sides have echo."""
    for g in range(len(total)):
        slope_in = wrap(first[PHI_DP, g] - own[PHI_DP, g], f32(period_deg)) / f32(first_deg)
        slope_out = wrap(second[PHI_DP, g] - own[PHI_DP, g], f32(period_deg)) / f32(second_deg)
        bend = f32(2) * (slope_out - slope_in) / f32(second_deg - first_deg)
        total[g] += bend if np.isfinite(bend) else ZERO


@kernel
def indexes(
    along: np.ndarray,
    across: np.ndarray,
    curvature: np.ndarray,
    power: np.ndarray,
    beam_deg: float,
    limits: np.ndarray,
    flags: np.ndarray,
) -> np.ndarray:
    """The three indexes from the gradients along the sweep and across sweeps. Sets their bits in `flags`."""
    gates = len(power)
    out = np.empty((3, gates), np.float32)
    square = f32(beam_deg * beam_deg)
    for row, a, b in ((0, Z_H, Z_DR), (1, PHI_DP, Z_HV), (2, PHI_DP, PHI_DP)):
        target, along_a, along_b, across_a, across_b = out[row], along[a], along[b], across[a], across[b]
        for g in range(gates):
            first, second = along_a[g] * along_b[g], across_a[g] * across_b[g]
            dot = second if np.isnan(first) else first if np.isnan(second) else first + second
            target[g] = NAN if np.isnan(power[g]) | (flags[g] & _CLUTTER > 0) else dot
    d_zdr, d_phidp, factor, across_z = out[0], out[1], out[2], across[Z_H]
    for g in range(gates):
        d_zdr[g] *= f32(0.02) * square  # ΔZDR = 0.02 Ω² ∇Z_H·∇ZDR
        d_phidp[g] *= f32(0.02) * square  # ΔΦDP = 0.02 Ω² ∇ΦDP·∇Z_HV
        factor[g] = exp(f32(-1.37e-5) * square * factor[g])  # exp(−1.37e-5 Ω² |∇ΦDP|²)
    for g in range(len(curvature)):
        d_phidp[g] += f32(0.045) * square * curvature[g]  # σ²/2 × ∇², which the paper leaves out
    zdr_limit, phidp_limit, factor_limit = limits[0], limits[1], limits[2]
    for g in range(gates):
        flags[g] = (
            (flags[g] & ~INDEX_FLAGS)
            | (_ZDR if abs(d_zdr[g]) > zdr_limit else 0)
            | (_PHIDP if abs(d_phidp[g]) > phidp_limit else 0)
            | (_RHOHV if factor[g] < factor_limit else 0)
            | (_NO_ELEVATION if np.isnan(across_z[g]) & ~np.isnan(power[g]) else 0)
        )
    return out
