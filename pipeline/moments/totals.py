"""The reflectivity with its clutter, and the correction that the filter made to it."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ONE, ZERO, decibels, f32
from pipeline.model.moments import DBZH, H, Moments
from pipeline.model.sums import REMOVED, WEIGHT, Noise, Sums

TOTALS = ("DBTH", "CCORH")
_DBTH, _CCORH = range(len(TOTALS))
_NOTHING_FILTERED = np.zeros((2, 0), np.float32)


def totals(moments: Moments, sums: Sums, noise: Noise, range_db: np.ndarray, censor_db: float) -> np.ndarray:
    """A row for each of TOTALS, with DBZH = DBTH + CCORH. DBTH stays where the filter left nothing."""
    out = np.empty((len(TOTALS), len(sums.flags)), np.float32)
    filtered = _NOTHING_FILTERED if sums.filtered is None else sums.filtered
    _totals(moments.values, moments.snr, sums.rows, filtered, noise.h, range_db, censor_db, out)
    return out


@kernel
def _totals(
    moments: np.ndarray,
    snr: np.ndarray,
    sums: np.ndarray,
    filtered: np.ndarray,
    noise_h: float,
    range_db: np.ndarray,
    censor_db: float,
    out: np.ndarray,
) -> None:
    dbzh, snr_h, weight = moments[DBZH], snr[H], sums[WEIGHT]
    dbth, ccorh = out[_DBTH], out[_CCORH]
    removed = filtered[REMOVED] if filtered.size else np.zeros(len(dbzh), np.float32)
    unit = f32(1 / noise_h)
    noise_db = -decibels(unit)
    for g in range(len(dbzh)):
        total_db = decibels(snr_h[g] + removed[g] * unit / weight[g])
        dbth[g] = total_db + noise_db + range_db[g] if total_db >= f32(censor_db) else NAN
    for g in range(len(dbzh)):  # 0 × DBZH makes it missing where DBZH is, without a branch
        ccorh[g] = -decibels(ONE + removed[g] * unit / (weight[g] * snr_h[g])) + ZERO * dbzh[g]
    for g in range(len(dbzh)):
        dbth[g] = dbth[g] if np.isnan(ccorh[g]) else dbzh[g] - ccorh[g]  # the same, except under another receiver law
