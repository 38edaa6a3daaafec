"""The three beam-filling indexes, from gradients across a beam of width Ω.

    ΔZDR = 0.02 Ω² ∇Z_H·∇ZDR        ΔΦDP = 0.02 Ω² ∇ΦDP·∇Z_HV        ρhv factor = exp(−1.37e-5 Ω² |∇ΦDP|²)

Ryzhkov, "The effect of nonuniform beam filling on the quality of radar polarimetric data".
They say how far to trust a gate. They are never used to correct it.
"""

from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.profiles import PHI_DP, Z_DR, Z_H, Z_HV
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import NAN, exp, f32
from pipeline.model.fields import Flag
from pipeline.settings.schema import Quality

BIAS_COEFFICIENT = 0.02  # per dB; Ryzhkov's, for a Gaussian beam
DECORRELATION_COEFFICIENT = 1.37e-5  # per degree² of ΦDP; likewise
CURVATURE_COEFFICIENT = 0.045  # σ²/2Ω² for the two-way pattern's σ = Ω/(4√ln2); the paper leaves this term out

INDEXES = ("NBF_DZDR", "NBF_DPHIDP", "NBF_RHOHV")
_NBF_ZDR = int(Flag.NBF_ZDR)
_NBF_PHIDP = int(Flag.NBF_PHIDP)
_NBF_RHOHV = int(Flag.NBF_RHOHV)
_NO_ELEVATION = int(Flag.NO_ELEVATION_GRADIENT)
_INDEX_FLAGS = _NBF_ZDR | _NBF_PHIDP | _NBF_RHOHV | _NO_ELEVATION
_CLUTTER = int(Flag.CLUTTER)
_NO_CURVATURE = np.empty(0, np.float32)


class Indexes(NamedTuple):
    """Of one ray or of several."""

    values: np.ndarray  # one row for each name in INDEXES
    flags: np.ndarray  # the flags that were given, with the beam-filling bits set anew

    def fields(self) -> dict[str, np.ndarray]:
        return dict(zip(INDEXES, self.values, strict=True))


def indexes(
    along: np.ndarray,
    across: np.ndarray,
    curvature: np.ndarray | None,
    power: np.ndarray,
    flags: np.ndarray,
    beam_deg: float,
    limits: Quality,
) -> Indexes:
    """One ray's indexes, from the gradients of its profile along the sweep and across sweeps.

    They are missing where `power` is, and in clutter. `curvature` is ∇²ΦDP, or None for the paper's formulas alone.
    """
    result = Indexes(np.empty((len(INDEXES), len(flags)), np.float32), flags.copy())
    _indexes(
        along,
        across,
        _NO_CURVATURE if curvature is None else curvature,
        np.array(power, np.float32),  # a copy, so that read-only input needs no second compilation
        beam_deg,
        float(limits.zdr_db),
        float(limits.phidp_deg),
        float(limits.rhohv_factor),
        result.values,
        result.flags,
    )
    return result


@inline
def _dot(
    along: np.ndarray, across: np.ndarray, a: int, b: int, power: np.ndarray, flags: np.ndarray, out: np.ndarray
) -> None:
    """∇a·∇b for two rows of a profile. Where one direction is unknown, the other stands alone."""
    along_a, along_b = along[a], along[b]
    across_a, across_b = across[a], across[b]
    for g in range(len(out)):
        along_term = along_a[g] * along_b[g]
        across_term = across_a[g] * across_b[g]
        total = along_term if np.isnan(across_term) else along_term + across_term
        total = across_term if np.isnan(along_term) else total
        unusable = np.isnan(power[g]) | (flags[g] & _CLUTTER > 0)  # `|` has no branch, so the loop vectorises
        out[g] = NAN if unusable else total


@kernel
def _indexes(
    along: np.ndarray,
    across: np.ndarray,
    curvature: np.ndarray,
    power: np.ndarray,
    beam_deg: float,
    zdr_limit_db: float,
    phidp_limit_deg: float,
    factor_limit: float,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    zdr_bias, phidp_bias, factor = out[0], out[1], out[2]  # as in INDEXES
    _dot(along, across, Z_H, Z_DR, power, flags, zdr_bias)
    _dot(along, across, PHI_DP, Z_HV, power, flags, phidp_bias)
    _dot(along, across, PHI_DP, PHI_DP, power, flags, factor)

    beam_squared = f32(beam_deg * beam_deg)
    for g in range(len(power)):
        zdr_bias[g] *= f32(BIAS_COEFFICIENT) * beam_squared  # 0.02 Ω² ∇Z_H·∇ZDR
        phidp_bias[g] *= f32(BIAS_COEFFICIENT) * beam_squared  # 0.02 Ω² ∇ΦDP·∇Z_HV
        factor[g] = exp(f32(-DECORRELATION_COEFFICIENT) * beam_squared * factor[g])  # exp(−1.37e-5 Ω² |∇ΦDP|²)
    for g in range(len(curvature)):
        phidp_bias[g] += f32(CURVATURE_COEFFICIENT) * beam_squared * curvature[g]  # σ²/2 × ∇²ΦDP

    across_z = across[Z_H]
    for g in range(len(power)):
        flags[g] = (
            (flags[g] & ~_INDEX_FLAGS)
            | (_NBF_ZDR if abs(zdr_bias[g]) > f32(zdr_limit_db) else 0)
            | (_NBF_PHIDP if abs(phidp_bias[g]) > f32(phidp_limit_deg) else 0)
            | (_NBF_RHOHV if factor[g] < f32(factor_limit) else 0)
            | (_NO_ELEVATION if np.isnan(across_z[g]) & ~np.isnan(power[g]) else 0)
        )
