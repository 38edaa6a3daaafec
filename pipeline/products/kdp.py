"""KDP: half the slope of a least-squares line through ΦDP along range.

Phases are taken against each window's own circular mean, so nothing is unwrapped and no error can travel outwards.

KDP = Σ a_k ΦDP_k, so its variance is Σ a_j a_k cov(ΦDP_j, ΦDP_k). For n independent gates Δr apart, the SD is
SD(ΦDP) √(3/(n (n² − 1)))/Δr. Gates that are finer than the pulse share their errors, which raises it.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import NAN, ONE, ZERO, f32, phase_deg, phasor, wrap
from pipeline.model.fields import Flag
from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import FOREIGN_FLAGS, LARGEST_PHIDP_DEG, UNFIT_FLAGS, as_rows, echo_end, has_phase
from pipeline.settings.schema import Settings

LEAST_RHOHV = 0.7  # below this the phase is mostly noise, or not that of precipitation
LEAST_USABLE_SHARE = 0.6  # of the window; over half, so that the fit has gates on both sides of its centre
LEAST_HALF_WINDOW = 2  # gates; a line through fewer than five follows the noise
THINNED_HALF_WINDOW = 16  # gates; a longer half window is thinned to about this, as fine gates are not all needed
LARGEST_CELL = 256  # gates; more of them in a cell change its correlations no further
LEAST_CORRELATION = 0.05  # of adjacent gates; less is not worth measuring
SHARING_WINDOWS = 3  # how far neighbouring gates share their errors is measured over so many windows
CORE_GAP = 128  # gates; over a shorter gap between two cores, fitting on is cheaper than starting again

_NBF_PHIDP = int(Flag.NBF_PHIDP)
_WEIGHT, _PHASE, _VARIANCE, _STATED = range(4)  # the rows that a fit sums over its window


class Window(NamedTuple):
    """The gates of a fit, and what the pulse's length does to its error."""

    half: int  # gates on each side of the centre
    stride: int  # one gate in so many is used
    next_correlation: float  # of the phase errors of adjacent gates, if noise plays no part
    inflation: float  # of the slope's variance by such correlation
    hidden: float  # the variance of ΦDP over that which the fit's residuals show


class Choice(NamedTuple):
    """What a fit takes from the sweep and the settings."""

    unfit: int  # the flags that keep a gate out
    period_deg: float
    kdp_per_slope: float  # two-way degrees per gate to one-way degrees per km
    has_sd: bool  # PHIDP_SD is there; if not, the residuals stand in


def kdp_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """KDP and KDP_SD in degrees per km. A volume's own KDP is left as it is."""
    chosen = settings.kdp
    if not chosen.enabled or not has_phase(fields) or "KDP" in fields:
        return {}
    is_classic = settings.moments.estimator == "classic"
    unfit = UNFIT_FLAGS | (0 if is_classic else FOREIGN_FLAGS) | (_NBF_PHIDP if chosen.skip_flagged else 0)
    choice = Choice(unfit, float(info.phidp_period_deg), 0.5 * 1000 / info.gates.spacing_m, "PHIDP_SD" in fields)
    cell = int(info.settings.get("integrator.range_gates", 1))
    pulse_m = LIGHT_SPEED_M_S * (info.radar.pulse_width_s or 0) / 2
    usual = _window(chosen.window_m, info.gates.spacing_m, cell, pulse_m)
    core = _window(chosen.core_window_m, info.gates.spacing_m, cell, pulse_m)
    core_dbz = np.inf if is_classic or "DBZH" not in fields else float(chosen.core_dbz)

    # A field that is absent is not used, and PHIDP only holds its place.
    phidp, rhohv, sd, dbz = (
        as_rows(fields.get(name, fields["PHIDP"])) for name in ("PHIDP", "RHOHV", "PHIDP_SD", "DBZH")
    )
    # Numba takes plain tuples several times faster than named ones.
    kdp, kdp_sd = _fit_rays(phidp, rhohv, sd, dbz, as_rows(flags), core_dbz, tuple(choice), tuple(usual), tuple(core))
    results = {"KDP": kdp.reshape(flags.shape)}
    if settings.uncertainty.enabled:
        results["KDP_SD"] = kdp_sd.reshape(flags.shape)
    return results


@lru_cache(maxsize=32)
def _window(length_m: float, spacing_m: float, cell: int, pulse_m: float) -> Window:
    """A rectangular pulse correlates voltages by 1 − distance/its length, and phase errors by the square of that."""
    half = max(LEAST_HALF_WINDOW, half_window(length_m, spacing_m))
    stride = 1 + half // THINNED_HALF_WINDOW
    x = np.arange(half % stride, 2 * half + 1, stride) - half
    cell = min(max(cell, 1), LARGEST_CELL)
    within = np.arange(1 - cell, cell) / cell  # the distances between the gates that were averaged, in cells

    def covariance(lags: np.ndarray) -> np.ndarray:
        voltage = np.maximum(1 - abs(lags[..., None] + within) * spacing_m / max(pulse_m, spacing_m / cell), 0)
        return np.asarray((voltage**2 * (1 - abs(within))).sum(axis=-1))

    own, adjacent = covariance(np.arange(2))
    correlation = covariance(x[:, None] - x) / own
    inflation = float(x @ correlation @ x / (x @ x))
    freedom = len(x) - correlation.sum() / len(x) - inflation
    return Window(half, stride, float(adjacent / own), inflation, float((len(x) - 2) / freedom))


