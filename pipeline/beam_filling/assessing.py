"""Indexes and flags for the rays of one sweep, given the sweeps around it."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from pipeline.beam_filling.across import ABOVE, BELOW, Across, SweepsAround
from pipeline.beam_filling.along import neighbours_along
from pipeline.beam_filling.effective import effective_terms
from pipeline.beam_filling.gradients import Side
from pipeline.beam_filling.indexes import INDEXES, Indexes, indexes
from pipeline.beam_filling.neighbours import Pointing, SweepProfiles
from pipeline.beam_filling.paper import paper_terms
from pipeline.beam_filling.profiles import Smoother, power_field
from pipeline.model.rays import Neighbour, Sweep, SweepInfo
from pipeline.settings.schema import Quality


def can_assess(info: SweepInfo, names: Collection[str]) -> bool:
    """The indexes need a moving antenna, a beam width and the polarimetric fields."""
    return info.mode != "still" and info.radar.beam_width_deg is not None and power_field(names) is not None


def sweep_profiles(sweep: Sweep, settings: Quality) -> SweepProfiles | None:
    """The profiles of a whole sweep, or None if it cannot be assessed."""
    if not can_assess(sweep.info, sweep.fields):
        return None
    has_echo = np.isfinite(sweep[power_field(sweep.fields) or ""]).any()
    if has_echo and not np.isfinite(sweep["ZDR"]).any():
        return None  # the Doppler half of a split cut, which must not stand in for the other half
    pointings = [Pointing(*ray) for ray in sweep.rays[list(Pointing._fields)].tolist()]
    profiles = SweepProfiles(sweep.info, len(pointings))
    profiles.add(pointings, Smoother(sweep.info, sweep.fields, settings), sweep.fields, sweep.flags)
    profiles.close(sweep.info)
    return profiles


class Assessor:
    """Chooses the neighbours of the rays of one sweep, and gives their indexes."""

    def __init__(self, own: SweepProfiles, others: Iterable[SweepProfiles], settings: Quality) -> None:
        """The indexes are first ones while `own` is open, and final ones if it is closed."""
        self._own = own
        self._settings = settings
        self._beam_deg = float(own.info.radar.beam_width_deg or math.nan)
        self._around = SweepsAround(own.info, others, settings)

    def indexes(self, rows: slice, power: np.ndarray, flags: np.ndarray) -> Indexes:
        """`power` and `flags` are the (ray, gate) arrays of just these rows, whose start must be stated."""
        along = neighbours_along(self._own, rows, self._beam_deg, self._settings.neighbour_beams * self._beam_deg)
        across = self._around.opposite(self._own, rows)
        if self._settings.method == "paper":
            terms = self._paper_terms(rows, along, across)
        else:
            terms = effective_terms(self._own, rows, along, across, flags.shape[1], self._beam_deg)
        return indexes(*terms, power, flags, self._settings)

    def neighbours(self) -> tuple[Neighbour, ...]:
        """The sweeps that have given gradients so far."""
        used = sorted((other.info.fixed_angle_deg, other.info.start_ns) for other in self._around.used)
        return tuple(Neighbour(fixed_angle_deg=angle, start_ns=start) for angle, start in used)

    def _paper_terms(self, rows: slice, along: np.ndarray, across: Across) -> tuple[np.ndarray, np.ndarray]:
        info, profiles = self._own.info, self._own.profiles
        period_deg = float(info.phidp_period_deg)
        terms = np.full((2, len(along), len(INDEXES), info.gates.count), np.nan, np.float32)
        for k, (beside, opposite, opposite_deg) in enumerate(zip(along, *across, strict=True)):
            own = profiles[rows.start + k]
            first = Side(profiles[beside["first"]], float(beside["first_deg"]))
            second = Side(profiles[beside["second"]], float(beside["second_deg"]))
            below, above = (Side(opposite[side], float(opposite_deg[side])) for side in (BELOW, ABOVE))
            for direction, sides in enumerate(((first, second), (below, above))):
                found = paper_terms(own, sides, self._beam_deg, period_deg, curvature=self._settings.curvature)
                terms[direction, k, :, : own.shape[1]] = found
        return terms[0], terms[1]
