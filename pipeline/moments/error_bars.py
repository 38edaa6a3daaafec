"""The standard deviation of each gate's moments under the square law.

The formulas of DBZH, ZDR and PHIDP are in `theory/samples.py`, and the others in `lag_errors.py`. They want the true
spectrum width and ρhv, which `pooling.py` gives.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import half_window
from pipeline.kernels.vector import DB_PER_NEPER, NAN, ONE, PI, ZERO, f32, log
from pipeline.model.dwell import Dwell
from pipeline.model.moments import (
    BY_LAG_ONE,
    DBZH,
    IS_NARROW,
    OTHER_LAG_ROWS,
    PHIDP,
    RHOHV,
    SQIH,
    VRADH,
    WRADH,
    ZDR,
    H,
    Moments,
    V,
)
from pipeline.model.radar import Gates
from pipeline.model.sums import EXCESS, WEIGHT, Sums, Weights
from pipeline.moments import lag_errors, pooling
from pipeline.moments.independence import LOG_SPREADS, WeightHistory, lag_table
from pipeline.moments.lag_errors import Sampling
from pipeline.theory import samples

ERROR_BARS = ("DBZH_SD", "ZDR_SD", "PHIDP_SD", "VRADH_SD", "WRADH_SD", "RHOHV_SD")
DBZH_SD, ZDR_SD, PHIDP_SD, VRADH_SD, WRADH_SD, RHOHV_SD = range(len(ERROR_BARS))

POOL_M = 5000.0  # over which the weather's width is taken to hold
FEWEST_POOLED, MOST_POOLED = 4, 16  # cells on each side
UNKNOWN_PHASE_SD = f32(np.pi / np.sqrt(3))  # radians: that of a phase about which nothing is known
WIDEST_SPREAD = f32(2)  # lag one then keeps a seventh of the signal; beyond it, first-order theory says nothing

# With few independent samples ρhv scatters more than first-order theory says: its variance grows by 1 + k C.
FEW_FOR_RHOHV = f32(1.2)  # k, set on simulated rain of 1 to 8 m/s under both windows
LEAST_SNR = f32(0.05)  # V's estimate can be near zero by chance, where first-order theory would run away
ALTERNATING_SPREAD_SHARE = f32(0.02)  # of the spread's variance passes into alternating ρhv; set as k was

# Rows of `ErrorBars.basis`.
SPREAD_INDEX = 0  # the spectrum width, as a fractional index of LOG_SPREADS
POOLED_RHOHV = 1
SIGNAL_SHARE = 2  # C = 1/N_I
NOISE_SHARE = 3  # W = Σ w²/N_R
SPREAD = 4  # −ln ρ at the lag of the lag products
EDGE_SHARE = 5  # see `Sampling`
_BASIS_ROWS = 6

_SPREADS = len(LOG_SPREADS)
_LOWEST_SPREAD, _PER_SPREAD = f32(LOG_SPREADS[0]), f32(1 / (LOG_SPREADS[1] - LOG_SPREADS[0]))
_LAST_INDEX = f32(_SPREADS - 1.001)
_DEGREES = f32(180 / np.pi)
_NOTHING_FILTERED, _NO_OTHER_LAGS = np.zeros((2, 0), np.float32), np.zeros((OTHER_LAG_ROWS, 0), np.float32)
_dbz_sd, _zdr_sd, _phidp_sd = inline(samples.dbz_sd_db), inline(samples.zdr_sd_db), inline(samples.phidp_sd_deg)


@dataclass(slots=True)
class ErrorBars:
    values: np.ndarray  # a row for each of ERROR_BARS, missing where its moment is
    basis: np.ndarray  # what they rest on, which another receiver law needs too; it ends where the echo does
    overlap: np.ndarray  # of the weights

    def padded(self) -> "ErrorBars":
        """With a basis for every gate."""
        return replace(self, basis=np.pad(self.basis, ((0, 0), (0, self.values.shape[1] - self.basis.shape[1]))))


class ErrorModel:
    """For one sweep."""

    def __init__(self, gates: Gates, cell: int, pulse_width_s: float | None) -> None:
        self._cell = cell
        self._half = int(np.clip(half_window(POOL_M, cell * gates.spacing_m), FEWEST_POOLED, MOST_POOLED))
        self._table = lag_table(1.0, cell, gates.spacing_m, pulse_width_s)
        self._history = WeightHistory()
        self._recent = np.zeros((pooling.TERMS, gates.count // cell), np.float32)

    def error_bars(self, series: Dwell, weights: Weights, sums: Sums, moments: Moments) -> ErrorBars:
        overlap = self._history.overlap(series.pulses, weights)
        cells = len(sums.flags)
        values = np.empty((len(ERROR_BARS), cells), np.float32)
        filtered = _NOTHING_FILTERED if sums.filtered is None else sums.filtered
        other_lags = _NO_OTHER_LAGS if moments.other_lags is None else moments.other_lags
        to_mean_period = (series.prt_s / moments.lag_s) ** 2  # the spread grows with the square of the interval
        lag_nyquist_m_s = (series.radar.wavelength_m or np.nan) / (4 * moments.lag_s)
        two_prts = series.radar.prt_scheme in ("staggered", "dual")
        basis = _estimate(
            moments.values, moments.snr, other_lags, sums.rows, filtered, weights.total, to_mean_period,
            lag_nyquist_m_s, series.pulses_each > 1, two_prts, overlap, self._table, self._cell, self._half,
            self._recent, values,
        )  # fmt: skip
        return ErrorBars(values, basis, overlap)


@kernel
def _estimate(
    moments: np.ndarray,
    snr: np.ndarray,
    other_lags: np.ndarray,
    sums: np.ndarray,
    filtered: np.ndarray,
    full_weight: float,
    to_mean_period: float,
    lag_nyquist_m_s: float,
    alternates: bool,
    two_prts: bool,
    overlap: np.ndarray,
    table: np.ndarray,
    cell: int,
    half: int,
    recent: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Fills `out`, and returns the basis. The work ends where the echo does."""
    gates = moments.shape[1]
    while gates and np.isnan(moments[SQIH, gates - 1]):
        gates -= 1
    gates = min(gates + half, moments.shape[1])
    basis = np.empty((_BASIS_ROWS, gates), np.float32)
    white_share = overlap[0] / f32(cell)
    step = ONE - overlap[1] / overlap[0]
    pooling.pool(moments, snr, other_lags, white_share, half, recent, basis[SPREAD], basis[POOLED_RHOHV])
    noise_share = basis[NOISE_SHARE]
    for g in range(len(noise_share)):
        noise_share[g] = white_share * f32(full_weight * cell) / sums[WEIGHT, g]  # more where samples were left out
    _find_signal_share(overlap, table, f32(to_mean_period), step, basis)
    if two_prts:  # the power behind the width is that of the very pulses that form its pairs
        basis[EDGE_SHARE] = 0
    for g in range(min(filtered.shape[1], gates)):  # a clutter filter takes samples away along with power
        fewer = ONE + filtered[EXCESS, g] / sums[WEIGHT, g]
        basis[SIGNAL_SHARE, g] *= fewer
        noise_share[g] *= fewer

    _of_powers(snr, basis, out)
    noise = np.empty((2, gates), np.float32)
    for channel in (H, V):
        for g in range(gates):
            noise[channel, g] = ONE / max(snr[channel, g], LEAST_SNR)
    _of_lags(noise, other_lags, basis, step, f32(lag_nyquist_m_s), out)
    if alternates:
        _of_alternating(noise, basis, step, out)
    for row, of in enumerate((DBZH, ZDR, PHIDP, VRADH, WRADH, RHOHV)):  # as in ERROR_BARS
        bar, moment = out[row], moments[of]
        bar[gates:] = NAN
        for g in range(gates):
            bar[g] += ZERO * moment[g]  # missing where the moment is, in a loop that still vectorises
    return basis


