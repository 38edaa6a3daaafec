"""Where a radar sees the sun, and how wide."""

import math

import numpy as np
from numpy.typing import ArrayLike

_J2000_S = 946_728_000  # 2000-01-01 12:00 UTC, in Unix time
_REFRACTIVITY = 313e-6  # n − 1 at the ground
_DISC_DEG = 0.35  # the Gaussian width that broadens a beam as the sun's disc does: 1° to 1.06°


def true_place_deg(time_s: ArrayLike, latitude_deg: float, longitude_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth from north and elevation at a Unix time, without refraction. Longitude is east positive.

    The Astronomical Almanac's short form, good to about 0.01° from 2000 to 2049.
    """
    days = (np.asarray(time_s, float) - _J2000_S) / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour = np.radians(280.46062 + 360.98564737 * days + longitude_deg) - right_ascension
    latitude = math.radians(latitude_deg)
    up = math.sin(latitude) * np.sin(declination) + math.cos(latitude) * np.cos(declination) * np.cos(hour)
    from_south = np.arctan2(np.sin(hour), np.cos(hour) * math.sin(latitude) - np.tan(declination) * math.cos(latitude))
    return (180 + np.degrees(from_south)) % 360, np.degrees(np.arcsin(np.clip(up, -1, 1)))


def refraction_deg(elevation_deg: ArrayLike) -> np.ndarray:
    """How far the air lifts a radio source at this true elevation. Holleman and Huuskonen (2013), with k = 5/4.

    Below the horizon, where the formula does not hold, it is that of the horizon.
    """
    elevation = np.radians(np.maximum(elevation_deg, 0))
    up = np.sin(elevation)
    return np.degrees(np.cos(elevation) / 6 * (np.sqrt(up**2 + 12 * _REFRACTIVITY) - up))


def seen_place_deg(time_s: ArrayLike, latitude_deg: float, longitude_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and refracted elevation."""
    azimuth_deg, elevation_deg = true_place_deg(time_s, latitude_deg, longitude_deg)
    return azimuth_deg, elevation_deg + refraction_deg(elevation_deg)


def image_width_deg(beam_width_deg: float) -> float:
    """The 3 dB width of the sun as a one-way beam at rest sees it."""
    return math.hypot(beam_width_deg, _DISC_DEG)
