"""The profiles of a sweep with their directions, and the sweeps that lie next to it.

"Along" is the angle that a sweep scans and "across" the one it holds: azimuth and elevation, swapped in an RHI.
`along.py` and `across.py` find the neighbours of a ray in each.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.profiles import PROFILE_ROWS, Smoother
from pipeline.kernels.jit import inline, kernel
from pipeline.model.rays import HOPPING_BEAM, SweepInfo
from pipeline.theory.beam import Smear

NEAREST_BEAMS = 0.25  # over less than this, a difference is mostly noise
# Real angles wobble about the fixed ones, so a ray may lie this much nearer or farther than its sweep may.
NEAR_TOLERANCE = 0.8
FAR_TOLERANCE = 1.1
LEAST_COSINE = 1e-6  # keeps the scale of azimuth above zero at the zenith
ANGLE_DECIMALS = 1  # sweeps whose offsets agree to 0.1° are repeats of one angle
LEAST_FILLED = 0.5  # a finished sweep that uses less of its array moves to a smaller one

PROFILED_RAY = np.dtype(
    [
        ("along_deg", "f8"),
        ("across_deg", "f8"),
        ("along_scale", "f8"),  # degrees across the beam per degree of angle: cos(elevation) for azimuth
        ("across_scale", "f8"),
        ("time_ns", "i8"),
        ("width_per_step", "f8"),  # the window's `Smear`, for rays one degree apart
        ("tail_per_step", "f8"),
        ("echo_gates", "i8"),  # beyond so many, its profile is missing
    ]
)


class Pointing(NamedTuple):
    """Where a ray points, and when and how its pulses were averaged."""

    azimuth_deg: float
    elevation_deg: float
    time_ns: int = 0
    pulses: int = 0
    beta: float = math.nan  # NaN for a rectangular window, or one that is not known


class SweepProfiles:
    """The profiles of a sweep, in the order of their coming. Once the sweep is closed, nothing here changes."""

    def __init__(self, info: SweepInfo, expected_rays: int, *, live: bool = False) -> None:
        self.info = info
        self._live = live
        self._records = np.empty(expected_rays, PROFILED_RAY)
        self.rays = self._records[:0]
        self.profiles = self._empty(expected_rays, info.gates.count)  # may have rays to spare
        # The rays by angle, for three turns in a row so that north needs no special case. Empty until it is closed.
        self.ring_deg = np.empty(0)
        self.ring_rows = np.empty(0, np.int64)

    def add(
        self, pointings: Sequence[Pointing], smoother: Smoother, fields: Mapping[str, np.ndarray], flags: np.ndarray
    ) -> None:
        """Some more rays, with their (ray, gate) arrays."""
        start, stop = len(self.rays), len(self.rays) + len(pointings)
        if stop > len(self._records):
            self._move_to(max(stop, 2 * start), self.info.gates.count)
        ends = smoother.smooth(fields, flags, self.profiles[start:stop]).tolist()
        self._records[start:stop] = [
            (*_described(ray, self.info), end) for ray, end in zip(pointings, ends, strict=True)
        ]
        self.rays = self._records[:stop]

    def close(self, info: SweepInfo) -> None:
        """With what is known of the sweep at its end. `profiles` may then stop at the gate where all echo ends."""
        self.info = info
        gates = int(self.rays["echo_gates"].max(initial=1))
        if len(self.rays) * PROFILE_ROWS * gates < LEAST_FILLED * self.profiles.size:
            self._move_to(len(self.rays), gates)
        order = np.argsort(self.rays["along_deg"], kind="stable")
        self.ring_deg = np.concatenate([self.rays["along_deg"][order] + turn for turn in (-360, 0, 360)])
        self.ring_rows = np.tile(order, 3)

    def _empty(self, rays: int, gates: int) -> np.ndarray:
        shape = (rays, PROFILE_ROWS, gates)
        return _in_small_pages(shape) if self._live else np.empty(shape, np.float32)

    def _move_to(self, rays: int, gates: int) -> None:
        count = len(self.rays)
        records, profiles = np.empty(rays, PROFILED_RAY), self._empty(rays, gates)
        records[:count] = self.rays
        profiles[:count] = self.profiles[:count, :, :gates]
        self._records = records
        self.rays = records[:count]
        self.profiles = profiles


@kernel
def _in_small_pages(shape: tuple[int, int, int]) -> np.ndarray:
    """Unlike Numba, NumPy asks for huge pages, and a live ray that is the first to touch one can wait milliseconds."""
    return np.empty(shape, np.float32)


def _described(ray: Pointing, info: SweepInfo) -> tuple[float, ...]:
    """The members of PROFILED_RAY, but for the last."""
    azimuth_deg, elevation_deg = ray.azimuth_deg, ray.elevation_deg
    cosine = max(abs(math.cos(math.radians(elevation_deg))), LEAST_COSINE)
    hops = info.settings.get(HOPPING_BEAM, False)
    smear = Smear() if hops else Smear.of(1.0, ray.pulses / info.radar.pulses_per_sample, ray.beta)
    if info.mode != "rhi":
        return azimuth_deg % 360, elevation_deg, cosine, 1.0, ray.time_ns, *smear
    if abs(math.remainder(azimuth_deg - info.fixed_angle_deg, 360)) > 90:  # over the top, by its true direction
        azimuth_deg -= 180
        elevation_deg = 180 - elevation_deg
    return elevation_deg % 360, azimuth_deg, 1.0, cosine, ray.time_ns, *smear


@inline
def within_reach(distance_deg: float, beam_deg: float, reach_deg: float) -> bool:
    """Whether a ray so far away may serve as a neighbour."""
    return NEAR_TOLERANCE * (NEAREST_BEAMS * beam_deg) <= abs(distance_deg) <= FAR_TOLERANCE * reach_deg


@inline
def places(ring_deg: np.ndarray, angle_deg: float) -> tuple[int, int]:
    """How many of the ring's angles lie under this one, and how many do not lie over it."""
    low, high = 0, len(ring_deg)
    while low < high:
        middle = (low + high) // 2
        if ring_deg[middle] < angle_deg:
            low = middle + 1
        else:
            high = middle
    while high < len(ring_deg) and ring_deg[high] == angle_deg:
        high += 1
    return low, high


def offset_deg(info: SweepInfo, other: SweepInfo) -> float:
    return math.remainder(other.fixed_angle_deg - info.fixed_angle_deg, 360)


def candidates(
    info: SweepInfo, held: Iterable[SweepProfiles], reach_beams: float, max_age_s: float
) -> tuple[list[SweepProfiles], list[SweepProfiles]]:
    """The sweeps within reach below and above, nearest first; of two at one angle, the nearer in time."""
    beam_deg = info.radar.beam_width_deg or math.nan
    near = [
        sweep
        for sweep in held
        if (sweep.info.mode, sweep.info.radar.name) == (info.mode, info.radar.name)
        and abs(sweep.info.start_ns - info.start_ns) <= max_age_s * 1e9
        and NEAREST_BEAMS <= abs(offset_deg(info, sweep.info)) / beam_deg <= reach_beams
    ]

    def remoteness(sweep: SweepProfiles) -> tuple[float, int]:
        return round(abs(offset_deg(info, sweep.info)), ANGLE_DECIMALS), abs(sweep.info.start_ns - info.start_ns)

    near.sort(key=remoteness)
    below = [sweep for sweep in near if offset_deg(info, sweep.info) < 0]
    above = [sweep for sweep in near if offset_deg(info, sweep.info) > 0]
    return below, above
