"""Calibrated moments from weighted sums."""

import math

import numpy as np

from pipeline.integrate.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ONE, PI, ZERO, decibels, f32, log, phase_deg, wrap
from pipeline.model.fields import Flag
from pipeline.model.radar import Gates, Radar, typical_gas_db_per_km
from pipeline.settings.schema import Settings

MOMENTS = ("DBZH", "VRADH", "WRADH", "ZDR", "PHIDP", "RHOHV", "SNRH", "SQIH")
DBZH, VRADH, WRADH, ZDR, PHIDP, RHOHV, SNRH, SQIH = range(len(MOMENTS))
POLARIMETRIC = ("ZDR", "PHIDP", "RHOHV")

# What each moment needs to be known, by the setting that can supply it.
_NEEDS = {
    "calibration.noise_h_dbm": ("DBZH", "WRADH", "ZDR", "RHOHV", "SNRH"),
    "calibration.noise_v_dbm": ("ZDR", "RHOHV"),
    "calibration.base_dbz_1km": ("DBZH",),
    "radar.wavelength_m": ("VRADH", "WRADH"),
}
_LOW_SNR = int(Flag.LOW_SNR)


def lacking(radar: Radar) -> dict[str, list[str]]:
    """The settings that the radar leaves unknown, each with the moments that it costs."""
    costs = {
        setting: [name for name in names if radar.channels == 2 or name not in POLARIMETRIC]
        for setting, names in _NEEDS.items()
        if getattr(radar, setting.split(".")[1]) is None
    }
    return {setting: names for setting, names in costs.items() if names}


def power(level_dbm: float | None, unknown: float = 0.0) -> float:
    return unknown if level_dbm is None else 10 ** (level_dbm / 10)


class Estimator:
    """Turns sums into the moments that this radar's calibration allows."""

    def __init__(self, radar: Radar, gates: Gates, settings: Settings) -> None:
        self.radar = radar
        absent = {name for names in lacking(radar).values() for name in names}
        absent.update(POLARIMETRIC if radar.channels == 1 else ())
        self.names = tuple(name for name in MOMENTS if name not in absent)
        self._rows = [MOMENTS.index(name) for name in self.names] if absent else None
        self.noise = (power(radar.noise_h_dbm), power(radar.noise_v_dbm))
        self.saturation = power(radar.saturation_dbm, math.inf)

        gas_db_per_km = settings.calibration.gas_db_per_km
        self.gas_db_per_km = typical_gas_db_per_km(radar.wavelength_m) if gas_db_per_km is None else gas_db_per_km
        range_km = np.where(gates.range_m > 0, gates.range_m / 1000, np.nan)
        at_1km_db = (radar.base_dbz_1km or 0) + (radar.dbz_offset_db or 0)
        self._range_db = (at_1km_db + 20 * np.log10(range_km) + self.gas_db_per_km * range_km).astype(np.float32)
        censor = settings.censor
        signs = [-1 if flip else 1 for flip in (radar.flip_velocity, radar.flip_phidp)]
        limits_db = (censor.snr_db, max(censor.snr_db, censor.low_snr_db))
        self._constants = np.array(
            [radar.zdr_offset_db or 0, radar.phidp_offset_deg or 0, *limits_db, *signs], np.float32
        )

    def __call__(self, sums: np.ndarray, nyquist_m_s: float, flags: np.ndarray) -> np.ndarray:
        values = _moments(sums, *self.noise, nyquist_m_s, self._range_db, self._constants, flags)
        return values if self._rows is None else values[self._rows]


@kernel
def _moments(
    sums: np.ndarray,
    noise_h: float,
    noise_v: float,
    nyquist_m_s: float,
    range_db: np.ndarray,
    constants: np.ndarray,
    flags: np.ndarray,
) -> np.ndarray:
    """Short loops over few arrays: each vectorises, where one long loop would not. Zero noise means unknown."""
    gates = sums.shape[1]
    zdr_offset_db, phidp_offset_deg, censor_db, low_snr_db = constants[0], constants[1], constants[2], constants[3]
    per_degree, phidp_sign = -constants[4] * f32(nyquist_m_s / 180), constants[5]  # v = −λ/(4πT) arg R1
    out = np.empty((len(MOMENTS), gates), np.float32)
    signal_h, signal_v, mask = np.empty(gates, f32), np.empty(gates, f32), np.empty(gates, f32)
    # Powers are taken relative to the noise, so that their squares stay within float32.
    unit = f32(1 / noise_h) if noise_h else ONE
    floor_h, floor_v, nyquist = f32(noise_h) * unit, f32(noise_v) * unit, f32(nyquist_m_s)

    for g in range(gates):
        signal_h[g] = sums[POWER_H, g] * unit / sums[WEIGHT, g] - floor_h  # S = mean power − N
        signal_v[g] = sums[POWER_V, g] * unit / sums[WEIGHT, g] - floor_v
    for g in range(gates):
        snr_db = decibels(signal_h[g])
        mask[g] = ZERO if (snr_db >= censor_db) | (floor_h == ZERO) else NAN
        flags[g] |= 0 if (snr_db >= low_snr_db) | (floor_h == ZERO) else _LOW_SNR
        out[SNRH, g] = snr_db + mask[g]
    dbzh, snrh = out[DBZH], out[SNRH]
    for g in range(gates):
        dbzh[g] = snrh[g] + range_db[g]
    for g in range(gates):
        out[ZDR, g] = decibels(signal_h[g] / signal_v[g]) + zdr_offset_db + mask[g]
    for g in range(gates):
        out[VRADH, g] = per_degree * phase_deg(sums[LAG_IM, g], sums[LAG_RE, g]) + mask[g]
    for g in range(gates):
        out[PHIDP, g] = (
            wrap(phidp_sign * phase_deg(sums[CROSS_IM, g], sums[CROSS_RE, g]) + phidp_offset_deg, f32(360)) + mask[g]
        )
    sqih, wradh = out[SQIH], out[WRADH]
    for g in range(gates):
        norm = sums[WEIGHT, g] / (sums[PAIR_WEIGHT, g] * sums[POWER_H, g])
        re, im = sums[LAG_RE, g] * norm, sums[LAG_IM, g] * norm
        sqih[g] = np.sqrt(re * re + im * im) + mask[g]  # |R1| / mean power
    for g in range(gates):
        spread = log(signal_h[g] / (sqih[g] * (signal_h[g] + floor_h)))  # ln(S/|R1|)
        wradh[g] = nyquist / PI * np.sqrt(ZERO if spread < ZERO else f32(2) * spread)
    for g in range(gates):
        norm = unit / (sums[WEIGHT, g] * np.sqrt(signal_h[g]) * np.sqrt(signal_v[g]))
        re, im = sums[CROSS_RE, g] * norm, sums[CROSS_IM, g] * norm
        out[RHOHV, g] = np.sqrt(re * re + im * im) + mask[g]  # |X| / √(S_h S_v)
    return out
