"""Estimators that need no noise figure, for the gates where they beat those of lags 0 and 1.

- A narrow spectrum's width comes from lags 1 and 3: σv = (v_a/π) √(ln(|R1|/|R3|)/4). After Meymaris et al. (2009).
- Where the noise was not measured, weak echo has ZDR = 10 log(|R1h|/|R1v|) and ρhv = (|X1| + |X−1|)/(2 √(|R1h| |R1v|)),
  with X_m the mean of v[n+m] conj h[n]. Melnikov and Zrnić (2007).

Both need evenly spaced pulses. Gates whose samples were cleaned keep lags 0 and 1, which the clutter filter makes good.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.averaging.other_lags import FAR, LAG_H, LAG_V, NEAR, V_EARLIER, V_LATER, lag_one_sums, long_lag_sums
from pipeline.averaging.range_mean import add_cells
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import running_sums
from pipeline.kernels.vector import ONE, PI, ZERO, decibels, f32, log
from pipeline.model.dwell import Dwell
from pipeline.model.moments import (
    BY_LAG_ONE,
    FAR_LAG,
    IS_NARROW,
    NEAR_LAG,
    OTHER_LAG_ROWS,
    RHOHV,
    SNRH,
    WRADH,
    ZDR,
)
from pipeline.model.sums import LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, WEIGHT, Noise, Sums, Weights

FEWEST_PULSES = 16  # in a dwell; with fewer, the three that form no long pair are missed
LEAST_SNR = 0.7  # well clear of what noise alone gives
LEAST_WEIGHT = 0.5  # of a gate's whole window must stand behind these sums

# Widths, as shares of the Nyquist velocity.
NARROW = 0.13  # above this, lags 1 and 3 scatter more than lags 0 and 1
CLEARLY_NARROW = 0.08  # lag 3 of a wide spectrum is seldom this strong by chance
CLEARLY_WIDE = 0.2  # lag 3 is then noise, which can pass for any width
WIDEST_FOR_LAG_ONE = 0.24  # lag one keeps three quarters of the signal
CHOICE_GATES = 3  # each way. A choice by the gate's own estimate would bias that estimate
FAIR_SNR_DB = 5.0  # below this, lags 0 and 1 often call a narrow spectrum wide
WEAK_SNR_DB = 17.0  # above this, a noise figure that is 1 dB off moves ρhv by under 0.005

_NARROW_RATIO = f32(np.exp(-4 * (np.pi * NARROW) ** 2))  # |R3|/|R1|
_LEAST_CORRELATION = math.exp(-0.5 * (math.pi * WIDEST_FOR_LAG_ONE) ** 2)
_ABSURD = f32(1e30)
Summer = Callable[[Dwell, Weights, range], np.ndarray]


class _Integrated:
    """One kind of sums, averaged in range and time as the main sums are."""

    def __init__(self, summer: Summer, cell: int) -> None:
        self._summer = summer
        self._cell = cell
        self._rows: np.ndarray | None = None

    def add(self, series: Dwell, weights: Weights, cells: range, count: int, changed: list[np.ndarray]) -> np.ndarray:
        """Good until the next call. Of `count` cells only these add anything, less the `changed` gates."""
        own = self._summer(
            series, weights, range(cells.start * self._cell, min(cells.stop * self._cell, series.gates.count))
        )
        for gates in changed:
            _clear(own, gates)
        if self._cell > 1:
            own = add_cells(own, self._cell)
        if own.shape[1] < count:  # later trips have none
            own = np.pad(own, ((0, 0), (0, count - own.shape[1])))
        if self._rows is None:
            self._rows = np.zeros_like(own)
        _advance(self._rows, own, weights.decay)
        return self._rows

    def forget(self) -> None:
        self._rows = None


class OtherLags(NamedTuple):
    """Sums over the whole window, as `averaging/other_lags.py` lays them out."""

    long_lags: np.ndarray
    lag_ones: np.ndarray | None


class OtherLagIntegrator:
    """For one sweep."""

    def __init__(self, cell: int) -> None:
        self._long_lags = _Integrated(long_lag_sums, cell)
        self._lag_ones = _Integrated(lag_one_sums, cell)

    def add(
        self, series: Dwell, weights: Weights, sums: Sums, noise: Noise, changed: list[np.ndarray], *, doubt_noise: bool
    ) -> OtherLags | None:
        """`changed` lists the gates whose samples in `series` are not those behind the main `sums`."""
        if len(series.pulses) < FEWEST_PULSES or not noise.h > 0:
            self._long_lags.forget()
            self._lag_ones.forget()
            return None
        coherent = range(*_coherent_span(sums.rows, noise.h, math.inf))
        long_lags = self._long_lags.add(series, weights, coherent, len(sums.flags), changed)
        if not doubt_noise or series.pieces[0].shape[1] == 1:
            self._lag_ones.forget()
            return OtherLags(long_lags, None)
        weak = range(*_coherent_span(sums.rows, noise.h, 10 ** (WEAK_SNR_DB / 10)))
        return OtherLags(long_lags, self._lag_ones.add(series, weights, weak, len(sums.flags), changed))


def improve(other: OtherLags, sums: Sums, nyquist_m_s: float, zdr_offset_db: float, values: np.ndarray) -> np.ndarray:
    """Put the better estimates into the caller's `values`. Returns the rows of `Moments.other_lags`."""
    used = np.empty((OTHER_LAG_ROWS, values.shape[1]), np.float32)
    _narrow_widths(other.long_lags, sums.rows, nyquist_m_s, values, used)
    if other.lag_ones is not None:
        _lag_one_polarimetry(other.lag_ones, sums.rows, nyquist_m_s, zdr_offset_db, values, used[BY_LAG_ONE])
    return used


