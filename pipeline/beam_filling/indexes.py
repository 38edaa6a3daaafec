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
    """Of one ray or of several."""

    values: np.ndarray  # one row for each name in INDEXES
    flags: np.ndarray  # the flags that were given, with the beam-filling bits set anew

    def fields(self) -> dict[str, np.ndarray]:
        return dict(zip(INDEXES, self.values, strict=True))


def indexes(along: np.ndarray, across: np.ndarray, power: np.ndarray, flags: np.ndarray, settings: Quality) -> Indexes:
    """One ray's indexes, from its terms along the sweep and across sweeps.

    Where one is unknown, the other stands alone. They are missing where `power` is, and where the echo is not weather.
    """
    result = Indexes(np.empty((len(INDEXES), len(flags)), np.float32), flags.copy())
    _indexes(
        along,
        across,
        np.array(power, np.float32),  # a copy, so that read-only input needs no second compilation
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
    masked: int,
    zdr_limit_db: float,
    phidp_limit_deg: float,
    factor_limit: float,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    for row in range(len(out)):
        first, second, total = along[row], across[row], out[row]
        for g in range(len(total)):
            both = second[g] if np.isnan(first[g]) else first[g] if np.isnan(second[g]) else first[g] + second[g]
            unusable = np.isnan(power[g]) | (flags[g] & masked > 0)  # `|` has no branch, so the loop vectorises
            total[g] = NAN if unusable else both
    zdr_bias, phidp_bias, factor = out[ZDR_BIAS], out[PHIDP_BIAS], out[DECORRELATION]
    for g in range(len(power)):
        factor[g] = exp(-factor[g])

    across_bias = across[ZDR_BIAS]
    for g in range(len(power)):
        flags[g] = (
            (flags[g] & ~_INDEX_FLAGS)
            | (_NBF_ZDR if abs(zdr_bias[g]) > f32(zdr_limit_db) else 0)
            | (_NBF_PHIDP if abs(phidp_bias[g]) > f32(phidp_limit_deg) else 0)
            | (_NBF_RHOHV if factor[g] < f32(factor_limit) else 0)
            | (_NO_ELEVATION if np.isnan(across_bias[g]) & ~np.isnan(power[g]) else 0)
        )
