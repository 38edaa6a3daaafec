"""KDP: half the slope of a least-squares line through ΦDP along range.

Phases are taken against each window's own circular mean, so nothing is unwrapped and no error can travel outwards.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import NAN, ONE, ZERO, f32, phase_deg, phasor
from pipeline.model.fields import Flag
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import LARGEST_PHIDP_DEG, UNFIT_FLAGS, as_rows, has_phase
from pipeline.settings.schema import Kdp, Settings

LEAST_RHOHV = 0.7  # below this the phase is mostly noise, or not that of precipitation
LEAST_USABLE_SHARE = 0.6  # of the window; over half, so that the fit has gates on both sides of its centre
LEAST_HALF_WINDOW = 2  # gates; a line through fewer than five follows the noise
THINNED_HALF_WINDOW = 16  # gates; a longer half window is thinned to about this, as fine gates are not all needed


def kdp_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """A volume's own KDP is left as it is."""
    if not settings.kdp.enabled or not has_phase(fields) or "KDP" in fields:
        return {}
    return {"KDP": kdp_field(fields, flags, info, settings.kdp)}


def kdp_field(fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Kdp) -> np.ndarray:
    """In degrees per km, for a ray or a sweep."""
    unfit = UNFIT_FLAGS | (int(Flag.NBF_PHIDP) if settings.skip_flagged else 0)
    half = max(LEAST_HALF_WINDOW, half_window(settings.window_m, info.gates.spacing_m))
    kdp_per_slope = 0.5 * 1000 / info.gates.spacing_m  # two-way degrees per gate to one-way degrees per km
    phidp = as_rows(fields["PHIDP"])
    rhohv = as_rows(fields["RHOHV"])
    kdp = _fit(phidp, rhohv, as_rows(flags), unfit, float(info.phidp_period_deg), half, kdp_per_slope)
    return kdp.reshape(flags.shape)


@kernel
def _fit(
    phidp: np.ndarray,
    rhohv: np.ndarray,
    flags: np.ndarray,
    unfit: int,
    period_deg: float,
    half: int,
    kdp_per_slope: float,
) -> np.ndarray:
    """To vectorise, tests are joined with `&`, and a gate is left out by a weight of zero."""
    rays, gates = phidp.shape
    period = f32(period_deg)
    out = np.empty((rays, gates), np.float32)
    phasors = np.empty((2, gates), np.float32)
    cosine, sine = phasors[0], phasors[1]
    centre = np.empty(gates, np.float32)
    sums = np.empty((5, gates), np.float32)  # x counts gates from the window's centre, and y is the phase
    count = sums[0]
    sum_x, sum_xx = sums[1], sums[2]
    sum_y, sum_xy = sums[3], sums[4]
    padded_weights = np.zeros(gates + 2 * half, np.float32)
    padded_phases = np.zeros(gates + 2 * half, np.float32)
    weights = padded_weights[half:]
    phases = padded_phases[half:]
    stride = 1 + half // THINNED_HALF_WINDOW
    offsets = range(half % stride, 2 * half + 1, stride)

    for ray in range(rays):
        for g in range(gates):
            present = abs(phidp[ray, g]) < f32(LARGEST_PHIDP_DEG)
            usable = (rhohv[ray, g] >= f32(LEAST_RHOHV)) & (flags[ray, g] & unfit == 0) & present
            weights[g] = ONE if usable else ZERO
            phases[g] = phidp[ray, g] if usable else ZERO

        # The circular mean of each window.
        for g in range(gates):
            real, imag = phasor(phases[g] / period)
            cosine[g] = real * weights[g]
            sine[g] = imag * weights[g]
        pooled = running_sums(phasors, half)
        sum_cosine, sum_sine = pooled[0], pooled[1]
        for g in range(gates):
            centre[g] = phase_deg(sum_sine[g], sum_cosine[g]) * (period / f32(360))

        # The sums of the fit, for one place in all windows at a time.
        sums[:] = 0
        for offset in offsets:
            x = f32(offset - half)
            weight = padded_weights[offset:]
            phase = padded_phases[offset:]
            for g in range(gates):
                count[g] += weight[g]
                sum_x[g] += weight[g] * x
                sum_xx[g] += weight[g] * x * x
            for g in range(gates):
                difference = phase[g] - centre[g]
                y = weight[g] * (difference - period * np.rint(difference * (ONE / period)))  # wrapped, undivided
                sum_y[g] += y
                sum_xy[g] += y * x

        for g in range(gates):
            slope = (count[g] * sum_xy[g] - sum_x[g] * sum_y[g]) / (count[g] * sum_xx[g] - sum_x[g] * sum_x[g])
            enough = (count[g] > f32(LEAST_USABLE_SHARE * len(offsets))) & np.isfinite(phidp[ray, g])
            out[ray, g] = slope * f32(kdp_per_slope) if enough else NAN
    return out
