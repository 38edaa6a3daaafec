"""The moments of one ray, on their way from the sums to a Ray."""

from dataclasses import dataclass, replace

import numpy as np

MOMENTS = ("DBZH", "VRADH", "WRADH", "ZDR", "PHIDP", "RHOHV", "SNRH", "SQIH")
DBZH, VRADH, WRADH, ZDR, PHIDP, RHOHV, SNRH, SQIH = range(len(MOMENTS))  # rows of `Moments.values`, for kernels
H, V = range(2)  # rows of `Moments.snr`
# Rows of `Moments.other_lags`: |R1| and |R3| over the power, or 0; 1 where they gave WRADH; 1 where lag one gave RHOHV.
NEAR_LAG, FAR_LAG, IS_NARROW, BY_LAG_ONE = range(4)
OTHER_LAG_ROWS = 4


@dataclass(slots=True)
class Moments:
    """`moments["ZDR"]` gives one of them."""

    values: np.ndarray  # float32 (moment, gate), NaN where censored
    snr: np.ndarray  # float32 (channel, gate), as ratios, not censored
    flags: np.ndarray
    nyquist_m_s: float
    lag_s: float  # the interval of the lag products behind WRADH and SQIH
    other_lags: np.ndarray | None = None  # None if all came from lags 0 and 1

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[MOMENTS.index(name)]

    def replacing(self, fields: dict[str, np.ndarray], *, nyquist_m_s: float | None = None) -> "Moments":
        """A copy with these moments changed."""
        values = self.values.copy()
        for name, row in fields.items():
            values[MOMENTS.index(name)] = row
        return replace(self, values=values, nyquist_m_s=self.nyquist_m_s if nyquist_m_s is None else nyquist_m_s)


def missing_like(values: np.ndarray | float, moment: np.ndarray) -> np.ndarray:
    """The values, but missing wherever the moment is."""
    return np.where(np.isnan(moment), np.nan, values)