@kernel
def _fit_rays(
    phidp: np.ndarray,
    rhohv: np.ndarray,
    sd: np.ndarray,
    dbz: np.ndarray,
    flags: np.ndarray,
    core_dbz: float,
    choice_values: tuple[Any, ...],
    usual_values: tuple[Any, ...],
    core_values: tuple[Any, ...],
) -> tuple[np.ndarray, np.ndarray]:
    choice, usual, core = Choice(*choice_values), Window(*usual_values), Window(*core_values)
    rays, gates = phidp.shape
    kdp, kdp_sd = np.empty((rays, gates), np.float32), np.empty((rays, gates), np.float32)
    for ray in range(rays):
        end = echo_end(phidp[ray])
        _fit(phidp[ray][:end], rhohv[ray], sd[ray], flags[ray], choice, usual, kdp[ray], kdp_sd[ray])
        kdp[ray][end:] = NAN
        kdp_sd[ray][end:] = NAN

        # The short fit sees no gates but those around the ray's cores, from the first to the last.
        cores = _core_gates(dbz[ray], core_dbz)
        reach = (SHARING_WINDOWS + 1) * core.half + 1  # of all that a gate's fit and its error take in
        first = 0
        for last in range(len(cores)):
            if last + 1 < len(cores) and cores[last + 1] - cores[last] < CORE_GAP + 2 * reach:
                continue
            start = max(cores[first] - reach, cores[0] - core.half, 0)
            stop = min(cores[last] + reach + 1, cores[-1] + core.half + 1, gates)
            span = slice(start, stop)
            sharp, sharp_sd = np.empty(stop - start, np.float32), np.empty(stop - start, np.float32)
            _fit(phidp[ray][span], rhohv[ray][span], sd[ray][span], flags[ray][span], choice, core, sharp, sharp_sd)
            for g in cores[first : last + 1]:
                if np.isfinite(sharp[g - start]):
                    kdp[ray, g] = sharp[g - start]
                    kdp_sd[ray, g] = sharp_sd[g - start]
            first = last + 1
    return kdp, kdp_sd


@inline
def _core_gates(dbz: np.ndarray, core_dbz: float) -> np.ndarray:
    cores = np.empty(len(dbz), np.int64)
    count = 0
    for g in range(len(dbz)):
        if dbz[g] >= core_dbz:
            cores[count] = g
            count += 1
    return cores[:count]


@inline
def _against(phidp_deg: float, centre_deg: float, period: float) -> float:
    """As `wrap` of their difference, but without a division for each gate."""
    difference = phidp_deg - centre_deg
    return difference - period * np.rint(difference * (ONE / period))


