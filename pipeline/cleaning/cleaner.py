"""The cleaning steps in their order, between gathering a dwell's sums and committing them."""

import math

import numpy as np

from pipeline.cleaning.clutter import filter_clutter
from pipeline.cleaning.interference import find_interference
from pipeline.cleaning.noise import NoiseEstimator
from pipeline.cleaning.patches import Patch, mend_last_pulse
from pipeline.integrate.integrator import Integrator, Weights, average_range, sums_of
from pipeline.integrate.sums import PEAK, POWER_H, WEIGHT
from pipeline.integrate.values import CCORH, DBTH, DBZH
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ONE, ZERO, decibels, f32
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.radar import Radar
from pipeline.settings.schema import Settings

REMOVED, EXCESS = range(2)  # rows of the ledger: the power taken out as clutter, and weight × (1/kept − 1)


class Cleaner:
    """For one sweep."""

    def __init__(
        self, settings: Settings, radar: Radar, gates: int, cell: int, estimator: NoiseEstimator | None
    ) -> None:
        self._clutter, self._interference = settings.clutter.filter, settings.interference.filter != "off"
        self._wavelength_m, self._censor_db, self._cell = radar.wavelength_m, settings.censor.snr_db, cell
        self._estimator = estimator
        self._gates = gates
        self._patches: list[Patch] = []
        self.ledger = np.zeros((2, gates // cell), np.float32)  # goes through the same window as the sums

    def clean(
        self, dwell: Dwell, weights: Weights, beta: float, integrator: Integrator, calibrated: tuple[float, float]
    ) -> tuple[float, float]:
        """Change the integrator's sums of this dwell. Returns the noise of H and V: 0 if unknown, NaN if awaited."""
        self._patches = []
        hits = find_interference(dwell, weights.scale, calibrated[0]) if self._interference else None
        if hits:
            self._put(hits, sums_of(hits.samples, weights.pulse, weights.pair), Flag.INTERFERENCE, weights, integrator)
        noise = self._estimator(dwell, weights, integrator.own, calibrated) if self._estimator else calibrated
        if self._clutter != "off":
            self.ledger *= np.float32(weights.decay)
            filtered = filter_clutter(
                dwell,
                weights,
                integrator.own,
                noise=noise,
                beta=beta,
                wavelength_m=self._wavelength_m,
                everywhere=self._clutter == "always",
                earlier=hits,
                seek_interference=self._interference,
            )
            if filtered:
                entries = _entries(integrator.own, filtered.patch.gates, filtered.sums, filtered.kept)
                self.ledger += entries if self._cell == 1 else average_range(entries, self._cell)
                self._put(filtered.patch, filtered.sums, filtered.flags, weights, integrator)
        return (math.nan, math.nan) if self._estimator and not noise[0] else noise

    def samples(self, dwell: Dwell) -> np.ndarray:
        """All of the dwell's samples, cleaned."""
        samples = dwell.samples()
        for patch in self._patches:
            patch.lay_over(np.arange(self._gates), samples)
        return samples

    def fill_totals(
        self, values: np.ndarray, snr: np.ndarray, sums: np.ndarray, noise_h: float, range_db: np.ndarray
    ) -> None:
        if self._clutter != "off" and noise_h:
            _totals(values, snr[0], self.ledger[REMOVED], sums[WEIGHT], noise_h, range_db, float(self._censor_db))

    def _put(
        self, patch: Patch, sums: np.ndarray, flags: np.ndarray | Flag, weights: Weights, integrator: Integrator
    ) -> None:
        self._patches.append(patch)
        integrator.own[:PEAK, patch.gates] = sums[:PEAK]
        integrator.gate_flags[patch.gates] |= np.asarray(flags, np.uint16)
        assert integrator.before is not None
        integrator.before = mend_last_pulse(integrator.before, weights.scale[-1], patch.gates, patch.samples[-1, 0])
        integrator.before.flags.writeable = False


@kernel
def _entries(own: np.ndarray, gates: np.ndarray, filtered: np.ndarray, kept: np.ndarray) -> np.ndarray:
    out = np.zeros((2, own.shape[1]), np.float32)
    for k, g in enumerate(gates):
        if own[WEIGHT, g] > 0:
            out[REMOVED, g] = own[POWER_H, g] / own[WEIGHT, g] * filtered[WEIGHT, k] - filtered[POWER_H, k]
            out[EXCESS, g] = filtered[WEIGHT, k] * (1 / kept[k] - 1)
    return out


@kernel
def _totals(
    values: np.ndarray,
    snr_h: np.ndarray,
    removed: np.ndarray,
    weight: np.ndarray,
    noise_h: float,
    range_db: np.ndarray,
    censor_db: float,
) -> None:
    unit, dbzh, dbth, ccorh = f32(1 / noise_h), values[DBZH], values[DBTH], values[CCORH]
    noise_db = -decibels(unit)
    for g in range(len(dbzh)):
        total_db = decibels(snr_h[g] + removed[g] * unit / weight[g])
        dbth[g] = total_db + noise_db + range_db[g] if total_db >= f32(censor_db) else NAN
    for g in range(len(dbzh)):
        ccorh[g] = -decibels(ONE + removed[g] * unit / (weight[g] * snr_h[g])) + ZERO * dbzh[g]
    for g in range(len(dbzh)):
        dbth[g] = dbth[g] if np.isnan(ccorh[g]) else dbzh[g] - ccorh[g]  # the same, except under another receiver law
