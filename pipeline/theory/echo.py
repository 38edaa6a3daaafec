"""What to expect of a weather echo: the radar equation for distributed targets, and the spectrum width."""

import math

import numpy as np

from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.theory.samples import Values

K2_WATER, K2_ICE = 0.93, 0.197


def radar_constant_db(
    *,
    power_w: float,
    gain_db: float,
    beam_width_deg: float,
    pulse_width_s: float,
    wavelength_m: float,
    loss_db: float = 0,
    k2: float = K2_WATER,
) -> float:
    """C in Z[dBZ] = C + P_r[dBm] + 20 log r[km], from P_r = π³ P_t g² θ φ h |K|² l z / (1024 ln2 λ² r²)."""
    geometry = math.radians(beam_width_deg) ** 2 * LIGHT_SPEED_M_S * pulse_width_s / wavelength_m**2
    watts = math.pi**3 * power_w * geometry * k2 * 1e-18 / (1024 * math.log(2) * 1000**2)  # 1 mm⁶/m³ at 1 km
    return -10 * math.log10(watts * 1000) - 2 * gain_db + loss_db


def pulse_volume_m3(*, range_m: Values, beam_width_deg: float, pulse_width_s: float) -> Values:
    """π r² θ φ h/(16 ln 2), with h = c τ."""
    return (
        math.pi * (range_m * math.radians(beam_width_deg)) ** 2 * LIGHT_SPEED_M_S * pulse_width_s / (16 * math.log(2))
    )


def weakest_dbz(*, range_m: Values, base_dbz_1km: float, snr_db: float = 0, gas_db_per_km: float = 0) -> Values:
    """The reflectivity that reaches this SNR."""
    return base_dbz_1km + snr_db + 20 * np.log10(range_m / 1000) + gas_db_per_km * range_m / 1000


def backscatter_per_m(*, dbz: Values, wavelength_m: float, k2: float = K2_WATER) -> Values:
    """η = π⁵ |K|² z/λ⁴, the cross-section per volume."""
    return math.pi**5 * k2 * 10 ** (dbz / 10) * 1e-18 / wavelength_m**4


def spectrum_dbz(*, diameters_mm: Values, drops_per_m3: Values) -> float:
    """z = Σ N_i D_i⁶, in dBZ."""
    return 10 * math.log10(np.dot(drops_per_m3, np.asarray(diameters_mm, float) ** 6))


def expected_width_m_s(
    *,
    range_m: Values,
    beam_width_deg: float,
    wavelength_m: float,
    rate_deg_s: float,
    pulse_width_s: float,
    elevation_deg: float = 0,
    vertical_shear_per_s: float = 0.004,
    cross_shear_per_s: float = 0,
    radial_shear_per_s: float = 0,
    cross_wind_m_s: float = 0,
    turbulence_m2_s2: float = 2,
) -> Values:
    """Shear, beam broadening, rotation, fall speed and turbulence add as variances (Sirmans and Doviak 1973)."""
    beam, tilt = math.radians(beam_width_deg), math.radians(elevation_deg)
    two_way = 0.71 * beam
    shear = 0.09 * (beam * range_m) ** 2 * (cross_shear_per_s**2 + (vertical_shear_per_s * math.cos(tilt)) ** 2)
    along = (radial_shear_per_s * LIGHT_SPEED_M_S * pulse_width_s) ** 2 / 48
    broadening = (0.42 * cross_wind_m_s * two_way) ** 2
    rotation = (math.radians(rate_deg_s) * wavelength_m / (10.7 * two_way)) ** 2
    return np.sqrt(shear + along + broadening + rotation + math.sin(tilt) ** 2 + turbulence_m2_s2)
