"""KDP, half the slope of ΦDP along range; and the system's own ΦDP."""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import NAN, ONE, ZERO, f32, phase_deg, phasor, wrap
from pipeline.model.fields import Flag
from pipeline.model.rays import SweepInfo
from pipeline.settings.schema import Kdp

LEAST_RHOHV = 0.7
FIRST_GATES, FEWEST_RAYS = 8, 5
_UNFIT = int(Flag.LOW_SNR | Flag.CLUTTER | Flag.SATURATED)


def kdp_field(fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Kdp) -> np.ndarray:
    """Of a ray or of a sweep."""
    unfit = _UNFIT | (int(Flag.NBF_PHIDP) if settings.skip_flagged else 0)
    half = max(2, half_window(settings.window_m, info.gates.spacing_m))
    out = _slopes(*_rows(fields, flags), unfit, float(info.phidp_period_deg), half, 500 / info.gates.spacing_m)
    return out.reshape(flags.shape)


def system_phidp_deg(fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo) -> float | None:
    """The circular median over a sweep's rays of ΦDP where rain begins."""
    period = info.phidp_period_deg
    starts = _first_phases(*_rows(fields, flags), float(period))
    starts = starts[np.isfinite(starts)]
    if len(starts) < FEWEST_RAYS:
        return None
    centre = np.angle(np.exp(2j * np.pi * starts / period).sum()) * period / (2 * np.pi)
    median = centre + np.median((starts - centre + period / 2) % period - period / 2)
    return round(float(median % period if period < 360 else (median + 180) % 360 - 180), 1)


def _rows(fields: Mapping[str, np.ndarray], flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As read-only (ray, gate) arrays, so that one compiled kernel serves all callers."""
    rows = [
        np.ascontiguousarray(array).reshape(-1, flags.shape[-1]) for array in (fields["PHIDP"], fields["RHOHV"], flags)
    ]
    for array in rows:
        array.flags.writeable = False
    return rows[0], rows[1], rows[2]


@kernel
def _slopes(
    phidp: np.ndarray, rhohv: np.ndarray, flags: np.ndarray, unfit: int, period_deg: float, half: int, per_km: float
) -> np.ndarray:
    """Least squares over the fit gates of each window.

    Phases are taken against the window's own circular mean, so nothing is unwrapped and no slip can travel outwards.
    """
    rays, gates = phidp.shape
    out, period = np.empty((rays, gates), np.float32), f32(period_deg)
    terms, moments = np.zeros((3, gates), np.float32), np.empty((4, gates), np.float32)
    padded, centre = np.zeros((2, gates + 2 * half), np.float32), np.empty(gates, np.float32)
    fit, phases = padded[0, half:], padded[1, half:]
    stride = 1 + half // 16  # finely spaced gates are not all needed
    for ray in range(rays):
        for g in range(gates):
            good = (rhohv[ray, g] >= f32(LEAST_RHOHV)) & (flags[ray, g] & unfit == 0) & (abs(phidp[ray, g]) < f32(1e4))
            fit[g], phases[g] = ONE if good else ZERO, phidp[ray, g] if good else ZERO
        for g in range(gates):
            cosine, sine = phasor(phases[g] / period)
            terms[0, g], terms[1, g] = cosine * fit[g], sine * fit[g]
        pooled = running_sums(terms[:2], half)
        for g in range(gates):
            centre[g] = phase_deg(pooled[1, g], pooled[0, g]) * (period / f32(360))
        count, sum_x, sum_xx, sum_y, sum_xy = terms[2], moments[0], moments[1], moments[2], moments[3]
        count[:], moments[:] = 0, 0
        offsets = range(half % stride, 2 * half + 1, stride)
        for offset in offsets:
            x, weights, values = f32(offset - half), padded[0, offset:], padded[1, offset:]
            for g in range(gates):
                count[g] += weights[g]
                sum_x[g] += weights[g] * x
                sum_xx[g] += weights[g] * x * x
            for g in range(gates):
                difference = values[g] - centre[g]
                y = weights[g] * (difference - period * np.rint(difference * (ONE / period)))
                sum_y[g] += y
                sum_xy[g] += y * x
        for g in range(gates):
            slope = (count[g] * sum_xy[g] - sum_x[g] * sum_y[g]) / (count[g] * sum_xx[g] - sum_x[g] * sum_x[g])
            enough = (count[g] > f32(0.6 * len(offsets))) & np.isfinite(phidp[ray, g])
            out[ray, g] = slope * f32(per_km) if enough else NAN
    return out


@kernel
def _first_phases(phidp: np.ndarray, rhohv: np.ndarray, flags: np.ndarray, period_deg: float) -> np.ndarray:
    out = np.full(len(phidp), np.nan)
    for ray in range(len(phidp)):
        run, total, first = 0, 0.0, 0.0
        for g in range(phidp.shape[1]):
            step = wrap(phidp[ray, g] - first, period_deg) if run else 0.0
            if not (
                rhohv[ray, g] > 0.95 and flags[ray, g] & _UNFIT == 0 and abs(step) < 20 and np.isfinite(phidp[ray, g])
            ):
                run, total = 0, 0.0
                continue
            first, run, total = first if run else phidp[ray, g], run + 1, total + step
            if run == FIRST_GATES:
                out[ray] = first + total / run
                break
    return out