@inline
def _is_coherent(sums: np.ndarray, g: int, noise: float, most_snr: float) -> bool:
    if not sums[POWER_H, g] > (1 + LEAST_SNR) * noise * sums[WEIGHT, g]:
        return False
    snr = sums[POWER_H, g] / (sums[WEIGHT, g] * noise) - 1
    lag = np.hypot(sums[LAG_RE, g], sums[LAG_IM, g]) / (sums[PAIR_WEIGHT, g] * noise)
    return snr < most_snr and lag > _LEAST_CORRELATION * snr


@kernel
def _coherent_span(sums: np.ndarray, noise: float, most_snr: float) -> tuple[int, int]:
    """From the first to the last cell with an echo under `most_snr` that is narrow enough for other lags."""
    start, stop = 0, sums.shape[1]
    while stop and not _is_coherent(sums, stop - 1, noise, most_snr):
        stop -= 1
    while start < stop and not _is_coherent(sums, start, noise, most_snr):
        start += 1
    return start, stop


@kernel
def _clear(rows: np.ndarray, gates: np.ndarray) -> None:
    for row in range(len(rows)):
        for g in gates:
            rows[row, g] = 0


@kernel
def _advance(state: np.ndarray, own: np.ndarray, decay: float) -> None:
    """A gate with an unusable sample adds nothing."""
    check = np.zeros(own.shape[1], np.float32)
    for row in range(len(own)):
        source = own[row]
        for g in range(len(check)):
            check[g] += abs(source[g])
    for row in range(len(own)):
        target, source = state[row], own[row]
        for g in range(len(check)):
            target[g] = f32(decay) * target[g] + (source[g] if check[g] < _ABSURD else ZERO)


@inline
def _magnitudes(rows: np.ndarray, row: int, sums: np.ndarray, out: np.ndarray) -> None:
    """Of one product, over the mean power of H, which keeps the squares within float32. 0 if it has too few pulses."""
    real, imag, weight = rows[row], rows[row + 1], rows[len(rows) - 1]
    power, all_weight = sums[POWER_H], sums[WEIGHT]
    for g in range(len(out)):
        norm = all_weight[g] / (power[g] * weight[g])
        size = np.sqrt((real[g] * norm) ** 2 + (imag[g] * norm) ** 2)
        out[g] = size if (weight[g] > f32(LEAST_WEIGHT) * all_weight[g]) & (size < _ABSURD) else ZERO


@kernel
def _narrow_widths(
    rows: np.ndarray, sums: np.ndarray, nyquist_m_s: float, values: np.ndarray, other_lags: np.ndarray
) -> None:
    snr_db, widths = values[SNRH], values[WRADH]
    other_lags[BY_LAG_ONE] = 0
    near, far, is_narrow = other_lags[NEAR_LAG], other_lags[FAR_LAG], other_lags[IS_NARROW]
    _magnitudes(rows, NEAR, sums, near)
    _magnitudes(rows, FAR, sums, far)
    nyquist = f32(nyquist_m_s)
    pooled = running_sums(other_lags[: FAR_LAG + 1], CHOICE_GATES)
    for g in range(len(widths)):
        fall = log(near[g] / far[g])
        width = nyquist / PI * np.sqrt(ZERO if fall < ZERO else f32(0.25) * fall)
        among_narrow = pooled[FAR_LAG, g] > _NARROW_RATIO * pooled[NEAR_LAG, g]
        wide_by_power = (widths[g] > f32(CLEARLY_WIDE) * nyquist) & (snr_db[g] > f32(FAIR_SNR_DB))
        widest = f32(CLEARLY_NARROW) if wide_by_power else f32(CLEARLY_WIDE)
        narrow = among_narrow & (width < widest * nyquist) & ~np.isnan(widths[g])
        is_narrow[g] = ONE if narrow else ZERO
        widths[g] = width if narrow else widths[g]


@kernel
def _lag_one_polarimetry(
    rows: np.ndarray, sums: np.ndarray, nyquist_m_s: float, zdr_offset_db: float, values: np.ndarray, used: np.ndarray
) -> None:
    snr_db, widths, zdr, rhohv = values[SNRH], values[WRADH], values[ZDR], values[RHOHV]
    h, v, later, earlier = np.empty((4, len(zdr)), np.float32)
    for row, out in ((LAG_H, h), (LAG_V, v), (V_LATER, later), (V_EARLIER, earlier)):
        _magnitudes(rows, row, sums, out)
    for g in range(len(zdr)):
        weak = (snr_db[g] < f32(WEAK_SNR_DB)) & (widths[g] < f32(WIDEST_FOR_LAG_ONE * nyquist_m_s))
        usable = weak & (h[g] * v[g] > ZERO) & np.isfinite(zdr[g])
        used[g] = ONE if usable else ZERO
        zdr[g] = decibels(h[g] / v[g]) + f32(zdr_offset_db) if usable else zdr[g]
        rhohv[g] = f32(0.5) * (later[g] + earlier[g]) / np.sqrt(h[g] * v[g]) if usable else rhohv[g]
