"""The three beam-filling indexes and their flags. They say how far to trust a gate, and are never used to correct it.

Each of the two directions gives terms, by the formulas of `effective.py` or `paper.py`. The indexes are their sums.
"""

from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.profiles import masked_flags
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, exp, f32
from pipeline.model.fields import Flag
from pipeline.settings.schema import Quality

INDEXES = ("NBF_DZDR", "NBF_DPHIDP", "NBF_RHOHV")
ZDR_BIAS, PHIDP_BIAS, DECORRELATION = range(3)  # the rows of a direction's terms; the last is −ln(ρhv factor)

_NBF_ZDR = int(Flag.NBF_ZDR)
_NBF_PHIDP = int(Flag.NBF_PHIDP)
_NBF_RHOHV = int(Flag.NBF_RHOHV)
_NO_ELEVATION = int(Flag.NO_ELEVATION_GRADIENT)
_INDEX_FLAGS = _NBF_ZDR | _NBF_PHIDP | _NBF_RHOHV | _NO_ELEVATION


class Indexes(NamedTuple):
    """Of some rays."""

    values: np.ndarray  # (index, ray, gate), in the order of INDEXES
    flags: np.ndarray  # the flags that were given, with the beam-filling bits set anew

    def fields(self) -> dict[str, np.ndarray]:
        return dict(zip(INDEXES, self.values, strict=True))


def indexes(along: np.ndarray, across: np.ndarray, power: np.ndarray, flags: np.ndarray, settings: Quality) -> Indexes:
    """The indexes of some rays, from their (ray, term, gate) terms along the sweep and across sweeps.

    Where one is unknown, the other stands alone. They are missing where `power` is, and where the echo is not weather.
    """
    result = Indexes(np.empty((len(INDEXES), *flags.shape), np.float32), np.empty_like(flags))
    _indexes(
        along,
        across,
        power,
        flags,
        masked_flags(settings),
        float(settings.zdr_db),
        float(settings.phidp_deg),
        float(settings.rhohv_factor),
        result.values,
        result.flags,
    )
    return result


@kernel
def _indexes(
    along: np.ndarray,
    across: np.ndarray,
    power: np.ndarray,
    flags: np.ndarray,
    masked: int,
    zdr_limit_db: float,
    phidp_limit_deg: float,
    factor_limit: float,
    out: np.ndarray,
    new_flags: np.ndarray,
) -> None:
    for ray in range(len(flags)):
        strength, given, marked = power[ray], flags[ray], new_flags[ray]
        for row in range(len(out)):
            first, second, total = along[ray, row], across[ray, row], out[row, ray]
            for g in range(len(total)):
                both = second[g] if np.isnan(first[g]) else first[g] if np.isnan(second[g]) else first[g] + second[g]
                unusable = np.isnan(strength[g]) | (given[g] & masked > 0)  # `|` has no branch, so the loop vectorises
                total[g] = NAN if unusable else both
        zdr_bias, phidp_bias, factor = out[ZDR_BIAS, ray], out[PHIDP_BIAS, ray], out[DECORRELATION, ray]
        for g in range(len(factor)):
            factor[g] = exp(-factor[g])

        across_bias = across[ray, ZDR_BIAS]
        for g in range(len(marked)):
            marked[g] = (
                (given[g] & ~_INDEX_FLAGS)
                | (_NBF_ZDR if abs(zdr_bias[g]) > f32(zdr_limit_db) else 0)
                | (_NBF_PHIDP if abs(phidp_bias[g]) > f32(phidp_limit_deg) else 0)
                | (_NBF_RHOHV if factor[g] < f32(factor_limit) else 0)
                | (_NO_ELEVATION if np.isnan(across_bias[g]) & ~np.isnan(strength[g]) else 0)
            )
