"""Long periods show where echo is, and short ones how fast it moves (Doviak and Zrnić 1993, chapter 7).

A split cut has them in two sweeps, and batch mode in each ray. Either way the result has the long periods' power and
polarimetric fields. A velocity goes to the trip that clearly leads, and the other trips with echo are `overlaid`.
"""

import math
from dataclasses import replace

import numpy as np

from pipeline.model.dwell import AZIMUTH, Dwell
from pipeline.model.fields import Flag
from pipeline.model.radar import Gates
from pipeline.model.rays import MAX_SWEEP_GATES, Ray, SweepInfo
from pipeline.schemes.trips.axis import trip_m

SHORTEST_SURVEILLANCE_S = 1.4e-3  # the rays of a sweep with a shorter period are not kept
WIDEST_RATIO = 0.48  # of the short period to the long; closer ones are a dual PRF
SAME_ELEVATION_DEG = 0.15
OLDEST_S = 120.0  # from a surveillance cut's last ray to the Doppler cut's first
FARTHEST_DEG = 1.5  # a surveillance ray speaks for no ray that is further away
VELOCITY_LEAD, WIDTH_LEAD = 10**0.5, 10**1.5  # over the other trips together: the WSR-88D's 5 dB, and 15 dB
ALONE_LEAD = 100.0  # a trip that leads by this much has the gate to itself

OF_VELOCITY, OF_WIDTH = ("VRADH", "VRADH_SD", "SQIH"), ("WRADH", "WRADH_SD")
_OF_DOPPLER = int(Flag.MISSING_PULSES | Flag.INTERFERENCE | Flag.SATURATED | Flag.CLUTTER | Flag.LOW_SQI)


class Surveillance:
    """The rays of long periods that may serve a Doppler cut."""

    def __init__(self, first: Ray) -> None:
        self.gates = first.sweep.gates
        self._rays = [first]
        self._azimuths_deg = np.zeros(0)

    @staticmethod
    def may_begin_with(ray: Ray) -> bool:
        is_uniform = ray.sweep.radar.prt_scheme in (None, "uniform")
        return is_uniform and ray.prt_s >= SHORTEST_SURVEILLANCE_S and ray.sweep.mode == "ppi" and "SNRH" in ray.names

    def add(self, ray: Ray) -> None:
        if len(self._rays) * self.gates.count < MAX_SWEEP_GATES:  # bounds memory
            self._rays.append(ray)

    def serves(self, first: Dwell, fixed_angle_deg: float) -> bool:
        """Whether a sweep that follows at once, and begins with this dwell, is the Doppler half of a split cut."""
        last = self._rays[-1]
        radar, info = first.radar, last.sweep
        return (
            first.axis == AZIMUTH
            and radar.prt_scheme in (None, "uniform")
            and (radar.name, radar.polarization) == (info.radar.name, info.radar.polarization)
            and abs(fixed_angle_deg - info.fixed_angle_deg) <= SAME_ELEVATION_DEG
            and 0 <= first.first_ns - last.time_ns <= OLDEST_S * 1e9
            and first.prt_s < WIDEST_RATIO * last.prt_s
            and self.gates.range_m[-1] > trip_m(first.prt_s)
        )

    def nearest(self, azimuth_deg: float) -> Ray | None:
        if len(self._azimuths_deg) < len(self._rays):
            self._azimuths_deg = np.array([ray.azimuth_deg for ray in self._rays])
        distances_deg = abs((self._azimuths_deg - azimuth_deg + 180) % 360 - 180)
        return self._rays[distances_deg.argmin()] if distances_deg.min() <= FARTHEST_DEG else None

    def snr_by_trip(self, dwell: Dwell, trips: int) -> np.ndarray | None:
        ray = self.nearest(dwell.angles_deg[AZIMUTH])
        return None if ray is None else _snr_by_trip(ray, dwell.gates, trip_m(dwell.prt_s), trips)


def joined(long: Ray, short: Ray, info: SweepInfo, *, coded: bool, prefer_short: bool = False) -> Ray:
    """A ray on the long periods' gates. If `coded`, the short periods' echo is at its true range already.

    With `prefer_short`, a first trip that has its gate to itself takes all fields from the short periods.
    """
    range_m, gates = long.sweep.gates.range_m, short.sweep.gates
    has_echo = np.isfinite(long["SNRH"])
    trip = np.zeros(len(range_m), np.int64)
    own = others = np.zeros(len(range_m))  # the SNR of each gate, and of the other trips that fold together with it
    if coded:
        source, is_sampled = _nearest_gates(gates, range_m)
    else:
        length_m = trip_m(short.prt_s)
        trip = np.maximum((range_m - gates.first_m + gates.spacing_m / 2) // length_m, 0).astype(np.int64)
        source, is_sampled = _nearest_gates(gates, range_m - trip * length_m)
        snr = _snr_by_trip(long, gates, length_m, trip[-1] + 1)
        own = snr[trip, source]
        others = snr.sum(axis=0)[source] - own

    has_velocity = has_echo & is_sampled & (own >= VELOCITY_LEAD * others)
    has_width = has_velocity & (own >= WIDTH_LEAD * others)
    is_alone = np.zeros(len(range_m), bool)
    if prefer_short:  # judged by the short periods, whose power scatters less
        is_alone = is_sampled & (trip == 0) & (np.nan_to_num(10 ** (short["SNRH"][source] / 10)) >= ALONE_LEAD * others)
    values = np.empty((len(short.names), len(range_m)), np.float32)
    for row, name in zip(values, short.names, strict=True):
        if name in OF_VELOCITY + OF_WIDTH:
            is_known = has_width if name in OF_WIDTH else has_velocity
            row[:] = np.where(is_known | is_alone, short[name][source], np.nan)
        else:
            row[:] = np.where(is_alone, short[name][source], long[name] if name in long.names else np.nan)

    short_flags = short.flags[source]
    flags = np.where(has_velocity, long.flags | (short_flags & _OF_DOPPLER), long.flags)
    hidden = ~has_velocity | (short_flags & Flag.OVERLAID > 0)
    if coded:  # a trip that was not among the two strongest is simply empty
        hidden |= np.isnan(short["SNRH"][source]) & (long.flags & Flag.LOW_SNR == 0)
    flags[has_echo & hidden] |= np.uint16(Flag.OVERLAID)
    return replace(short, sweep=info, values=values, flags=np.where(is_alone, short_flags, flags).astype(np.uint16))


def regridded(short: Ray, info: SweepInfo) -> Ray:
    """A ray for which there are no long periods, on the sweep's gates as it is."""
    source, is_sampled = _nearest_gates(short.sweep.gates, info.gates.range_m)
    values = np.where(is_sampled, short.values[:, source], np.float32(math.nan))
    flags = np.where(is_sampled, short.flags[source], 0).astype(np.uint16)
    return replace(short, sweep=info, values=values, flags=flags)


def _nearest_gates(gates: Gates, range_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each range: the nearest gate, and whether the range lies within it."""
    nearest = np.rint((range_m - gates.first_m) / gates.spacing_m).astype(np.int64)
    return nearest.clip(0, gates.count - 1), (nearest >= 0) & (nearest < gates.count)


def _snr_by_trip(long: Ray, gates: Gates, length_m: float, trips: int) -> np.ndarray:
    """(trip, gate): the SNR, as a ratio, of what folds onto each of the short periods' gates."""
    source, is_sampled = _nearest_gates(long.sweep.gates, gates.range_m + length_m * np.arange(trips)[:, None])
    return np.where(is_sampled, np.nan_to_num(10 ** (long["SNRH"] / 10))[source], 0)
