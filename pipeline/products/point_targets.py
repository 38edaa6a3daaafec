"""Aircraft, masts and wind turbines: echo no deeper than the pulse, that stands far over the gates around it.

One ray shows the target itself. In the rays beside it the beam's flank still spoils the moments, but may not stand out.
So the quality steps flag the same gates there too, with `with_targets_beside`, once those rays have come.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import f32, wrap
from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import as_rows, copied, echo_end
from pipeline.products.strength import dbz_or_guess, noise_dbz
from pipeline.settings.schema import Settings

PROMINENCE_DB = 8.0  # fading alone lifts a gate of rain so far over four others less than once in 200, at the worst
PROMINENCE_DB_PER_KM = 12.0  # where gates are long, a small shower must not pass for a point
FAINT_DB = 3.0  # a target that stands out only this far is told by its ΦDP, which
ODD_PHASE_DEG = 25.0  # lies this far from the mean of the four gates,
STEADY_PHASE_DEG = 10.0  # while each of those lies within this of it
BESIDE_BEAMS = 1.6  # a ray farther from the target's than this is no neighbour
USUAL_BEAM_DEG = 1.0

TARGETS = "point_targets"  # stands among the fields until the quality steps end: True at a gate that holds a target
_POWERS = ("DBTH", "DBZH", "SNRH")  # a gate has echo if the first of these that its sweep has is not missing
_NON_WEATHER = int(Flag.NON_WEATHER)


def point_target_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """Sets `non_weather`, and gives TARGETS for the rays beside these."""
    if not settings.non_weather.enabled or fields.keys().isdisjoint(_POWERS):
        return {}
    spacing_m = info.gates.spacing_m
    depth = max(round(LIGHT_SPEED_M_S * (info.radar.pulse_width_s or 0) / 2 / spacing_m), 1)  # of the pulse, in gates
    prominence_db = max(PROMINENCE_DB, PROMINENCE_DB_PER_KM * (depth + 1) * spacing_m / 1000)
    power = _power(fields, info)
    phidp = fields["PHIDP"] if "PHIDP" in fields else np.full_like(power, np.nan)
    period_deg = float(info.phidp_period_deg)
    targets, marked = _find(
        as_rows(power), as_rows(phidp), as_rows(flags), noise_dbz(info), depth, prominence_db, period_deg
    )
    return {TARGETS: targets.reshape(flags.shape), FLAGS_FIELD: marked.reshape(flags.shape)}


def with_targets_beside(
    fields: Mapping[str, np.ndarray],
    flags: np.ndarray,
    first_row: int,
    targets: np.ndarray,
    rays: np.ndarray,
    info: SweepInfo,
    *,
    whole: bool,
) -> np.ndarray:
    """The flags of some rays, with `non_weather` where the ray before or the ray after holds a target.

    They begin at `first_row` of the sweep's `targets` and `rays`. If it is `whole`, its ends may be neighbours too.
    """
    power = next(fields[name] for name in _POWERS if name in fields)
    reach_deg = BESIDE_BEAMS * (info.radar.beam_width_deg or USUAL_BEAM_DEG)
    return _beside(as_rows(power), as_rows(flags), first_row, as_rows(targets), rays, reach_deg, whole)


def _power(fields: Mapping[str, np.ndarray], info: SweepInfo) -> np.ndarray:
    """Before the clutter filter if that is known, since what the filter leaves of a mast need not stand out."""
    return fields["DBTH"] if "DBTH" in fields else dbz_or_guess(fields, info)


@inline
def _mark(targets: np.ndarray, power: np.ndarray, flags: np.ndarray) -> None:
    """Flags those of one ray's targets that have echo. `&` has no branch, so the loop vectorises."""
    for g in range(len(flags)):
        flags[g] |= _NON_WEATHER if targets[g] & np.isfinite(power[g]) else 0


@kernel
def _beside(
    power: np.ndarray,
    flags: np.ndarray,
    first_row: int,
    targets: np.ndarray,
    rays: np.ndarray,
    reach_deg: float,
    whole: bool,
) -> np.ndarray:
    out = copied(flags)
    for k in range(len(flags)):
        row = first_row + k
        for beside in (row - 1, row + 1):
            if not (whole or 0 <= beside < len(rays)):
                continue
            other = beside % len(rays)
            turn_deg = wrap(rays[other].azimuth_deg - rays[row].azimuth_deg, 360.0)
            climb_deg = wrap(rays[other].elevation_deg - rays[row].elevation_deg, 360.0)
            if np.hypot(turn_deg, climb_deg) <= reach_deg:
                _mark(targets[other], power[k], out[k])
    return out


@kernel
def _find(
    dbz: np.ndarray,
    phidp: np.ndarray,
    flags: np.ndarray,
    noise: np.ndarray,
    depth: int,
    prominence_db: float,
    period_deg: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The targets and the new flags.

    A gate is compared with two on each side, just beyond the pulse. A missing one counts as noise.
    """
    rays, gates = dbz.shape
    targets = np.zeros((rays, gates), np.bool_)
    marked = copied(flags)
    near, far = depth + 1, depth + 2
    if gates <= 2 * far:
        return targets, marked
    padded = np.full(gates + 2 * far, -np.inf, np.float32)
    level = padded[far:]
    before, just_before, just_after, after = padded, padded[far - near :], level[near:], level[far:]
    excess = np.empty(gates, np.float32)
    for ray in range(rays):
        power = dbz[ray]
        end = echo_end(power)
        for g in range(gates):
            level[g] = noise[g] if np.isnan(power[g]) else power[g]
        for g in range(end):
            excess[g] = power[g] - max(max(before[g], just_before[g]), max(just_after[g], after[g]))
        for g in range(end):
            if not excess[g] > f32(FAINT_DB):
                continue
            if excess[g] > f32(prominence_db) or _has_odd_phase(phidp[ray], g, near, far, period_deg):
                # The target lies between this gate and its stronger neighbour, which holds the rest of its echo.
                is_nearer = padded[far + g - 1] > level[g + 1]
                first = g - depth if is_nearer else g - depth + 1
                targets[ray, max(first, 0) : first + 2 * depth] = True
        _mark(targets[ray], power, marked[ray])
    return targets, marked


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
