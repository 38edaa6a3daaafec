"""The weather: what an infinitely narrow beam would see."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pipeline.model.radar import EARTH_KM
from pipeline.theory.rain import rain_rate_mm_h, rain_z, rain_zdr_db


class Medium(NamedTuple):
    """Values along sub-beams, with the effects of the path so far. Each broadcasts to (sub-beam, gate)."""

    dbz: Any
    zdr_db: Any
    phidp_deg: Any
    rhohv: Any
    velocity_m_s: Any
    width_m_s: Any


RAIN = Medium(35.0, 1.0, 0.0, 0.99, 5.0, 2.0)
SLOW_SNOW = Medium(20.0, 0.3, 0.0, 0.995, 0.1, 0.3)  # as still and narrow as clutter; for validation only


class Scene(Protocol):
    def __call__(
        self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, range_m: np.ndarray, time_s: float
    ) -> Medium:
        """Angles are float32 columns, one row per sub-beam; ranges are a row."""
        ...


@dataclass(frozen=True)
class Uniform:
    """The same everywhere, with no propagation effects."""

    medium: Medium = RAIN

    def __call__(
        self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, range_m: np.ndarray, time_s: float
    ) -> Medium:
        return self.medium


class SquallLine:
    """A line of cells with trailing stratiform rain, moving through light rain.

    The scene is a field of rain rate R. With N(D) = N0 exp(−3.67 D/D0), R fixes D0, and D0 fixes Z and ZDR
    (Scarchilli et al.). KDP follows R and the wavelength; attenuation follows KDP. Ice above the melting level
    reflects, but shifts no phase.
    """

    N0 = 8000.0  # per mm and m³
    MELTING_KM = 3.0
    TOP_KM = 11.0
    HEADING_DEG = 115.0
    SPEED_M_S = 14.0
    RUN_KM = 30.0  # after this it starts over, so that an endless scan always has its storm

    def __init__(self, wavelength_m: float, seed: int = 0, distance_km: float = 60.0) -> None:
        self._distance_km = distance_km  # upwind of the radar, at time zero
        self._kdp_scale = 0.107 / wavelength_m
        # dB of two-way loss per degree of ΦDP at X, C and S band: of Z_H, and of ZDR.
        bands_m = (0.032, 0.0533, 0.107)
        self._loss_h = float(np.interp(wavelength_m, bands_m, (0.25, 0.07, 0.018)))
        self._loss_dr = float(np.interp(wavelength_m, bands_m, (0.035, 0.014, 0.003)))
        self._phases: list[float] = np.random.default_rng(seed).uniform(0, 2 * np.pi, 6).tolist()

    def __call__(
        self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, range_m: np.ndarray, time_s: float
    ) -> Medium:
        range_km = np.maximum(range_m, 0) / 1000
        bearing, tilt = np.radians(azimuth_deg - self.HEADING_DEG), np.radians(elevation_deg)
        forward, sideways, level = np.cos(bearing) * np.cos(tilt), np.sin(bearing) * np.cos(tilt), np.cos(tilt) ** 2
        height_km = np.maximum(range_km * np.sin(tilt) + range_km**2 * level / (2 * EARTH_KM), 0)
        ahead_km = range_km * forward + self._distance_km - (self.SPEED_M_S * time_s / 1000) % self.RUN_KM
        rate_mm_h, convective = self._rain(ahead_km + 0.4 * height_km, range_km * sideways)  # cells lean backwards

        d0_mm = (rate_mm_h / rain_rate_mm_h(n0=self.N0, d0_mm=1)) ** (1 / 4.67)
        rain_dbz = 10 * np.log10(rain_z(n0=self.N0, d0_mm=d0_mm))
        above_km = height_km - self.MELTING_KM - 0.8 * convective
        liquid = 0.5 - 0.5 * np.tanh(above_km / (0.35 + 0.65 * convective))  # updrafts mix rain and ice
        melting = np.exp(-((above_km / 0.3) ** 2)) * (1 - convective)
        ice_db = (1 - liquid) * (2 + (4.5 - 2.5 * convective) * np.maximum(above_km, 0))
        ice_db += 15 * np.maximum(height_km - self.TOP_KM, 0)
        zdr_db = level * (liquid * rain_zdr_db(d0_mm) + (1 - liquid) * 0.2 + 0.8 * melting)

        kdp_deg_km = self._kdp_scale * np.exp(np.log(rate_mm_h / 44) / 0.822) * liquid * level  # R = 44 KDP^0.822
        step_km = np.diff(range_km, prepend=range_km[:1] * 0)
        phidp_deg = 2 * np.cumsum(kdp_deg_km * step_km, axis=1) - kdp_deg_km * step_km
        wind_m_s = 6 + 0.9 * height_km + 5 * np.exp(-((ahead_km / 12) ** 2))
        return Medium(
            dbz=np.maximum(rain_dbz + 6 * melting - ice_db - self._loss_h * phidp_deg, -100),
            zdr_db=zdr_db - self._loss_dr * phidp_deg,
            phidp_deg=phidp_deg,
            rhohv=0.995 - 0.01 * convective - 0.06 * melting,
            velocity_m_s=wind_m_s * forward - 3 * sideways - (1 + 5 * liquid) * np.sin(tilt),
            width_m_s=1.2 + 2 * convective,
        )

    def _rain(self, ahead_km: np.ndarray, along_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rain rate in mm/h, and the share of it that is convective."""
        p = self._phases
        extent = np.exp(-(((along_km / 135) ** 2) ** 2))
        cells = (0.5 + 0.5 * np.sin(along_km / 3.4 + 1.6 * np.sin(along_km / 9 + p[0]) + p[1])) ** 2
        strength = 22 + cells * (125 + 55 * np.sin(along_km / 17 + p[2]))
        off_line_km = ahead_km + (along_km / 28) ** 2 - 3 * np.sin(along_km / 7 + p[3])
        cores = strength * extent * np.exp(-np.minimum((off_line_km / (4.5 + 2 * cells)) ** 2, 50))
        texture = 1 + 0.4 * np.sin(along_km / 7 + ahead_km / 13 + p[4]) * np.sin(ahead_km / 6 - along_km / 19 + p[5])
        trailing = 6 * extent * np.exp(-(((off_line_km + 42) / 34) ** 2))
        light = 0.5 * np.exp(-np.minimum(((off_line_km + 15) / 72) ** 4, 50))
        rate_mm_h = cores + (trailing + light) * texture + 1e-9
        return rate_mm_h, cores / (rate_mm_h + 10)


