"""The range axis of several trips, and sums on it."""

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates
from pipeline.model.sums import (
    CROSS_IM,
    CROSS_RE,
    EXCESS,
    LAG_IM,
    LAG_RE,
    PAIR_WEIGHT,
    POWER_H,
    POWER_V,
    ROWS,
    WEIGHT,
    Noise,
    Sums,
)
from pipeline.schemes.trips.separation import Echoes

JUST_UNDER = 0.999  # of the noise, so that an empty gate is censored at any threshold
_OF_ALL_TRIPS = int(Flag.MISSING_PULSES | Flag.INTERFERENCE | Flag.SATURATED | Flag.LOW_SQI)


def trip_m(prt_s: float) -> float:
    return LIGHT_SPEED_M_S * prt_s / 2


class TripAxis:
    """Gate g of trip t lies at `offsets[t]` + g. A trip is seldom a whole number of gates, so the nearest is taken."""

    def __init__(self, sampled: Gates, prt_s: float, trips: int) -> None:
        self.offsets = np.rint(np.arange(trips) * trip_m(prt_s) / sampled.spacing_m).astype(np.int64)
        self.gates = sampled.model_copy(update={"count": int(self.offsets[-1]) + sampled.count})


class UnfoldedSums:
    """One dwell's sums on the long axis. At first they are all in the first trip, and the later ones hold noise."""

    def __init__(self, axis: TripAxis, first_trip: Sums, noise: Noise) -> None:
        self._offsets, self._first_trip, self._noise = axis.offsets, first_trip, noise
        count, gates = axis.gates.count, np.arange(len(first_trip.flags))
        self.sums = Sums(
            np.zeros((ROWS, count), np.float32), np.zeros(count, np.uint16), np.zeros((2, count), np.float32)
        )
        for trip in range(1, len(axis.offsets)):
            self.empty(trip, gates)
            self.flag(trip, gates, first_trip.flags & _OF_ALL_TRIPS)
        self.sums.rows[:, gates], self.sums.flags[gates] = first_trip.rows, first_trip.flags
        if first_trip.filtered is not None:
            self._filtered[:, gates] = first_trip.filtered

    @property
    def _filtered(self) -> np.ndarray:
        assert self.sums.filtered is not None
        return self.sums.filtered

    def flag(self, trips: np.ndarray | int, gates: np.ndarray, flags: np.ndarray | int) -> None:
        self.sums.flags[self._offsets[trips] + gates] |= np.asarray(flags, np.uint16)

    def empty(self, trips: np.ndarray | int, gates: np.ndarray) -> None:
        nothing = np.zeros(len(gates), np.float32)
        less_h, less_v = (nothing + (JUST_UNDER - 1) * level for level in self._noise)
        self.put(trips, gates, Echoes(less_h, less_v, nothing, nothing, nothing), 0)

    def put_rows(self, trips: np.ndarray, gates: np.ndarray, rows: np.ndarray) -> None:
        self.sums.rows[:, self._offsets[trips] + gates] = rows

    def put(self, trips: np.ndarray | int, gates: np.ndarray, echoes: Echoes, excess: float) -> None:
        """The sums that these echoes and the noise would give. Their variance is 1 + `excess` times the usual."""
        rows = self._first_trip.rows[:, gates]
        weight, pair_weight = rows[WEIGHT], rows[PAIR_WEIGHT]
        lag = pair_weight * echoes.power_h * echoes.correlation
        rows[POWER_H] = weight * (echoes.power_h + self._noise.h)
        rows[POWER_V] = weight * (echoes.power_v + self._noise.v)
        rows[LAG_RE], rows[LAG_IM] = lag * np.cos(echoes.phase), lag * np.sin(echoes.phase)
        rows[CROSS_RE], rows[CROSS_IM] = weight * echoes.cross.real, weight * echoes.cross.imag
        places = self._offsets[trips] + gates
        self.sums.rows[:, places] = rows
        self._filtered[EXCESS, places] += excess * weight
