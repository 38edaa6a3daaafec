"""The standard deviation of each gate's DBZH, ZDR and PHIDP under the square law. `theory.samples` has the formulas.

They want the true spectrum width and ρhv. Single-gate estimates are too noisy for that, so both are pooled along
range, and the width, which is hard to see in weak narrow spectra, over the last few rays too.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import ONE, ZERO, f32, log
from pipeline.model.dwell import Dwell
from pipeline.model.moments import DBZH, PHIDP, RHOHV, SQIH, ZDR, H, Moments, V
from pipeline.model.radar import Gates
from pipeline.model.sums import EXCESS, WEIGHT, Sums, Weights
from pipeline.moments.independence import LOG_SPREADS, WeightHistory, lag_table
from pipeline.theory import samples

ERROR_BARS = ("DBZH_SD", "ZDR_SD", "PHIDP_SD")
DBZH_SD, ZDR_SD, PHIDP_SD = range(len(ERROR_BARS))

POOL_M = 5000.0  # over which the weather's width and ρhv are taken to hold
FEWEST_POOLED, MOST_POOLED = 4, 16  # cells on each side
RAY_MEMORY = f32(0.75)  # the weight of the ray before in the pooled width, which makes about seven rays
WIDEST_PHIDP_SD = f32(360 / np.sqrt(12))  # that of a phase about which nothing is known

# Rows of `ErrorBars.basis`.
SPREAD_INDEX = 0  # the spectrum width, as a fractional index of LOG_SPREADS
POOLED_RHOHV = 1
SIGNAL_SHARE = 2  # C = 1/N_I
NOISE_SHARE = 3  # W = Σ w²/N_R

# Rows of the pooled terms. Each is relative to its gate's power, so that one strong gate does not rule the rest.
_LAG, _SIGNAL, _CROSS, _BOTH_SIGNALS = range(4)
_SPREADS = len(LOG_SPREADS)
_LOWEST_SPREAD, _PER_SPREAD = f32(LOG_SPREADS[0]), f32(1 / (LOG_SPREADS[1] - LOG_SPREADS[0]))
_LAST_INDEX = f32(_SPREADS - 1.001)
_NOTHING_FILTERED = np.zeros((2, 0), np.float32)
_dbz_sd, _zdr_sd, _phidp_sd = inline(samples.dbz_sd_db), inline(samples.zdr_sd_db), inline(samples.phidp_sd_deg)


@dataclass(slots=True)
class ErrorBars:
    values: np.ndarray  # a row for each of ERROR_BARS, missing where its moment is
    basis: np.ndarray  # what they rest on, which another receiver law needs too
    overlap: np.ndarray  # of the weights


class ErrorModel:
    """For one sweep."""

    def __init__(self, gates: Gates, cell: int, pulse_width_s: float | None) -> None:
        self._cell = cell
        self._half = int(np.clip(half_window(POOL_M, cell * gates.spacing_m), FEWEST_POOLED, MOST_POOLED))
        self._table = lag_table(1.0, cell, gates.spacing_m, pulse_width_s)
        self._history = WeightHistory()
        self._recent = np.zeros((2, gates.count // cell), np.float32)  # the terms _LAG and _SIGNAL of the last rays

    def error_bars(self, series: Dwell, weights: Weights, sums: Sums, moments: Moments) -> ErrorBars:
        overlap = self._history.overlap(series.pulses, weights)
        cells = len(sums.flags)
        values, basis = np.empty((len(ERROR_BARS), cells), np.float32), np.empty((4, cells), np.float32)
        filtered = _NOTHING_FILTERED if sums.filtered is None else sums.filtered
        to_mean_period = (series.prt_s / moments.lag_s) ** 2  # the spread grows with the square of the interval
        _estimate(
            moments.values, moments.snr, sums.rows, filtered, weights.total, to_mean_period, overlap,
            self._table, self._cell, self._half, self._recent, basis, values,
        )  # fmt: skip
        return ErrorBars(values, basis, overlap)


@kernel
def _estimate(
    moments: np.ndarray,
    snr: np.ndarray,
    sums: np.ndarray,
    filtered: np.ndarray,
    full_weight: float,
    to_mean_period: float,
    overlap: np.ndarray,
    table: np.ndarray,
    cell: int,
    half: int,
    recent: np.ndarray,
    basis: np.ndarray,
    out: np.ndarray,
) -> None:
    white_share = overlap[0] / f32(cell)
    pooled = running_sums(_terms(moments, snr), half)
    _remember(pooled, recent)
    _find_spread(recent, snr[H], white_share, f32(to_mean_period), basis[SPREAD_INDEX])
    rhohv, noise_share = basis[POOLED_RHOHV], basis[NOISE_SHARE]
    for g in range(len(rhohv)):
        ratio = pooled[_CROSS, g] / pooled[_BOTH_SIGNALS, g]
        rhohv[g] = ONE if ratio > ONE else ratio
        noise_share[g] = white_share * f32(full_weight * cell) / sums[WEIGHT, g]  # more where samples were left out
    _find_signal_share(overlap, table, basis)
    for g in range(filtered.shape[1]):  # a clutter filter takes samples away along with power
        fewer = ONE + filtered[EXCESS, g] / sums[WEIGHT, g]
        basis[SIGNAL_SHARE, g] *= fewer
        noise_share[g] *= fewer
    _apply_formulas(moments, snr, basis, out)


@inline
def _terms(moments: np.ndarray, snr: np.ndarray) -> np.ndarray:
    snr_h, snr_v, sqih, rhohv = snr[H], snr[V], moments[SQIH], moments[RHOHV]
    terms = np.empty((4, len(sqih)), np.float32)
    signal_h = terms[_SIGNAL]
    for g in range(len(sqih)):
        known = np.isfinite(sqih[g] + snr_h[g])
        terms[_LAG, g] = sqih[g] if known else ZERO
        terms[_SIGNAL, g] = snr_h[g] / (ONE + snr_h[g]) if known else ZERO
    for g in range(len(sqih)):
        both = np.sqrt(signal_h[g] * snr_v[g] / (ONE + snr_v[g]))
        known = np.isfinite(both * rhohv[g])
        terms[_CROSS, g] = both * rhohv[g] if known else ZERO
        terms[_BOTH_SIGNALS, g] = both if known else ZERO
    return terms


@inline
def _remember(pooled: np.ndarray, recent: np.ndarray) -> None:
    """A gate without echo forgets."""
    for row in (_LAG, _SIGNAL):
        total, new = recent[row], pooled[row]
        for g in range(len(new)):
            total[g] = RAY_MEMORY * total[g] + new[g] if new[g] else ZERO


@inline
def _find_spread(recent: np.ndarray, snr_h: np.ndarray, white_share: float, factor: float, out: np.ndarray) -> None:
    for g in range(len(out)):
        # A spread under half the noise of its own estimate cannot be told from that noise.
        floor = f32(0.5) * np.sqrt(white_share / (recent[_SIGNAL, g] + ONE)) / (ONE + snr_h[g])
        spread = factor * log(recent[_SIGNAL, g] / recent[_LAG, g])  # ln(S/|R1|)
        index = (log(spread if spread > floor else floor) - _LOWEST_SPREAD) * _PER_SPREAD
        out[g] = _LAST_INDEX if index > _LAST_INDEX else index if index > ZERO else ZERO


@inline
def _find_signal_share(overlap: np.ndarray, table: np.ndarray, basis: np.ndarray) -> None:
    by_spread = np.zeros(_SPREADS, np.float32)
    for lag in range(len(overlap)):
        for k in range(_SPREADS):
            by_spread[k] += overlap[lag] * table[lag, k]
    index, signal_share, noise_share = basis[SPREAD_INDEX], basis[SIGNAL_SHARE], basis[NOISE_SHARE]
    for g in range(len(index)):
        low = np.uint32(index[g])
        share = by_spread[low] + (index[g] - f32(low)) * (by_spread[low + np.uint32(1)] - by_spread[low])
        signal_share[g] = share if share > noise_share[g] else noise_share[g]


@inline
def _apply_formulas(moments: np.ndarray, snr: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    """Adding 0 × the moment makes an error bar missing where the moment is, in loops that still vectorise."""
    signal_share, noise_share, rhohv = basis[SIGNAL_SHARE], basis[NOISE_SHARE], basis[POOLED_RHOHV]
    snr_h, snr_v = snr[H], snr[V]
    target, moment = out[DBZH_SD], moments[DBZH]
    for g in range(len(target)):
        target[g] = _dbz_sd(signal_share[g], noise_share[g], snr_h[g]) + ZERO * moment[g]
    target, moment = out[ZDR_SD], moments[ZDR]
    for g in range(len(target)):
        target[g] = _zdr_sd(signal_share[g], noise_share[g], snr_h[g], snr_v[g], rhohv[g]) + ZERO * moment[g]
    target, moment = out[PHIDP_SD], moments[PHIDP]
    for g in range(len(target)):
        sd = _phidp_sd(signal_share[g], noise_share[g], snr_h[g], snr_v[g], rhohv[g])
        unknown = (sd > WIDEST_PHIDP_SD) | (snr_v[g] <= ZERO)
        target[g] = (WIDEST_PHIDP_SD if unknown else sd) + ZERO * moment[g]
