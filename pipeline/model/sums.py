"""The weights of a dwell's pulses, and the weighted sums that all moments come from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Rows of `Sums.rows`, for kernels. Each gate has its own sums of weights, because single samples can be unusable.
POWER_H, POWER_V, LAG_RE, LAG_IM, CROSS_RE, CROSS_IM, WEIGHT, PAIR_WEIGHT, PEAK = range(9)
ROWS = 9
# Rows of `Sums.filtered`.
REMOVED = 0  # Σ w × the power that the clutter filter took out of H
EXCESS = 1  # Σ w × (1/share − 1), for the share of the echo that passed the filter; the error bars grow by it


class Noise(NamedTuple):
    """Powers in the samples' units, squared. 0 is unknown, and NaN is an estimate that has yet to succeed."""

    h: float
    v: float


@dataclass(slots=True)
class Weights:
    """What the window makes of one dwell. The arrays are float32, with an entry for each pulse."""

    pulse: np.ndarray  # w
    pair: np.ndarray  # u, of each pulse with the one before; 0 across a gap
    scale: np.ndarray  # from stored counts to volts, led by that of the pulse before the dwell
    beta: float  # 0 for equal weights
    decay: float  # the factor on all that came before
    restarts: bool  # nothing came before, or a gap did
    lacks_pulses: bool
    total: float  # of one gate whose samples were all usable, earlier dwells included
    time_ns: int  # the weighted means, earlier dwells included
    azimuth_deg: float
    elevation_deg: float


@dataclass(slots=True)
class Sums:
    """Weighted sums over pulses, for each gate or range cell."""

    rows: np.ndarray  # float32 (ROWS, gate)
    flags: np.ndarray  # uint16 (gate)
    filtered: np.ndarray | None = None  # float32 (2, gate); None while no clutter was filtered

    @property
    def power_h(self) -> np.ndarray:
        """Σ w |h|²."""
        return self.rows[POWER_H]

    @property
    def lag_turns(self) -> np.ndarray:
        """The phase of Σ u h[n+1] conj h[n], in whole turns."""
        return np.arctan2(self.rows[LAG_IM], self.rows[LAG_RE]) / (2 * np.pi)

    @property
    def weight(self) -> np.ndarray:
        """Σ w."""
        return self.rows[WEIGHT]

    @property
    def pair_weight(self) -> np.ndarray:
        """Σ u."""
        return self.rows[PAIR_WEIGHT]
