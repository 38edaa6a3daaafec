"""Ryzhkov's formulas alone, for `quality.method=paper`: from centred gradients across a beam of width Ω, at rest.

    ΔZDR = 0.02 Ω² ∇Z_H·∇ZDR        ΔΦDP = 0.02 Ω² ∇ΦDP·∇Z_HV        ρhv factor = exp(−1.37e-5 Ω² |∇ΦDP|²)

Ryzhkov, "The effect of nonuniform beam filling on the quality of radar polarimetric data".
"""

import numpy as np

from pipeline.beam_filling.gradients import Sides, gradients, phidp_curvature
from pipeline.beam_filling.indexes import PHIDP_BIAS
from pipeline.beam_filling.profiles import PHI_DP, Z_DR, Z_H, Z_HV

BIAS_COEFFICIENT = 0.02  # per dB; Ryzhkov's, for a Gaussian beam
DECORRELATION_COEFFICIENT = 1.37e-5  # per degree² of ΦDP; likewise
CURVATURE_COEFFICIENT = 0.045  # σ²/2Ω² for the two-way pattern's σ = Ω/(4√ln2); the paper leaves this term out


def paper_terms(own: np.ndarray, sides: Sides, beam_deg: float, period_deg: float, *, curvature: bool) -> np.ndarray:
    """Of one direction; NaN where neither side has echo."""
    slope = gradients(own, *sides, period_deg)
    terms = np.array(
        [
            BIAS_COEFFICIENT * beam_deg**2 * slope[Z_H] * slope[Z_DR],
            BIAS_COEFFICIENT * beam_deg**2 * slope[Z_HV] * slope[PHI_DP],
            DECORRELATION_COEFFICIENT * beam_deg**2 * slope[PHI_DP] ** 2,
        ]
    )
    if curvature:
        terms[PHIDP_BIAS] += CURVATURE_COEFFICIENT * beam_deg**2 * phidp_curvature(own, *sides, period_deg)
    return terms
