"""What to expect of a weather echo: the radar equation for distributed targets, and the spectrum width.

The radar equation has the form of Probert-Jones, for a Gaussian beam that the echo fills.
"""

import math

import numpy as np

from pipeline.model.radar import LIGHT_SPEED_M_S, typical_gas_db_per_km
from pipeline.theory.samples import Values

K2_WATER = 0.93  # the dielectric factor |K|²
K2_ICE = 0.197
_M6_PER_MM6 = 1e-18

# The terms of the spectrum width, from Sirmans and Doviak (1973). All are pure numbers.
_TWO_WAY_BEAM = 0.71  # the two-way beam width θ₂ over the one-way Ω
_CROSS_SHEAR_FACTOR = 0.09  # the two-way pattern's variance over Ω²
_RADIAL_SHEAR_DIVISOR = 48  # an even spread over h/2 has the variance h²/48
_BROADENING_FACTOR = 0.42  # the two-way pattern's SD over θ₂
_ROTATION_DIVISOR = 10.7  # for a Gaussian beam that turns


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
    """C in Z[dBZ] = C + P_r[dBm] + 20 log r[km], from P_r = π³ P_t g² θ φ h |K|² l z / (1024 ln2 λ² r²).

    In dB, with h = c τ, the beam width θ = φ, and the loss l. The radar equation of Probert-Jones.
    """
    geometry = math.radians(beam_width_deg) ** 2 * LIGHT_SPEED_M_S * pulse_width_s / wavelength_m**2
    watts = math.pi**3 * power_w * geometry * k2 * _M6_PER_MM6 / (1024 * math.log(2) * 1000**2)  # 1 mm⁶/m³ at 1 km
    return -10 * math.log10(watts * 1000) - 2 * gain_db + loss_db


def pulse_volume_m3(*, range_m: Values, beam_width_deg: float, pulse_width_s: float) -> Values:
    """π r² θ φ h/(16 ln 2), with h = c τ.

    In m³, for a Gaussian beam of one-way 3 dB width θ = φ. After Probert-Jones.
    """
    return (
        math.pi * (range_m * math.radians(beam_width_deg)) ** 2 * LIGHT_SPEED_M_S * pulse_width_s / (16 * math.log(2))
    )


def weakest_dbz(*, range_m: Values, base_dbz_1km: float, snr_db: float = 0, gas_db_per_km: float = 0) -> Values:
    """The reflectivity that reaches this SNR.

    `base_dbz_1km` + SNR + 20 log r[km] + two-way gas loss, in dBZ: the radar equation, solved for Z.
    """
    return base_dbz_1km + snr_db + 20 * np.log10(range_m / 1000) + gas_db_per_km * range_m / 1000


def backscatter_per_m(*, dbz: Values, wavelength_m: float, k2: float = K2_WATER) -> Values:
    """η = π⁵ |K|² z/λ⁴, the cross-section per volume.

    In m²/m³, for Rayleigh scattering: drops much smaller than the wavelength.
    """
    return math.pi**5 * k2 * 10 ** (dbz / 10) * _M6_PER_MM6 / wavelength_m**4


def spectrum_dbz(*, diameters_mm: Values, drops_per_m3: Values) -> float:
    """z = Σ N_i D_i⁶, in dBZ.

    The reflectivity factor's definition, with N_i drops per m³ of diameter D_i in mm.
    """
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
    """Shear, beam broadening, rotation, fall speed and turbulence add as variances (Sirmans and Doviak 1973).

    σv² = 0.09 Ω² r² (K_p² + K_v² cos² el) + K_r² h²/48 + (0.42 V θ₂)² + (rate × λ/(10.7 θ₂))² + (1 m/s × sin el)² +
    turbulence. K_p, K_v and K_r are the cross, vertical and radial shears, V is the cross wind, h = c τ, and θ₂ = 0.71
    Ω, with angles in radians. The result is σv in m/s.
    """
    beam = math.radians(beam_width_deg)
    tilt = math.radians(elevation_deg)
    two_way = _TWO_WAY_BEAM * beam
    shear = (
        _CROSS_SHEAR_FACTOR
        * (beam * range_m) ** 2
        * (cross_shear_per_s**2 + (vertical_shear_per_s * math.cos(tilt)) ** 2)
    )
    along = (radial_shear_per_s * LIGHT_SPEED_M_S * pulse_width_s) ** 2 / _RADIAL_SHEAR_DIVISOR
    broadening = (_BROADENING_FACTOR * cross_wind_m_s * two_way) ** 2
    rotation = (math.radians(rate_deg_s) * wavelength_m / (_ROTATION_DIVISOR * two_way)) ** 2
    fall = math.sin(tilt) ** 2  # fall speeds spread by 1 m/s
    return np.sqrt(shear + along + broadening + rotation + fall + turbulence_m2_s2)


def gas_loss_db(*, range_m: Values, elevation_deg: Values, wavelength_m: float | None) -> Values:
    """Two-way loss to oxygen and vapour in a standard atmosphere, in dB; 0 outside S, C and X band.

    (0.4 + 3.45 exp(−θ/1.8)) (1 − exp(−r/(27.8 + 154 exp(−θ/2.2)))), with θ in degrees and r in km: the fit of Doviak
    and Zrnić (1993) at 10 cm, meant for θ < 10° and r < 200 km. It is 1.2 times that at 5 cm and 1.5 times at 3.3 cm.
    """
    if wavelength_m is None or not typical_gas_db_per_km(wavelength_m):
        return np.zeros_like(range_m)
    above_deg = np.maximum(90 - abs(elevation_deg - 90), 0)  # over the horizon; a lower beam loses no more
    whole_db = (0.4 + 3.45 * np.exp(-above_deg / 1.8)) * np.interp(wavelength_m, (0.033, 0.05, 0.1), (1.5, 1.2, 1))
    return -whole_db * np.expm1(-np.maximum(range_m, 0) / 1000 / (27.8 + 154 * np.exp(-above_deg / 2.2)))
