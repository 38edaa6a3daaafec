"""Finding, by angle, the rays and sweeps that lie next to a ray.

"Along" is the angle that a sweep scans and "across" the one it holds: azimuth and elevation, swapped in an RHI.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.beam_filling.gradients import Side
from pipeline.beam_filling.profiles import row_period
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32, wrap
from pipeline.model.radar import Gates
from pipeline.model.rays import SweepInfo

NEAREST_BEAMS = 0.25  # over less than this, a difference is mostly noise
OVERHANG_BEAMS = 0.6  # how far past its last ray a sweep still speaks: a little over that ray's half width
LEAST_COSINE = 1e-6  # keeps the scale of azimuth above zero at the zenith
WIDEST_OFFSET_DEG = 179  # under half a turn, so that near the zenith a ray's two sides do not pass each other
ANGLE_DECIMALS = 1  # sweeps whose offsets agree to 0.1° are repeats of one angle


class RayWindow(NamedTuple):
    """When and how a ray's pulses were averaged."""

    time_ns: int = 0
    pulses: int = 0
    beta: float = math.nan  # NaN for a rectangular window, or one that is not known


class RayProfile(NamedTuple):
    """One ray's direction and profile."""

    along_deg: float
    across_deg: float
    along_scale: float  # degrees across the beam per degree of angle: cos(elevation) for azimuth
    across_scale: float
    profile: np.ndarray
    window: RayWindow

    @classmethod
    def of(
        cls, info: SweepInfo, azimuth_deg: float, elevation_deg: float, profile: np.ndarray, window: RayWindow
    ) -> "RayProfile":
        cosine = max(abs(math.cos(math.radians(elevation_deg))), LEAST_COSINE)
        if info.mode == "rhi":
            if abs(math.remainder(azimuth_deg - info.fixed_angle_deg, 360)) > 90:  # over the top, by its true direction
                azimuth_deg -= 180
                elevation_deg = 180 - elevation_deg
            return cls(elevation_deg % 360, azimuth_deg, 1.0, cosine, profile, window)
        return cls(azimuth_deg % 360, elevation_deg, cosine, 1.0, profile, window)

    def side(self, other: "RayProfile") -> Side:
        """Another ray of the same sweep, as seen from this one."""
        return Side(other.profile, math.remainder(other.along_deg - self.along_deg, 360) * self.along_scale)


class SweepProfiles:
    """The profiles of a finished sweep, ordered by angle."""

    def __init__(self, info: SweepInfo, rays: Sequence[RayProfile]) -> None:
        self.info = info
        self.rays = rays
        ordered = sorted(rays, key=lambda ray: ray.along_deg)
        # Three turns in a row, so that north needs no special case.
        self._ring = ordered * 3
        self._angles = [ray.along_deg + turn for turn in (-360, 0, 360) for ray in ordered]
        self._gate_maps: dict[Gates, np.ndarray] = {}

    def adjacent(self, ray: RayProfile) -> Sequence[RayProfile]:
        """One of this sweep's rays, with the next by angle on each side."""
        return self._ring[bisect_left(self._angles, ray.along_deg) - 1 : bisect_right(self._angles, ray.along_deg) + 1]

    def beside(self, ray: RayProfile, nearest_deg: float) -> tuple[Side, Side]:
        """The closest ray on each side that is at least `nearest_deg` away."""
        offset_deg = min(nearest_deg / ray.along_scale, WIDEST_OFFSET_DEG)
        lower = max(bisect_right(self._angles, ray.along_deg - offset_deg) - 1, 0)
        upper = min(bisect_left(self._angles, ray.along_deg + offset_deg), len(self._angles) - 1)
        before = Side(self._ring[lower].profile, (self._angles[lower] - ray.along_deg) * ray.along_scale)
        after = Side(self._ring[upper].profile, (self._angles[upper] - ray.along_deg) * ray.along_scale)
        return before, after

    def opposite(self, ray: RayProfile, gates: Gates, beam_deg: float, reach_deg: float) -> Side | None:
        """This sweep at the angle and gates of another sweep's ray, if it covers that angle.

        Rays of two sweeps seldom line up. Without interpolation, the gradient along would leak into the one across.
        """
        angles = self._angles
        at_deg = ray.along_deg
        scale = ray.along_scale
        upper = min(max(bisect_right(angles, at_deg), 1), len(angles) - 1)
        near, far = upper - 1, upper
        if angles[upper] - at_deg < at_deg - angles[upper - 1]:
            near, far = far, near
        if abs(angles[far] - angles[near]) * scale > reach_deg:
            # In a gap or past the end of a sector: extrapolate a little from the two nearest rays, or take the one.
            if abs(angles[near] - at_deg) * scale > OVERHANG_BEAMS * beam_deg:
                return None
            far = min(max(2 * near - far, 0), len(angles) - 1)
            if not NEAREST_BEAMS * beam_deg <= abs(angles[far] - angles[near]) * scale <= reach_deg:
                far = near
        share = (at_deg - angles[near]) / (angles[far] - angles[near]) if angles[far] != angles[near] else 0.0
        near_ray, far_ray = self._ring[near], self._ring[far]
        profile = np.empty_like(near_ray.profile)
        _interpolate(near_ray.profile, far_ray.profile, share, float(self.info.phidp_period_deg), profile)
        if gates is not self.info.gates and gates != self.info.gates:
            profile = _regrid(profile, self._gate_map(gates))
        across_deg = near_ray.across_deg + share * math.remainder(far_ray.across_deg - near_ray.across_deg, 360)
        return Side(profile, math.remainder(across_deg - ray.across_deg, 360) * ray.across_scale)

    def _gate_map(self, gates: Gates) -> np.ndarray:
        """For each of `gates`, the number of the nearest gate of this sweep, which may lie beyond its ends."""
        if gates not in self._gate_maps:
            own = self.info.gates
            self._gate_maps[gates] = np.rint((gates.range_m - own.first_m) / own.spacing_m).astype(np.int64)
        return self._gate_maps[gates]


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


@kernel
def _interpolate(near: np.ndarray, far: np.ndarray, share: float, period_deg: float, out: np.ndarray) -> None:
    """The profile at `share` of the way from `near` to `far`, or `near` where `far` has no echo."""
    for row in range(len(near)):
        period = row_period(row, period_deg)
        start, end = near[row], far[row]
        between = out[row]
        for g in range(len(start)):
            between[g] = start[g] if np.isnan(end[g]) else start[g] + f32(share) * wrap(end[g] - start[g], period)


@kernel
def _regrid(profile: np.ndarray, source: np.ndarray) -> np.ndarray:
    out = np.empty((len(profile), len(source)), np.float32)
    for row in range(len(profile)):
        for g in range(len(source)):
            out[row, g] = profile[row, source[g]] if 0 <= source[g] < profile.shape[1] else np.nan
    return out