@kernel
def _fit(
    phidp: np.ndarray,
    rhohv: np.ndarray,
    sd: np.ndarray,
    flags: np.ndarray,
    choice: Choice,
    window: Window,
    kdp: np.ndarray,
    kdp_sd: np.ndarray,
) -> None:
    """For as many gates as `phidp` has.

    To vectorise, tests are joined with `&`, and a gate is left out by a weight of zero.
    """
    gates, half = len(phidp), window.half
    period = f32(choice.period_deg)
    padded = np.zeros((4, gates + 2 * half), np.float32)
    weights, phases = padded[_WEIGHT][half:], padded[_PHASE][half:]
    variances, stated = padded[_VARIANCE][half:], padded[_STATED][half:]
    for g in range(gates):
        present = abs(phidp[g]) < f32(LARGEST_PHIDP_DEG)
        usable = (rhohv[g] >= f32(LEAST_RHOHV)) & (flags[g] & choice.unfit == 0) & present
        weights[g] = ONE if usable else ZERO
        phases[g] = phidp[g] if usable else ZERO
    for g in range(gates):
        is_stated = (weights[g] > ZERO) & (sd[g] < f32(LARGEST_PHIDP_DEG))
        stated[g] = ONE if is_stated else ZERO
        variances[g] = sd[g] * sd[g] if is_stated else ZERO

    # The circular mean of each window.
    phasors = np.empty((2, gates), np.float32)
    cosine, sine = phasors[0], phasors[1]
    for g in range(gates):
        real, imag = phasor(phases[g] / period)
        cosine[g] = real * weights[g]
        sine[g] = imag * weights[g]
    pooled = running_sums(phasors, half)
    sum_cosine, sum_sine = pooled[0], pooled[1]
    centre = np.empty(gates, np.float32)
    for g in range(gates):
        centre[g] = phase_deg(sum_sine[g], sum_cosine[g]) * (period / f32(360))

    # The sums of the fit. x counts gates from the centre, and y is the phase. All windows begin with their centre, and
    # then take in the two gates at ±x at a time.
    sums = np.zeros((8, gates), np.float32)
    count, sum_x, sum_xx = sums[0], sums[1], sums[2]
    sum_y, sum_xy, sum_yy = sums[3], sums[4], sums[5]
    sum_variance, sum_stated = sums[6], sums[7]  # weighted by x², as the slope's variance is
    for g in range(gates):
        y = weights[g] * _against(phases[g], centre[g], period)
        count[g] = weights[g]
        sum_y[g] = y
        sum_yy[g] = y * y
    distances = range(window.stride, half + 1, window.stride)
    for distance in distances:
        x = f32(distance)
        near, far = half - distance, half + distance
        near_weight, far_weight = padded[_WEIGHT][near:], padded[_WEIGHT][far:]
        near_phase, far_phase = padded[_PHASE][near:], padded[_PHASE][far:]
        for g in range(gates):
            both, excess = far_weight[g] + near_weight[g], far_weight[g] - near_weight[g]
            count[g] += both
            sum_x[g] += excess * x
            sum_xx[g] += both * (x * x)
        for g in range(gates):
            near_y = near_weight[g] * _against(near_phase[g], centre[g], period)
            far_y = far_weight[g] * _against(far_phase[g], centre[g], period)
            sum_y[g] += far_y + near_y
            sum_xy[g] += (far_y - near_y) * x
            sum_yy[g] += far_y * far_y + near_y * near_y
        if choice.has_sd:
            for total, row in ((sum_variance, _VARIANCE), (sum_stated, _STATED)):
                near_term, far_term = padded[row][near:], padded[row][far:]
                for g in range(gates):
                    total[g] += (far_term[g] + near_term[g]) * (x * x)

    slopes, lever = np.empty(gates, np.float32), np.empty(gates, np.float32)  # the lever is Σ (x − x̄)²
    for g in range(gates):
        determinant = count[g] * sum_xx[g] - sum_x[g] * sum_x[g]
        slopes[g] = (count[g] * sum_xy[g] - sum_x[g] * sum_y[g]) / determinant
        lever[g] = determinant / count[g]
    for g in range(gates):
        enough = (count[g] > f32(LEAST_USABLE_SHARE * (2 * len(distances) + 1))) & np.isfinite(phidp[g])
        kdp[g] = slopes[g] * f32(choice.kdp_per_slope) if enough else NAN

    # The variance of ΦDP, raised by as much as correlation raises the slope's.
    scatter = np.empty(gates, np.float32)
    for g in range(gates):
        residual = sum_yy[g] - sum_y[g] * sum_y[g] / count[g] - slopes[g] * slopes[g] * lever[g]
        scatter[g] = max(residual, ZERO) / (count[g] - f32(2)) * f32(window.hidden * window.inflation)
    if choice.has_sd:
        inflation = _inflation(phases, variances, stated, slopes, period, window)
        for g in range(gates):
            scatter[g] = sum_variance[g] / sum_stated[g] * inflation[g] if sum_stated[g] > ZERO else scatter[g]
    for g in range(gates):
        kdp_sd[g] = NAN if np.isnan(kdp[g]) else np.sqrt(scatter[g] / lever[g]) * f32(choice.kdp_per_slope)


@kernel
def _inflation(
    phases: np.ndarray, variances: np.ndarray, stated: np.ndarray, slopes: np.ndarray, period: float, window: Window
) -> np.ndarray:
    """At each gate, the factor on the slope's variance.

    The echo's part of the error is correlated over the pulse, and the noise's part only if the receiver's filter is as
    long. So the share that is correlated is measured: the steps between gates have a variance of 2σ² (1 − correlation).
    """
    gates = len(slopes)
    inflation = np.full(gates, f32(window.inflation))
    if window.next_correlation < LEAST_CORRELATION or f32(window.inflation) == ONE:
        return inflation
    terms = np.zeros((2, gates), np.float32)
    squares, expected = terms[0], terms[1]
    next_phases, next_variances, next_stated = phases[1:], variances[1:], stated[1:]
    for g in range(gates - 1):
        step = wrap(next_phases[g] - phases[g] - slopes[g], period)
        is_pair = (stated[g] * next_stated[g] > ZERO) & np.isfinite(step)
        squares[g] = step * step if is_pair else ZERO
        expected[g] = variances[g] + next_variances[g] if is_pair else ZERO
    pooled = running_sums(terms, SHARING_WINDOWS * window.half)
    squares, expected = pooled[0], pooled[1]
    for g in range(gates):
        share = (ONE - squares[g] / expected[g]) / f32(window.next_correlation)
        measured = ONE + f32(window.inflation - 1) * min(max(share, ZERO), ONE)
        inflation[g] = measured if expected[g] > ZERO else inflation[g]
    return inflation