@kernel
def _find_signal_share(overlap: np.ndarray, table: np.ndarray, factor: float, step: float, basis: np.ndarray) -> None:
    by_spread = np.zeros(_SPREADS, np.float32)
    for lag in range(len(overlap)):
        for k in range(_SPREADS):
            by_spread[k] += overlap[lag] * table[lag, k]
    index, signal_share, noise_share = basis[SPREAD_INDEX], basis[SIGNAL_SHARE], basis[NOISE_SHARE]
    spread, edge_share = basis[SPREAD], basis[EDGE_SHARE]
    for g in range(len(index)):
        place = (log(factor * spread[g]) - _LOWEST_SPREAD) * _PER_SPREAD
        index[g] = _LAST_INDEX if place > _LAST_INDEX else place if place > ZERO else ZERO
    for g in range(len(index)):
        low = np.uint32(index[g])
        share = by_spread[low] + (index[g] - f32(low)) * (by_spread[low + np.uint32(1)] - by_spread[low])
        signal_share[g] = share if share > noise_share[g] else noise_share[g]
    # −⅛ Σ O″(l) ρ(l)²: the overlap's cusp at lag 0, less its bend beyond.
    cusp = f32(0.25) * step * overlap[0] * table[0, 0]
    for g in range(len(index)):
        edge_share[g] = max(cusp - f32(0.125) * step * step * signal_share[g], ZERO)


