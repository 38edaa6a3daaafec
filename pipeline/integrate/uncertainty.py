"""The standard deviation of each gate's DBZH, ZDR and PHIDP under the square law.

The formulas want the true spectrum width and ρhv. Single-gate estimates are too noisy for that, so both are pooled
along range, and the width, which is hard to see in weak narrow spectra, over the last few rays too.
"""

import numpy as np

from pipeline.integrate.integrator import Integrator, Weights
from pipeline.integrate.samples import LOG_SPREADS, WeightHistory, lag_table
from pipeline.integrate.sums import WEIGHT
from pipeline.integrate.values import DBZH, DBZH_SD, PHIDP, PHIDP_SD, RHOHV, SQIH, ZDR, ZDR_SD
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import ONE, ZERO, f32, log
from pipeline.model.dwell import Dwell
from pipeline.model.radar import Gates
from pipeline.theory import samples

POOL_M = 5000.0
POOL_HALF_CELLS = (4, 16)  # the least and the most
_RAY_MEMORY = f32(0.75)
_WIDEST_PHIDP_SD = f32(360 / np.sqrt(12))  # that of a phase about which nothing is known
_LOWEST, _PER_STEP, _STEPS = f32(LOG_SPREADS[0]), f32(1 / (LOG_SPREADS[1] - LOG_SPREADS[0])), len(LOG_SPREADS)

# Rows of what the error bars rest on. PLACE is the width, as an index of LOG_SPREADS.
PLACE, POOLED_RHOHV, SIGNAL_SHARE, NOISE_SHARE = range(4)

_dbz_sd, _zdr_sd, _phidp_sd = inline(samples.dbz_sd_db), inline(samples.zdr_sd_db), inline(samples.phidp_sd_deg)


class Uncertainty:
    """For one sweep."""

    def __init__(self, gates: Gates, cell: int, pulse_width_s: float | None) -> None:
        self._history = WeightHistory()
        self.overlap = self._history.overlap
        half = int(np.clip(half_window(POOL_M, cell * gates.spacing_m), *POOL_HALF_CELLS))
        memory = np.zeros((2, gates.count // cell), np.float32)
        self._fixed = (self.overlap, lag_table(1.0, cell, gates.spacing_m, pulse_width_s), cell, half, memory)

    def __call__(
        self,
        dwell: Dwell,
        weights: Weights,
        integrator: Integrator,
        values: np.ndarray,
        snr: np.ndarray,
        filter_excess: np.ndarray,
        spread_factor: float,
    ) -> np.ndarray:
        """Fill the three SD rows of `values`, and return what they rest on.

        `spread_factor` turns the spread at the lag that was measured into that at the mean pulse period.
        """
        self._history.update(dwell.pulses, weights.pulse, weights.decay)
        total_weight = integrator.total_weight()
        return _estimate(values, snr, integrator.sums, total_weight, filter_excess, spread_factor, *self._fixed)


@kernel
def _estimate(
    values: np.ndarray,
    snr: np.ndarray,
    sums: np.ndarray,
    full_weight: float,
    filter_excess: np.ndarray,
    spread_factor: float,
    overlap: np.ndarray,
    table: np.ndarray,
    cell: int,
    half: int,
    memory: np.ndarray,
) -> np.ndarray:
    gates = values.shape[1]
    snr_h, snr_v, sqih, rhohv = snr[0], snr[1], values[SQIH], values[RHOHV]
    # Each term is relative to its gate's power, so that one strong gate does not rule its neighbours.
    terms = np.empty((4, gates), np.float32)
    for g in range(gates):
        known = np.isfinite(sqih[g] + snr_h[g])
        terms[0, g] = sqih[g] if known else ZERO
        terms[1, g] = snr_h[g] / (ONE + snr_h[g]) if known else ZERO
    signal_h = terms[1]
    for g in range(gates):
        share = np.sqrt(signal_h[g] * snr_v[g] / (ONE + snr_v[g]))
        known = np.isfinite(share * rhohv[g])
        terms[2, g] = share * rhohv[g] if known else ZERO
        terms[3, g] = share if known else ZERO
    pooled = running_sums(terms, half)

    out = np.empty((4, gates), np.float32)
    place, rho, signal_share, noise_share = out[PLACE], out[POOLED_RHOHV], out[SIGNAL_SHARE], out[NOISE_SHARE]
    white = overlap[0] / f32(cell)
    for row in range(2):
        total, new = memory[row], pooled[row]
        for g in range(gates):
            total[g] = _RAY_MEMORY * total[g] + new[g] if new[g] else ZERO
    for g in range(gates):
        # A spread under the noise of its own estimate cannot be told from that noise.
        floor = f32(0.5) * np.sqrt(white / (memory[1, g] + ONE)) / (ONE + snr_h[g])
        spread = f32(spread_factor) * log(memory[1, g] / memory[0, g])
        index = (log(spread if spread > floor else floor) - _LOWEST) * _PER_STEP
        place[g] = f32(_STEPS - 1.001) if index > f32(_STEPS - 1.001) else index if index > ZERO else ZERO
    for g in range(gates):
        ratio = pooled[2, g] / pooled[3, g]
        rho[g] = ONE if ratio > ONE else ratio
        noise_share[g] = white * f32(full_weight * cell) / sums[WEIGHT, g]  # more where samples were left out

    shares = np.zeros(_STEPS, np.float32)
    for lag in range(len(overlap)):
        for k in range(_STEPS):
            shares[k] += overlap[lag] * table[lag, k]
    for g in range(gates):
        low = np.uint32(place[g])
        share = shares[low] + (place[g] - f32(low)) * (shares[low + np.uint32(1)] - shares[low])
        signal_share[g] = share if share > noise_share[g] else noise_share[g]
    for g in range(gates):  # a clutter filter takes samples away along with power
        fewer = ONE + filter_excess[g] / sums[WEIGHT, g]
        signal_share[g] *= fewer
        noise_share[g] *= fewer

    target, moment = values[DBZH_SD], values[DBZH]
    for g in range(gates):
        target[g] = _dbz_sd(signal_share[g], noise_share[g], snr_h[g]) + ZERO * moment[g]
    target, moment = values[ZDR_SD], values[ZDR]
    for g in range(gates):
        target[g] = _zdr_sd(signal_share[g], noise_share[g], snr_h[g], snr_v[g], rho[g]) + ZERO * moment[g]
    target, moment = values[PHIDP_SD], values[PHIDP]
    for g in range(gates):
        sd = _phidp_sd(signal_share[g], noise_share[g], snr_h[g], snr_v[g], rho[g])
        target[g] = (_WIDEST_PHIDP_SD if (sd > _WIDEST_PHIDP_SD) | (snr_v[g] <= ZERO) else sd) + ZERO * moment[g]
    return out
