"""Calibrated moments from weighted sums: the pulse-pair and covariance estimators of lags 0 and 1.

Doviak and Zrnić (1993), chapter 6. S is the mean power less the noise N, R1 the mean of h[n+1] conj h[n], and X the
mean of v conj h.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import NAN, ONE, PI, ZERO, decibels, f32, log, phase_deg, wrap
from pipeline.model.dwell import ELEVATION, Dwell
from pipeline.model.fields import Flag
from pipeline.model.moments import DBZH, MOMENTS, PHIDP, RHOHV, SNRH, SQIH, VRADH, WRADH, ZDR, H, Moments, V
from pipeline.model.radar import Gates, Radar
from pipeline.model.sums import (
    CROSS_IM,
    CROSS_RE,
    LAG_IM,
    LAG_RE,
    PAIR_WEIGHT,
    PEAK,
    POWER_H,
    POWER_V,
    WEIGHT,
    Noise,
    Sums,
)
from pipeline.moments.noise_free import OtherLags, improve
from pipeline.settings.schema import Settings
from pipeline.theory.echo import gas_loss_db

GAS_STEP_DEG = 0.1  # of elevation; it changes the gas loss by 0.1 dB at most

_LOW_SNR, _SATURATED = int(Flag.LOW_SNR), int(Flag.SATURATED)


class _Calibration(NamedTuple):
    zdr_offset_db: float
    phidp_offset_deg: float
    censor_db: float
    low_snr_db: float
    saturation: float  # a power
    velocity_sign: float
    phidp_sign: float


def power(level_dbm: float | None, unknown: float = 0.0) -> float:
    return unknown if level_dbm is None else 10 ** (level_dbm / 10)


class Estimator:
    """For one radar's calibration, one set of range cells and one elevation."""

    def __init__(self, radar: Radar, cells: Gates, settings: Settings, elevation_deg: float = 0.0) -> None:
        self.radar = radar
        self.is_classic = settings.moments.estimator == "classic"
        self.calibrated_noise = Noise(power(radar.noise_h_dbm), power(radar.noise_v_dbm))
        gas_db_per_km = settings.calibration.gas_db_per_km
        range_km = np.where(cells.range_m > 0, cells.range_m / 1000, np.nan)
        if gas_db_per_km is None:
            gas_db = gas_loss_db(range_m=cells.range_m, elevation_deg=elevation_deg, wavelength_m=radar.wavelength_m)
        else:
            gas_db = gas_db_per_km * range_km
        self._elevation_deg = elevation_deg if gas_db_per_km is None else None
        constant_db = (radar.base_dbz_1km or 0) - (radar.noise_h_dbm or 0) + (radar.dbz_offset_db or 0)
        # dBZ = 10 log S + this
        self.range_db = (constant_db + 20 * np.log10(range_km) + gas_db).astype(np.float32)
        calibration = _Calibration(
            zdr_offset_db=radar.zdr_offset_db or 0,
            phidp_offset_deg=radar.phidp_offset_deg or 0,
            censor_db=settings.censor.snr_db,
            low_snr_db=max(settings.censor.snr_db, settings.censor.low_snr_db),
            saturation=power(radar.saturation_dbm, math.inf),
            velocity_sign=-1 if radar.flip_velocity else 1,
            phidp_sign=-1 if radar.flip_phidp else 1,
        )
        # As a record, whose members have names too, and which reaches a kernel faster than a tuple.
        self._calibration = np.array([calibration], [(name, "f4") for name in _Calibration._fields])

    def suits(self, dwell: Dwell) -> bool:
        """Whether the dwell has this calibration and, near enough, this gas loss."""
        return dwell.radar is self.radar and (
            self._elevation_deg is None or abs(dwell.angles_deg[ELEVATION] - self._elevation_deg) < GAS_STEP_DEG
        )

    def moments(self, sums: Sums, noise: Noise, lag_s: float, other: OtherLags | None = None) -> Moments:
        """`lag_s` is the interval between the pulses of the lag products. `other` lags serve where they do better."""
        cells = len(sums.flags)
        nyquist_m_s = (self.radar.wavelength_m or math.nan) / (4 * lag_s)
        values, snr = np.empty((len(MOMENTS), cells), np.float32), np.empty((2, cells), np.float32)
        flags = sums.flags.copy()
        _estimate(sums.rows, noise.h, noise.v, nyquist_m_s, self.range_db, self._calibration, values, snr, flags)
        used = None
        if other and nyquist_m_s > 0:
            used = improve(other, sums, nyquist_m_s, float(self.radar.zdr_offset_db or 0), values)
        return Moments(values, snr, flags, nyquist_m_s, lag_s, used)


