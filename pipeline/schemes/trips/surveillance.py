"""Long periods show where echo is, and short ones how fast it moves (Doviak and Zrnić 1993, chapter 7).

A split cut has them in two sweeps, and batch mode in each ray. Either way the result has the long periods' power and
polarimetric fields. A velocity goes to the trip that clearly leads, and the other trips with echo are `overlaid`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads a subpackage when it is first used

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
ALONE_LEAD, ALONE_GATES = 100.0, 15  # a trip that leads by this much, over so many gates, has the gate to itself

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


class _Shares(NamedTuple):
    """For each of the long periods' gates."""

    source: np.ndarray  # the short periods' gate onto which it folds
    has_velocity: np.ndarray
    has_width: np.ndarray
    from_short: np.ndarray  # the short periods give all of its fields
    is_unknown: np.ndarray  # neither gives its power


def joined(long: Ray, short: Ray, info: SweepInfo, *, coded: bool, is_batch: bool = False) -> Ray:
    """A ray on the long periods' gates. If `coded`, the short periods' echo is at its true range already."""
    has_echo = np.isfinite(long["SNRH"])
    shares = _coded_shares(long, short) if coded else _uncoded_shares(long, short, is_batch=is_batch)
    values = np.empty((len(short.names), len(has_echo)), np.float32)
    for row, name in zip(values, short.names, strict=True):
        of_short = short[name][shares.source]
        if name in OF_VELOCITY + OF_WIDTH:
            row[:] = np.where(shares.has_width if name in OF_WIDTH else shares.has_velocity, of_short, np.nan)
        else:
            row[:] = np.where(shares.from_short, of_short, long[name] if name in long.names else np.nan)
    values[:, shares.is_unknown] = np.nan

    short_flags = short.flags[shares.source]
    flags = np.where(shares.has_velocity | shares.is_unknown, long.flags | (short_flags & _OF_DOPPLER), long.flags)
    hidden = ~shares.has_velocity | (short_flags & Flag.OVERLAID > 0)
    if coded:  # a trip that was not among the two strongest is simply empty
        hidden |= np.isnan(short["SNRH"][shares.source]) & (long.flags & Flag.LOW_SNR == 0)
    flags[has_echo & hidden] |= np.uint16(Flag.OVERLAID)
    flags = np.where(shares.from_short, short_flags, flags).astype(np.uint16)
    return replace(short, sweep=info, values=values, flags=flags)


def _coded_shares(long: Ray, short: Ray) -> _Shares:
    source, is_sampled = _nearest_gates(short.sweep.gates, long.sweep.gates.range_m)
    has_velocity, nowhere = is_sampled & np.isfinite(long["SNRH"]), np.zeros(len(source), bool)
    return _Shares(source, has_velocity, has_velocity, nowhere, nowhere)


def _uncoded_shares(long: Ray, short: Ray, *, is_batch: bool) -> _Shares:
    """A batch has too few long periods for good estimates or a clutter filter, so the first trip prefers the short."""
    range_m, gates, length_m = long.sweep.gates.range_m, short.sweep.gates, trip_m(short.prt_s)
    trip = np.maximum((range_m - gates.first_m + gates.spacing_m / 2) // length_m, 0).astype(np.int64)
    source, is_sampled = _nearest_gates(gates, range_m - trip * length_m)
    snr = _snr_by_trip(long, gates, length_m, trip[-1] + 1)
    far, of_short = snr[1:].sum(axis=0), np.nan_to_num(10 ** (short["SNRH"] / 10))
    has_clutter = (short.flags & Flag.CLUTTER > 0) & is_batch
    snr[0] = np.where(has_clutter, np.maximum(of_short - far, 0), snr[0])
    own = snr[trip, source]
    others = snr.sum(axis=0)[source] - own
    has_velocity = is_sampled & (own > 0) & (own >= VELOCITY_LEAD * others)
    has_width = has_velocity & (own >= WIDTH_LEAD * others)

    # Judged on means along range: a choice by the gate's own power would bias that power.
    running_mean = scipy.ndimage.uniform_filter1d
    is_far_weaker = running_mean(of_short, ALONE_GATES) >= ALONE_LEAD * running_mean(far, ALONE_GATES)
    is_alone = (far == 0) | (is_far_weaker & (of_short >= WIDTH_LEAD * far))
    is_first = is_sampled & (trip == 0) & is_batch
    alone, in_clutter = is_first & is_alone[source], is_first & has_clutter[source]
    from_short = alone | (in_clutter & has_velocity)
    return _Shares(source, has_velocity | alone, has_width | alone, from_short, in_clutter & ~from_short)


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
