"""Calibrated moments from weighted sums."""

import numpy as np

from pipeline.integrate.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT
from pipeline.integrate.values import DBZH, NAMES, PHIDP, RHOHV, SNRH, SQIH, VRADH, WRADH, ZDR
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ONE, PI, ZERO, decibels, f32, log, phase_deg, wrap
from pipeline.model.fields import Flag
from pipeline.model.radar import Gates, Radar, typical_gas_db_per_km
from pipeline.settings.schema import Settings

_LOW_SNR = int(Flag.LOW_SNR)
_ROWS = len(NAMES)


def power(level_dbm: float | None, unknown: float = 0.0) -> float:
    return unknown if level_dbm is None else 10 ** (level_dbm / 10)


class Estimator:
    """A radar's calibration, laid out for the kernel."""

    def __init__(self, radar: Radar, gates: Gates, settings: Settings) -> None:
        gas_db_per_km = settings.calibration.gas_db_per_km
        self.gas_db_per_km = typical_gas_db_per_km(radar.wavelength_m) if gas_db_per_km is None else gas_db_per_km
        range_km = np.where(gates.range_m > 0, gates.range_m / 1000, np.nan)
        constant_db = (radar.base_dbz_1km or 0) - (radar.noise_h_dbm or 0) + (radar.dbz_offset_db or 0)
        self.range_db = (constant_db + 20 * np.log10(range_km) + self.gas_db_per_km * range_km).astype(np.float32)
        offsets = (radar.zdr_offset_db or 0, radar.phidp_offset_deg or 0)
        limits_db = (settings.censor.snr_db, max(settings.censor.snr_db, settings.censor.low_snr_db))
        signs = [-1 if flip else 1 for flip in (radar.flip_velocity, radar.flip_phidp)]
        self._constants = np.array([*offsets, *limits_db, *signs], np.float32)

    def __call__(
        self, sums: np.ndarray, noise: tuple[float, float], nyquist_m_s: float, flags: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each of NAMES, of which the moments are filled; and the SNR of H and V as ratios."""
        return _moments(sums, *noise, nyquist_m_s, self.range_db, self._constants, flags)


@kernel
def _moments(
    sums: np.ndarray,
    noise_h: float,
    noise_v: float,
    nyquist_m_s: float,
    range_db: np.ndarray,
    constants: np.ndarray,
    flags: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Short loops over few arrays: each vectorises, where one long loop would not. Zero noise means unknown."""
    gates = sums.shape[1]
    zdr_offset_db, phidp_offset_deg, censor_db, low_snr_db = constants[0], constants[1], constants[2], constants[3]
    per_degree, phidp_sign = -constants[4] * f32(nyquist_m_s / 180), constants[5]  # v = −λ/(4πT) arg R1
    out, snr, mask = np.empty((_ROWS, gates), np.float32), np.empty((2, gates), np.float32), np.empty(gates, f32)
    # Powers are taken relative to the noise, so that their squares stay within float32.
    unit_h, unit_v = f32(1 / noise_h) if noise_h else ONE, f32(1 / noise_v) if noise_v else ONE
    unit_hv, noise_db, unknown = np.sqrt(unit_h) * np.sqrt(unit_v), -decibels(unit_h), noise_h == 0
    snr_h, snr_v, dbzh, snrh, sqih, wradh = snr[0], snr[1], out[DBZH], out[SNRH], out[SQIH], out[WRADH]

    for g in range(gates):
        per_weight = ONE / sums[WEIGHT, g]
        snr_h[g] = sums[POWER_H, g] * unit_h * per_weight - ONE  # S = mean power − N
        snr_v[g] = sums[POWER_V, g] * unit_v * per_weight - ONE
    for g in range(gates):
        snr_db = decibels(snr_h[g])
        mask[g] = ZERO if (snr_db >= censor_db) | unknown else NAN
        flags[g] |= 0 if (snr_db >= low_snr_db) | unknown else _LOW_SNR
        snrh[g] = snr_db + mask[g]
    for g in range(gates):
        dbzh[g] = snrh[g] + noise_db + range_db[g]
    for g in range(gates):
        out[ZDR, g] = decibels(snr_h[g] / snr_v[g] * (unit_v / unit_h)) + zdr_offset_db + mask[g]
    for g in range(gates):
        out[VRADH, g] = per_degree * phase_deg(sums[LAG_IM, g], sums[LAG_RE, g]) + mask[g]
    for g in range(gates):
        angle_deg = phidp_sign * phase_deg(sums[CROSS_IM, g], sums[CROSS_RE, g])
        out[PHIDP, g] = wrap(angle_deg + phidp_offset_deg, f32(360)) + mask[g]
    for g in range(gates):
        norm = sums[WEIGHT, g] / (sums[PAIR_WEIGHT, g] * sums[POWER_H, g])
        re, im = sums[LAG_RE, g] * norm, sums[LAG_IM, g] * norm
        sqih[g] = np.sqrt(re * re + im * im) + mask[g]  # |R1| / mean power
    for g in range(gates):
        spread = log(snr_h[g] / (sqih[g] * (snr_h[g] + ONE)))  # ln(S/|R1|)
        wradh[g] = f32(nyquist_m_s) / PI * np.sqrt(ZERO if spread < ZERO else f32(2) * spread)
    for g in range(gates):
        norm = unit_hv / (sums[WEIGHT, g] * snr_h[g])
        re, im = sums[CROSS_RE, g] * norm, sums[CROSS_IM, g] * norm
        out[RHOHV, g] = np.sqrt((re * re + im * im) * snr_h[g] / snr_v[g]) + mask[g]  # |X| / √(S_h S_v)
    return out, snr
