"""The angle that a sweep holds, from its rays: an antenna may still be settling, and a mast or a ship may sway."""

import math
import statistics

from pipeline.model.dwell import AZIMUTH, ELEVATION, Dwell

SWAY_DEVIATIONS = 5  # median deviations. A sine lies within 1.4 of them, and the start of one within 3.4
USUAL_ROLL_DEG = 0.75  # allowed for on a moving platform, before any sway has been seen
JITTER_DEG = 0.02
PLAUSIBLE_DEG = 1.0  # a stated fixed angle that is farther from the antenna is not this sweep's
PLAUSIBLE_ZERO_DEG = 0.05  # writers that know no fixed angle often leave a zero


class FixedAngle:
    def __init__(self, first: Dwell) -> None:
        self._axis = first.axis
        self._rolls = first.radar.moves
        self._origin_deg = first.across_deg
        self._offsets_deg: list[float] = []  # from the origin, so that north needs no care
        self._total_deg = 0.0

    def add(self, dwell: Dwell) -> None:
        offset_deg = math.remainder(dwell.across_deg - self._origin_deg, 360)
        self._offsets_deg.append(offset_deg)
        self._total_deg += offset_deg

    def holds(self, dwell: Dwell, tolerance_deg: float) -> bool:
        """Whether the dwell is at this angle: within the tolerance, or within the sway that the sweep has shown."""
        offset_deg = math.remainder(dwell.across_deg - self._origin_deg, 360)
        tolerance_deg = max(tolerance_deg, USUAL_ROLL_DEG) if dwell.radar.moves else tolerance_deg
        if abs(offset_deg - self._total_deg / len(self._offsets_deg)) <= tolerance_deg:
            return True
        median_deg, sway_deg = self._spread()
        return abs(offset_deg - median_deg) <= sway_deg

    def measured_deg(self) -> float:
        """The mean over the rays, less those on the way to it or from it."""
        median_deg, sway_deg = self._spread()
        settled = [offset for offset in self._offsets_deg if abs(offset - median_deg) <= sway_deg + JITTER_DEG]
        centre_deg = statistics.fmean(settled)
        if self._rolls and len(settled) > 1:  # a mean would lean towards the last, unfinished roll
            lowest_deg, *_, highest_deg = statistics.quantiles(settled, n=20, method="inclusive")
            centre_deg = (lowest_deg + highest_deg) / 2
        return _normal_deg(self._origin_deg + centre_deg, self._axis)

    def _spread(self) -> tuple[float, float]:
        median_deg = statistics.median(self._offsets_deg)
        return median_deg, SWAY_DEVIATIONS * statistics.median(abs(o - median_deg) for o in self._offsets_deg)


def stated_deg(dwell: Dwell, measured_deg: float) -> float | None:
    """The fixed angle that the pulses state, if the antenna bears it out."""
    angle_deg = float(dwell.pulses[-1]["fixed_angle_deg"])
    if not abs(angle_deg) <= 360:
        return None
    off_deg = abs(math.remainder(angle_deg - measured_deg, 360))
    return (
        _normal_deg(angle_deg, dwell.axis) if off_deg <= (PLAUSIBLE_DEG if angle_deg else PLAUSIBLE_ZERO_DEG) else None
    )


def best_deg(dwell: Dwell, measured_deg: float) -> float:
    """The stated fixed angle, or else the measured one."""
    angle_deg = stated_deg(dwell, measured_deg)
    return round(measured_deg if angle_deg is None else angle_deg, 3)


def _normal_deg(angle_deg: float, scanned_axis: int) -> float:
    held_axis = AZIMUTH if scanned_axis == ELEVATION else ELEVATION
    return angle_deg % 360 if held_axis == AZIMUTH else (angle_deg + 90) % 360 - 90