@kernel
def _estimate(
    sums: np.ndarray,
    noise_h: float,
    noise_v: float,
    nyquist_m_s: float,
    range_db: np.ndarray,
    calibrations: np.ndarray,
    out: np.ndarray,
    snr: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Short loops over few arrays: each vectorises, where one long loop would not.

    For the same reason a gate is censored by adding `mask`, which is NaN there and 0 elsewhere.
    """
    gates, calibration = sums.shape[1], calibrations[0]
    zdr_offset_db, phidp_offset_deg = calibration.zdr_offset_db, calibration.phidp_offset_deg
    censor_db, low_snr_db = calibration.censor_db, calibration.low_snr_db
    saturation, phidp_sign = calibration.saturation, calibration.phidp_sign
    m_s_per_degree = -calibration.velocity_sign * f32(nyquist_m_s / 180)
    noise_unknown = noise_h == 0
    # Powers are taken relative to the noise, so that their squares stay within float32.
    unit_h = f32(1 / noise_h) if noise_h else ONE
    unit_v = f32(1 / noise_v) if noise_v else ONE
    unit_hv = np.sqrt(unit_h) * np.sqrt(unit_v)
    noise_db = -decibels(unit_h)
    mask = np.empty(gates, np.float32)
    snr_h, snr_v = snr[H], snr[V]
    dbzh, snrh, sqih, wradh = out[DBZH], out[SNRH], out[SQIH], out[WRADH]

    for g in range(gates):
        per_weight = ONE / sums[WEIGHT, g]
        snr_h[g] = sums[POWER_H, g] * unit_h * per_weight - ONE  # S/N = mean power/N − 1
        snr_v[g] = sums[POWER_V, g] * unit_v * per_weight - ONE
    for g in range(gates):
        snr_db = decibels(snr_h[g])
        mask[g] = ZERO if (snr_db >= censor_db) | noise_unknown else NAN
        flags[g] |= 0 if (snr_db >= low_snr_db) | noise_unknown else _LOW_SNR
        snrh[g] = snr_db + mask[g]
    for g in range(gates):
        flags[g] |= _SATURATED if sums[PEAK, g] >= saturation else 0
    for g in range(gates):
        dbzh[g] = snrh[g] + noise_db + range_db[g]
    for g in range(gates):  # ZDR = 10 log(S_h/S_v)
        out[ZDR, g] = decibels(snr_h[g] / snr_v[g] * (unit_v / unit_h)) + zdr_offset_db + mask[g]
    for g in range(gates):  # v = −λ/(4πT) arg R1
        out[VRADH, g] = m_s_per_degree * phase_deg(sums[LAG_IM, g], sums[LAG_RE, g]) + mask[g]
    for g in range(gates):  # ΦDP = arg X
        angle_deg = phidp_sign * phase_deg(sums[CROSS_IM, g], sums[CROSS_RE, g])
        out[PHIDP, g] = wrap(angle_deg + phidp_offset_deg, f32(360)) + mask[g]
    for g in range(gates):  # SQI = |R1| / mean power
        norm = sums[WEIGHT, g] / (sums[PAIR_WEIGHT, g] * sums[POWER_H, g])
        re, im = sums[LAG_RE, g] * norm, sums[LAG_IM, g] * norm
        sqih[g] = np.sqrt(re * re + im * im) + mask[g]
    for g in range(gates):  # σv = (v_a/π) √(2 ln(S/|R1|))
        spread = log(snr_h[g] / (sqih[g] * (snr_h[g] + ONE)))
        wradh[g] = f32(nyquist_m_s) / PI * np.sqrt(ZERO if spread < ZERO else f32(2) * spread)
    for g in range(gates):  # ρhv = |X| / √(S_h S_v)
        norm = unit_hv / (sums[WEIGHT, g] * snr_h[g])
        re, im = sums[CROSS_RE, g] * norm, sums[CROSS_IM, g] * norm
        out[RHOHV, g] = np.sqrt((re * re + im * im) * snr_h[g] / snr_v[g]) + mask[g]
