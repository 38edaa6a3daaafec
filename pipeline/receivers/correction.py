"""Putting a receiver law's powers, uncertainties and flags into a ray."""

from functools import lru_cache

import numpy as np

from pipeline.integrate.samples import COHERENCES, lag_table
from pipeline.integrate.uncertainty import NOISE_SHARE, PLACE, POOLED_RHOHV, SIGNAL_SHARE
from pipeline.integrate.values import DBZH, DBZH_SD, ZDR, ZDR_SD
from pipeline.model.fields import Flag
from pipeline.model.radar import Gates
from pipeline.receivers.power_law import PowerLaw
from pipeline.receivers.wsr57 import Wsr57
from pipeline.settings.schema import Integrator
from pipeline.theory.receivers import DB_PER_NEPER, exponent, law_mean
from pipeline.theory.samples import law_sd_db

_SIGNIFICANT = 4  # standard deviations of what fluctuation alone makes of the gradient bias


class LawCorrection:
    def __init__(
        self, settings: Integrator, gates: Gates, cell: int, pulse_width_s: float | None, noise: float
    ) -> None:
        self._law, self._cell, self._limit_db = exponent(settings.receiver), cell, settings.gradient_flag_db
        cells = gates.count // cell
        self._receiver: PowerLaw | Wsr57 = PowerLaw(self._law, cells, cell, noise)
        if settings.preset == "wsr57":
            floor = noise * 10 ** (-settings.wsr57_noise_count / 10)
            self._receiver = Wsr57(cells, cell, floor, settings.wsr57_output == "recorded")
        self._tables = _tables(self._law, cell, gates.spacing_m, pulse_width_s)
        self._range_share = lag_table(1.0, cell, gates.spacing_m, pulse_width_s)[0, 0]
        self._gate_sums = np.zeros((2, cells * cell))  # square-law power and weight of each gate
        self._powers = np.zeros((2, cells))

    def update(self, iq: np.ndarray, weight: np.ndarray, decay: float, beta: float, gate_sums: np.ndarray) -> None:
        self._gate_sums = decay * self._gate_sums + gate_sums[:, : self._gate_sums.shape[1]]
        with np.errstate(all="ignore"):
            self._powers = self._receiver.update(iq, weight, decay, beta)

    def apply(
        self,
        values: np.ndarray,
        flags: np.ndarray,
        snr: np.ndarray,
        noise: tuple[float, float],
        basis: np.ndarray,
        overlap: np.ndarray,
    ) -> None:
        """`snr` and `basis` are the square law's. The bias is removed first, then the noise."""
        with np.errstate(all="ignore"):
            change_h, change_v = 10 * np.log10((self._powers / np.array(noise)[:, None] - 1) / snr)
            filtered = flags & int(Flag.CLUTTER) > 0  # only square-law sums can be made good after the filter
            change_h[filtered] = change_v[filtered] = 0
            square_sd_db = values[[DBZH_SD, ZDR_SD]]
            values[DBZH] += change_h
            values[ZDR] += change_h - change_v

            table = np.einsum("l,cls->cs", overlap, self._tables)
            arguments = (self._law, lambda k: _look_up(table, k, basis[PLACE]), basis[NOISE_SHARE], snr[0])
            extra = self._receiver.variance_db2 * (1 + 1 / snr) ** 2
            values[DBZH_SD] = np.sqrt(law_sd_db(*arguments) ** 2 + extra[0]) + 0 * values[DBZH]
            zdr_sd_db = law_sd_db(*arguments, snr[1], basis[POOLED_RHOHV])
            values[ZDR_SD] = np.sqrt(zdr_sd_db**2 + extra.sum(axis=0)) + 0 * values[ZDR]
            values[DBZH_SD, filtered], values[ZDR_SD, filtered] = square_sd_db[:, filtered]

            flags[self._biased(basis[SIGNAL_SHARE]) & np.isfinite(values[DBZH]) & ~filtered] |= int(Flag.RANGE_GRADIENT)
        flags[self._receiver.saturated()] |= int(Flag.SATURATED)

    def _biased(self, signal_share: np.ndarray) -> np.ndarray:
        """The bias is read from the mean powers of the cell's own gates, so a step shows as well as a slope."""
        powers = (self._gate_sums[0] / self._gate_sums[1]).reshape(-1, self._cell)
        seen_db = abs(DB_PER_NEPER * np.log(powers.mean(axis=1) / law_mean(powers, self._law)))
        by_chance_db = DB_PER_NEPER * abs(1 - self._law) / 2 * signal_share * (1 / self._range_share - 1)
        scatter_db = by_chance_db * np.sqrt(2 / max(1 / self._range_share - 1, 1))
        return seen_db - by_chance_db > np.maximum(self._limit_db, _SIGNIFICANT * scatter_db)


@lru_cache(maxsize=8)
def _tables(law: float, cell: int, spacing_m: float, pulse_width_s: float | None) -> np.ndarray:
    return np.array([lag_table.__wrapped__(law, cell, spacing_m, pulse_width_s, k) for k in COHERENCES])


def _look_up(table: np.ndarray, coherence: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Bilinear in (coherence², spread)."""
    row = np.interp(np.nan_to_num(coherence) ** 2, COHERENCES**2, np.arange(len(COHERENCES)))
    i, j = np.minimum(row.astype(int), len(COHERENCES) - 2), place.astype(int)
    low, high = (table[k, j] + (place - j) * (table[k, j + 1] - table[k, j]) for k in (i, i + 1))
    return low + (row - i) * (high - low)