class Storm(NamedTuple):
    """A round storm that stays in its place."""

    azimuth_deg: float
    range_km: float
    dbz: float  # at its centre
    velocity_m_s: float


# Set against a first trip of 150 km, and a squall line 60 km away at 295°.
FAR_STORMS = (
    Storm(60, 220, 48, -12),  # second trip, with nothing under it
    Storm(140, 380, 50, 15),  # third trip, with nothing under it
    Storm(180, 70, 42, 8),  # first trip, over the next one
    Storm(180, 220, 42, -14),
    Storm(285, 250, 50, 12),  # second trip, over the squall line's trailing rain
    Storm(320, 390, 52, 9),  # third trip, likewise
)


@dataclass(frozen=True)
class WithFarStorms:
    """A scene, and tall storms out to 400 km. The stronger of the two fills each point; the storms shift no phase."""

    near: Scene

    RADIUS_KM = 20.0  # here a storm is EDGE_DB weaker than at its centre
    EDGE_DB = 20.0
    TOP_KM = 14.0
    ABOVE_TOP_DB_PER_KM = 10.0
    ZDR_DB = 1.5
    RHOHV = 0.99
    WIDTH_M_S = 2.0
    _SEEN_WITHIN_DEG = 45.0  # further round, even the nearest storm is over 100 dB down

    def __call__(
        self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, range_m: np.ndarray, time_s: float
    ) -> Medium:
        medium = self.near(azimuth_deg, elevation_deg, range_m, time_s)
        range_km = range_m / 1000
        height_km = range_km * np.sin(np.radians(elevation_deg)) + range_km**2 / (2 * EARTH_KM)
        aloft_db = self.ABOVE_TOP_DB_PER_KM * np.maximum(height_km - self.TOP_KM, 0)
        for storm in FAR_STORMS:
            off_deg = (azimuth_deg - storm.azimuth_deg + 180) % 360 - 180
            if np.abs(off_deg).min() > self._SEEN_WITHIN_DEG:
                continue
            squared_km2 = (range_km - storm.range_km) ** 2 + (storm.range_km * np.radians(off_deg)) ** 2
            dbz = storm.dbz - self.EDGE_DB * squared_km2 / self.RADIUS_KM**2 - aloft_db
            own = Medium(dbz, self.ZDR_DB, medium.phidp_deg, self.RHOHV, storm.velocity_m_s, self.WIDTH_M_S)
            is_stronger = dbz > medium.dbz
            medium = Medium(*(np.where(is_stronger, new, old) for new, old in zip(own, medium, strict=True)))
        return medium
