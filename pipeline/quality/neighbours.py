"""Finding, by angle, the rays and sweeps that lie next to a ray.

"Along" is the angle that a sweep scans and "across" the one it holds: azimuth and elevation, swapped in an RHI.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32, wrap
from pipeline.model.radar import Gates
from pipeline.model.rays import SweepInfo
from pipeline.quality.indexes import Side
from pipeline.quality.profiles import PHI_DP

NEAREST_BEAMS = 0.25  # over less than this, a difference is mostly noise
OVERHANG_BEAMS = 0.6  # how far past its last ray a sweep still speaks


class Look(NamedTuple):
    """One ray's direction and profile."""

    along_deg: float
    across_deg: float
    along_scale: float  # degrees across the beam per degree of angle: cos(elevation) for azimuth
    across_scale: float
    profile: np.ndarray

    @classmethod
    def of(cls, info: SweepInfo, azimuth_deg: float, elevation_deg: float, profile: np.ndarray) -> "Look":
        cosine = max(abs(math.cos(math.radians(elevation_deg))), 1e-6)
        if info.mode == "rhi":
            if abs(math.remainder(azimuth_deg - info.fixed_angle_deg, 360)) > 90:  # over the top, by its true direction
                azimuth_deg, elevation_deg = azimuth_deg - 180, 180 - elevation_deg
            return cls(elevation_deg % 360, azimuth_deg, 1.0, cosine, profile)
        return cls(azimuth_deg % 360, elevation_deg, cosine, 1.0, profile)

    def side(self, other: "Look") -> Side:
        """Another ray of the same sweep, as seen from this one."""
        return Side(other.profile, math.remainder(other.along_deg - self.along_deg, 360) * self.along_scale)


class HeldSweep:
    """The profiles of a finished sweep, ordered by angle."""

    def __init__(self, info: SweepInfo, looks: Sequence[Look]) -> None:
        self.info = info
        self.looks = looks
        ordered = sorted(looks, key=lambda look: look.along_deg)
        # Three turns in a row, so that north needs no special case.
        self._ring = ordered * 3
        self._angles = [look.along_deg + turn for turn in (-360, 0, 360) for look in ordered]
        self._gate_maps: dict[Gates, np.ndarray] = {}

    def beside(self, look: Look, nearest_deg: float) -> tuple[Side, Side]:
        """The closest ray on each side that is at least `nearest_deg` away."""
        offset_deg = min(nearest_deg / look.along_scale, 179)
        lower = max(bisect_right(self._angles, look.along_deg - offset_deg) - 1, 0)
        upper = min(bisect_left(self._angles, look.along_deg + offset_deg), len(self._angles) - 1)
        first, second = (
            Side(self._ring[k].profile, (self._angles[k] - look.along_deg) * look.along_scale) for k in (lower, upper)
        )
        return first, second

    def opposite(self, look: Look, gates: Gates, beam_deg: float, reach_deg: float) -> Side | None:
        """This sweep at the angle and gates of another sweep's ray, if it covers that angle.

        Rays of two sweeps seldom line up. Without interpolation, the gradient along would leak into the one across.
        """
        angles, at_deg, scale = self._angles, look.along_deg, look.along_scale
        upper = min(max(bisect_right(angles, at_deg), 1), len(angles) - 1)
        near, far = (upper, upper - 1) if angles[upper] - at_deg < at_deg - angles[upper - 1] else (upper - 1, upper)
        if abs(angles[far] - angles[near]) * scale > reach_deg:
            if abs(angles[near] - at_deg) * scale > OVERHANG_BEAMS * beam_deg:
                return None
            far = min(max(2 * near - far, 0), len(angles) - 1)
            if not NEAREST_BEAMS * beam_deg <= abs(angles[far] - angles[near]) * scale <= reach_deg:
                far = near
        share = (at_deg - angles[near]) / (angles[far] - angles[near]) if angles[far] != angles[near] else 0.0
        a, b = self._ring[near], self._ring[far]
        profile = _blend(a.profile, b.profile, share, float(self.info.phidp_period_deg))
        if gates is not self.info.gates and gates != self.info.gates:
            profile = _regrid(profile, self._gate_map(gates))
        across_deg = a.across_deg + share * math.remainder(b.across_deg - a.across_deg, 360)
        return Side(profile, math.remainder(across_deg - look.across_deg, 360) * look.across_scale)

    def _gate_map(self, gates: Gates) -> np.ndarray:
        if gates not in self._gate_maps:
            own = self.info.gates
            self._gate_maps[gates] = np.rint((gates.range_m - own.first_m) / own.spacing_m).astype(np.int64)
        return self._gate_maps[gates]


def offset_deg(info: SweepInfo, other: SweepInfo) -> float:
    return math.remainder(other.fixed_angle_deg - info.fixed_angle_deg, 360)


def candidates(
    info: SweepInfo, held: Iterable[HeldSweep], reach_beams: float, max_age_s: float
) -> tuple[list[HeldSweep], list[HeldSweep]]:
    """The sweeps within reach below and above, nearest first; of two at one angle, the nearer in time."""
    beam_deg = info.radar.beam_width_deg or math.nan
    near = [
        sweep
        for sweep in held
        if (sweep.info.mode, sweep.info.radar.name) == (info.mode, info.radar.name)
        and abs(sweep.info.start_ns - info.start_ns) <= max_age_s * 1e9
        and NEAREST_BEAMS <= abs(offset_deg(info, sweep.info)) / beam_deg <= reach_beams
    ]
    near.sort(key=lambda s: (round(abs(offset_deg(info, s.info)), 1), abs(s.info.start_ns - info.start_ns)))
    return [s for s in near if offset_deg(info, s.info) < 0], [s for s in near if offset_deg(info, s.info) > 0]


@kernel
def _blend(near: np.ndarray, far: np.ndarray, share: float, period_deg: float) -> np.ndarray:
    out = np.empty_like(near)
    for row in range(len(near)):
        period = f32(period_deg) if row == PHI_DP else f32(1e9)
        a, b, target = near[row], far[row], out[row]
        for g in range(len(a)):
            target[g] = a[g] if np.isnan(b[g]) else a[g] + f32(share) * wrap(b[g] - a[g], period)
    return out


@kernel
def _regrid(profile: np.ndarray, source: np.ndarray) -> np.ndarray:
    out = np.empty((len(profile), len(source)), np.float32)
    for row in range(len(profile)):
        for g in range(len(source)):
            out[row, g] = profile[row, source[g]] if 0 <= source[g] < profile.shape[1] else np.nan
    return out
