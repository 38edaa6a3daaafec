"""The system's own ΦDP: the phase where rain begins, before the path has added to it."""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import UNFIT_FLAGS, as_rows, has_phase

RAIN_RHOHV = 0.95  # rain lies above this, and most other echoes below
RUN_GATES = 8  # so many in a row are no accident of noise, and have added little phase yet
LARGEST_STEP_DEG = 20  # from the first gate of a run; the phase of rain is steadier than this
FEWEST_RAYS = 5  # for a median that a stray ray or two cannot move


def system_phidp_deg(fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo) -> float | None:
    """The circular median over a sweep's rays, to 0.1°, or None if it holds too little rain."""
    if not has_phase(fields):
        return None
    period = info.phidp_period_deg
    starts = _first_phases(as_rows(fields["PHIDP"]), as_rows(fields["RHOHV"]), as_rows(flags), float(period))
    starts = starts[np.isfinite(starts)]
    if len(starts) < FEWEST_RAYS:
        return None
    circular_mean = np.angle(np.exp(2j * np.pi * starts / period).sum()) * period / (2 * np.pi)
    deviations = (starts - circular_mean + period / 2) % period - period / 2
    median = circular_mean + np.median(deviations)
    wrapped = median % period if period < 360 else (median + 180) % 360 - 180
    return round(float(wrapped), 1)


@kernel
def _first_phases(phidp: np.ndarray, rhohv: np.ndarray, flags: np.ndarray, period_deg: float) -> np.ndarray:
    """For each ray, the mean ΦDP of its first run of rain, or NaN."""
    rays, gates = phidp.shape
    out = np.full(rays, np.nan)
    for ray in range(rays):
        run = 0
        first_deg = 0.0
        total_deg = 0.0
        for g in range(gates):
            step_deg = wrap(phidp[ray, g] - first_deg, period_deg) if run else 0.0
            is_rain = rhohv[ray, g] > RAIN_RHOHV and flags[ray, g] & UNFIT_FLAGS == 0 and np.isfinite(phidp[ray, g])
            if not (is_rain and abs(step_deg) < LARGEST_STEP_DEG):
                run = 0
                total_deg = 0.0
                continue
            if run == 0:
                first_deg = phidp[ray, g]
            run += 1
            total_deg += step_deg
            if run == RUN_GATES:
                out[ray] = first_deg + total_deg / run
                break
    return out
