"""Aircraft, masts and wind turbines: echo no deeper than the pulse, that stands far over the gates around it.

One ray shows the target itself. In the rays beside it the beam's flank still spoils the moments, but may not stand out.
So the quality steps flag the same gates there too, with `beside_targets`, once those rays have come.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32, wrap
from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import as_rows
from pipeline.products.strength import dbz_or_guess, noise_dbz
from pipeline.settings.schema import Settings

PROMINENCE_DB = 8.0  # fading alone lifts a gate of rain so far over four others less than once in 200, at the worst
PROMINENCE_DB_PER_KM = 12.0  # where gates are long, a small shower must not pass for a point
FAINT_DB = 3.0  # a target that stands out only this far is told by its ΦDP, which
ODD_PHASE_DEG = 25.0  # lies this far from the mean of the four gates,
STEADY_PHASE_DEG = 10.0  # while each of those lies within this of it
BESIDE_BEAMS = 1.6  # a ray farther from the target's than this is no neighbour
USUAL_BEAM_DEG = 1.0

_NON_WEATHER = np.uint16(Flag.NON_WEATHER)


def point_target_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """Sets `non_weather`."""
    targets = find_targets(fields, info, settings)
    return {} if targets is None else {FLAGS_FIELD: with_targets(fields, flags, targets)}


def find_targets(fields: Mapping[str, np.ndarray], info: SweepInfo, settings: Settings) -> np.ndarray | None:
    """Which gates of a ray or a sweep hold a point target; None if none does."""
    if not settings.non_weather.enabled or fields.keys().isdisjoint(("DBTH", "DBZH", "SNRH")):
        return None
    spacing_m = info.gates.spacing_m
    depth = max(round(LIGHT_SPEED_M_S * (info.radar.pulse_width_s or 0) / 2 / spacing_m), 1)  # of the pulse, in gates
    prominence_db = max(PROMINENCE_DB, PROMINENCE_DB_PER_KM * (depth + 1) * spacing_m / 1000)
    power = _power(fields, info)
    phidp = fields["PHIDP"] if "PHIDP" in fields else np.full_like(power, np.nan)
    period_deg = float(info.phidp_period_deg)
    targets, count = _find(as_rows(power), as_rows(phidp), noise_dbz(info), depth, prominence_db, period_deg)
    return targets.reshape(power.shape) if count else None


def with_targets(fields: Mapping[str, np.ndarray], flags: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """New flags, with `non_weather` at those of the gates that have echo."""
    power = next(fields[name] for name in ("DBTH", "DBZH", "SNRH") if name in fields)
    return np.where(targets & np.isfinite(power), flags | _NON_WEATHER, flags)


def are_beside(
    azimuth_step_deg: np.ndarray | float, elevation_step_deg: np.ndarray | float, info: SweepInfo
) -> np.ndarray:
    """Whether rays so far apart see the same targets."""
    distance_deg = np.hypot((azimuth_step_deg + 180) % 360 - 180, (elevation_step_deg + 180) % 360 - 180)
    return np.asarray(distance_deg <= BESIDE_BEAMS * (info.radar.beam_width_deg or USUAL_BEAM_DEG))


def beside_targets(
    fields: Mapping[str, np.ndarray], rays: np.ndarray, rows: slice, info: SweepInfo, settings: Settings
) -> np.ndarray | None:
    """For some rows of a sweep, the gates at which the ray before or the ray after holds a target."""
    wider = np.arange(rows.start - 1, min(rows.stop, len(rays)) + 1) % len(rays)  # a full turn's ends are neighbours
    used = ("DBTH", "DBZH", "SNRH", "PHIDP")
    targets = find_targets({name: fields[name][wider] for name in used if name in fields}, info, settings)
    if targets is None:
        return None
    is_pair = are_beside(np.diff(rays["azimuth_deg"][wider]), np.diff(rays["elevation_deg"][wider]), info)[:, None]
    beside = np.zeros_like(targets)
    beside[1:] = targets[:-1] & is_pair
    beside[:-1] |= targets[1:] & is_pair
    return beside[1:-1]


def _power(fields: Mapping[str, np.ndarray], info: SweepInfo) -> np.ndarray:
    """Before the clutter filter if that is known, since what the filter leaves of a mast need not stand out."""
    return fields["DBTH"] if "DBTH" in fields else dbz_or_guess(fields, info)


@kernel
def _find(
    dbz: np.ndarray, phidp: np.ndarray, noise: np.ndarray, depth: int, prominence_db: float, period_deg: float
) -> tuple[np.ndarray, int]:
    """A gate is compared with two on each side, just beyond the pulse. A missing one counts as noise."""
    rays, gates = dbz.shape
    targets = np.zeros((rays, gates), np.bool_)
    count = 0
    near, far = depth + 1, depth + 2
    if gates <= 2 * far:
        return targets, count
    padded = np.full(gates + 2 * far, -np.inf, np.float32)
    level = padded[far:]
    before, just_before, just_after, after = padded, padded[far - near :], level[near:], level[far:]
    excess = np.empty(gates, np.float32)
    for ray in range(rays):
        power = dbz[ray]
        for g in range(gates):
            level[g] = noise[g] if np.isnan(power[g]) else power[g]
        for g in range(gates):
            excess[g] = power[g] - max(max(before[g], just_before[g]), max(just_after[g], after[g]))
        for g in range(gates):
            if not excess[g] > f32(FAINT_DB):
                continue
            if excess[g] > f32(prominence_db) or _has_odd_phase(phidp[ray], g, near, far, period_deg):
                # The target lies between this gate and its stronger neighbour, which holds the rest of its echo.
                is_nearer = padded[far + g - 1] > level[g + 1]
                first = g - depth if is_nearer else g - depth + 1
                targets[ray, max(first, 0) : first + 2 * depth] = True
                count += 1
    return targets, count


@kernel
def _has_odd_phase(phidp: np.ndarray, gate: int, near: int, far: int, period_deg: float) -> bool:
    if not far <= gate < len(phidp) - far:
        return False
    around = (phidp[gate - far], phidp[gate - near], phidp[gate + near], phidp[gate + far])
    mean_deg = float(around[0])
    for phase_deg in around:
        mean_deg += wrap(phase_deg - around[0], period_deg) / len(around)
    for phase_deg in around:
        if not abs(wrap(phase_deg - mean_deg, period_deg)) < STEADY_PHASE_DEG:
            return False
    return bool(abs(wrap(phidp[gate] - mean_deg, period_deg)) > ODD_PHASE_DEG)
