"""A ray's DBZH and ZDR, with their error bars and flags, as another receiver law gives them.

Sirmans and Doviak (1973), and Scarchilli et al. The law's fluctuation bias is removed first, and then the noise.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.moments import H, Moments, V, missing_like
from pipeline.model.radar import Gates
from pipeline.model.sums import Noise, Sums, Weights
from pipeline.moments.error_bars import (
    DBZH_SD,
    NOISE_SHARE,
    POOLED_RHOHV,
    SIGNAL_SHARE,
    SPREAD_INDEX,
    ZDR_SD,
    ErrorBars,
)
from pipeline.moments.independence import COHERENCES, lag_table
from pipeline.moments.receivers.power_law import PowerLaw, Reading
from pipeline.moments.receivers.wsr57 import Wsr57
from pipeline.settings.schema import Integrator
from pipeline.theory.receivers import DB_PER_NEPER, exponent, law_mean
from pipeline.theory.samples import law_sd_db

SIGNIFICANT = 4  # standard deviations of what fluctuation alone makes of the gradient bias; flags 1% of even rain


class LawCorrection:
    """For one sweep."""

    def __init__(
        self, settings: Integrator, gates: Gates, cell: int, pulse_width_s: float | None, noise: float
    ) -> None:
        self._law = exponent(settings.receiver)
        self._cell = cell
        self._limit_db = settings.gradient_flag_db
        cells = gates.count // cell
        self._receiver: PowerLaw | Wsr57 = PowerLaw(self._law, cells, cell, noise)
        if settings.preset == "wsr57":
            floor = noise * 10 ** (-settings.wsr57_noise_count / 10)
            self._receiver = Wsr57(cells, cell, floor, settings.wsr57_output == "recorded")
        self._tables = _tables(self._law, cell, gates.spacing_m, pulse_width_s)
        self._independent_gates = 1 / lag_table(1.0, cell, gates.spacing_m, pulse_width_s)[0, 0]
        self._gate_power = np.zeros(cells * cell)  # the square law's sums of each gate, before the range mean
        self._gate_weight = np.zeros(cells * cell)

    def corrected(
        self, moments: Moments, bars: ErrorBars, samples: np.ndarray, own: Sums, weights: Weights, noise: Noise
    ) -> tuple[Moments, ErrorBars]:
        """`moments` and `bars` are the square law's, and `own` the sums of these samples, gate by gate."""
        gates, bars = len(self._gate_power), bars.padded()
        self._gate_power = weights.decay * self._gate_power + own.power_h[:gates]
        self._gate_weight = weights.decay * self._gate_weight + own.weight[:gates]
        unfiltered = moments.flags & int(Flag.CLUTTER) == 0  # only square-law sums can be made good after the filter
        with np.errstate(all="ignore"):
            reading = self._receiver.read(samples, weights)
            snr = reading.powers / np.array(noise)[:, None] - 1
            change_db = np.where(unfiltered, 10 * np.log10(snr / moments.snr), 0)
            dbzh = moments["DBZH"] + change_db[H]
            zdr = moments["ZDR"] + (change_db[H] - change_db[V])
            dbzh_sd, zdr_sd = self._standard_deviations(moments.snr, bars, reading)
            biased = self._is_biased(bars.basis[SIGNAL_SHARE]) & np.isfinite(dbzh) & unfiltered

        errors = bars.values.copy()
        errors[DBZH_SD, unfiltered] = missing_like(dbzh_sd, dbzh)[unfiltered]
        errors[ZDR_SD, unfiltered] = missing_like(zdr_sd, zdr)[unfiltered]
        flags = moments.flags.copy()
        flags[biased] |= int(Flag.RANGE_GRADIENT)
        flags[reading.saturated] |= int(Flag.SATURATED)
        return replace(moments.replacing({"DBZH": dbzh, "ZDR": zdr}), flags=flags), replace(bars, values=errors)

    def _standard_deviations(self, snr: np.ndarray, bars: ErrorBars, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """Of DBZH and of ZDR: the law's own, and what the receiver's rounding adds."""
        table = np.einsum("l,cls->cs", bars.overlap, self._tables)

        def share(coherence: np.ndarray) -> np.ndarray:
            return _look_up(table, coherence, bars.basis[SPREAD_INDEX])

        noise_share = bars.basis[NOISE_SHARE]
        rounding_db2 = reading.variance_db2 * (1 + 1 / snr) ** 2
        dbzh_sd = law_sd_db(self._law, share, noise_share, snr[H])
        zdr_sd = law_sd_db(self._law, share, noise_share, snr[H], snr[V], bars.basis[POOLED_RHOHV])
        return np.sqrt(dbzh_sd**2 + rounding_db2[H]), np.sqrt(zdr_sd**2 + rounding_db2.sum(axis=0))

    def _is_biased(self, signal_share: np.ndarray) -> np.ndarray:
        """The bias is read from the mean powers of the cell's own gates, so a step shows as well as a slope."""
        powers = (self._gate_power / self._gate_weight).reshape(-1, self._cell)
        seen_db = abs(DB_PER_NEPER * np.log(powers.mean(axis=1) / law_mean(powers, self._law)))
        freedom = self._independent_gates - 1
        by_chance_db = DB_PER_NEPER * abs(1 - self._law) / 2 * signal_share * freedom
        scatter_db = by_chance_db * np.sqrt(2 / max(freedom, 1))
        return seen_db - by_chance_db > np.maximum(self._limit_db, SIGNIFICANT * scatter_db)


@lru_cache(maxsize=8)
def _tables(law: float, cell: int, spacing_m: float, pulse_width_s: float | None) -> np.ndarray:
    """(coherence, lag, spread)."""
    return np.array([lag_table.__wrapped__(law, cell, spacing_m, pulse_width_s, k) for k in COHERENCES])


def _look_up(table: np.ndarray, coherence: np.ndarray, spread_index: np.ndarray) -> np.ndarray:
    """Bilinear in (coherence², spread)."""
    coherence_index = np.interp(np.nan_to_num(coherence) ** 2, COHERENCES**2, np.arange(len(COHERENCES)))
    row = np.minimum(coherence_index.astype(int), len(COHERENCES) - 2)
    column = spread_index.astype(int)

    def along_spread(k: np.ndarray) -> np.ndarray:
        return table[k, column] + (spread_index - column) * (table[k, column + 1] - table[k, column])

    low, high = along_spread(row), along_spread(row + 1)
    return low + (coherence_index - row) * (high - low)