@kernel
def _of_powers(snr: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    signal_share, noise_share, rhohv = basis[SIGNAL_SHARE], basis[NOISE_SHARE], basis[POOLED_RHOHV]
    snr_h, snr_v = snr[H][: len(rhohv)], snr[V]
    of_dbzh, of_zdr, of_phidp = out[DBZH_SD], out[ZDR_SD], out[PHIDP_SD]
    for g in range(len(snr_h)):
        of_dbzh[g] = _dbz_sd(signal_share[g], noise_share[g], snr_h[g])
    for g in range(len(snr_h)):
        of_zdr[g] = _zdr_sd(signal_share[g], noise_share[g], snr_h[g], max(snr_v[g], LEAST_SNR), rhohv[g])
    for g in range(len(snr_h)):
        sd = _phidp_sd(signal_share[g], noise_share[g], snr_h[g], snr_v[g], rhohv[g])
        unknown = (sd > _DEGREES * UNKNOWN_PHASE_SD) | (snr_v[g] <= ZERO)
        of_phidp[g] = _DEGREES * UNKNOWN_PHASE_SD if unknown else sd


@inline
def _sampling(noise: np.ndarray, basis: np.ndarray, step: float, g: int) -> Sampling:
    spread = min(basis[SPREAD, g], WIDEST_SPREAD)
    shares = basis[SIGNAL_SHARE, g], basis[EDGE_SHARE, g], basis[NOISE_SHARE, g]
    return Sampling(spread, shares[0], shares[1], shares[2], step, noise[H, g], noise[V, g])


@kernel
def _of_lags(
    noise: np.ndarray, other_lags: np.ndarray, basis: np.ndarray, step: float, nyquist_m_s: float, out: np.ndarray
) -> None:
    """Each loop fills a local row, which the compiler knows to overlap nothing, so that it vectorises."""
    gates, m_s_per_radian = noise.shape[1], nyquist_m_s / PI
    row = np.empty(gates, np.float32)
    for g in range(gates):
        x = _sampling(noise, basis, step, g)
        sd = np.sqrt(lag_errors.phase_variance(x))
        row[g] = m_s_per_radian * min(sd, UNKNOWN_PHASE_SD)
    _copy(row, out[VRADH_SD])

    for g in range(gates):
        row[g] = lag_errors.spread_variance_01(_sampling(noise, basis, step, g))
    is_narrow = other_lags[IS_NARROW][:gates]
    for g in range(len(is_narrow)):
        of_long_lags = lag_errors.spread_variance_13(_sampling(noise, basis, step, g))
        row[g] = of_long_lags if is_narrow[g] else row[g]
    for g in range(gates):  # σv = (v_a/π) √(2s)
        row[g] = m_s_per_radian * f32(np.sqrt(2)) * lag_errors.root_sd(basis[SPREAD, g], row[g])
    _copy(row, out[WRADH_SD])

    row[:] = 0
    _copy(other_lags[BY_LAG_ONE][:gates], row)
    for g in range(gates):
        x = _sampling(noise, basis, step, g)
        variance = lag_errors.rhohv_variance(x, basis[POOLED_RHOHV, g], row[g] > ZERO)
        row[g] = np.sqrt(variance * (ONE + FEW_FOR_RHOHV * x.signal_share))
    _copy(row, out[RHOHV_SD])


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for g in range(len(source)):
        target[g] = source[g]


@kernel
def _of_alternating(noise: np.ndarray, basis: np.ndarray, step: float, out: np.ndarray) -> None:
    """V is sampled half a period after H, and ρhv and ΦDP are corrected with the lag product of H."""
    for g in range(noise.shape[1]):
        x, rhohv = _sampling(noise, basis, step, g), basis[POOLED_RHOHV, g]
        out[ZDR_SD, g] = np.sqrt(out[ZDR_SD, g] ** 2 + f32(2) * x.edge_share * (DB_PER_NEPER * rhohv) ** 2)
        phase_sd = np.sqrt(lag_errors.alternating_phidp_variance(x, rhohv))
        out[PHIDP_SD, g] = _DEGREES * (phase_sd if phase_sd < UNKNOWN_PHASE_SD else UNKNOWN_PHASE_SD)
        of_delay = f32(0.5) * x.signal_share * (ONE - rhohv * rhohv) * x.spread
        of_correction = ALTERNATING_SPREAD_SHARE * lag_errors.spread_variance_01(x)
        out[RHOHV_SD, g] = np.sqrt(out[RHOHV_SD, g] ** 2 + of_delay + of_correction)
