"""The rays of a sweep that hold the sun: near its place, and raised evenly over the far gates.

After Huuskonen and Holleman (2007), and Holleman et al. (2010) for ZDR.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.model.radar import Radar, typical_gas_db_per_km
from pipeline.model.rays import HOPPING_BEAM, Sweep
from pipeline.theory.sun import image_width_deg, seen_place_deg

USUAL_BEAM_DEG = 1.0  # stands in for an unknown one; the width moves the fitted centre only if the hits are lopsided
HIT_WIDTHS = 2.0  # a hit is within so many widths of the sun's image
CLEAR_WIDTHS = 3.0  # a ray beyond this holds none of the sun, even if the antenna is a width off
LOWEST_DEG = 1.0  # below this the weather decides the refraction
FAR_M = 50_000.0  # nearer gates hold clutter and low echo; a short ray gives its outer half
STRETCHES = 8  # the far gates are judged in so many parts, so that a shower can be left out
FEWEST_STRETCHES = 5
FEWEST_GATES = 16
EVEN_RATIO = 1.3  # a stretch is level with the median one within this factor, 1.1 dB
LEAST_FILLED = 0.9  # of a stretch's gates; where more are censored, the rest read too high
MOST_CORRELATION = 0.6  # of the median SQIH and RHOHV; noise of 8 pulses gives 0.3, and rain far more
LEAST_SNR = 0.25  # −6 dB; an error of 1% in the noise then costs 0.2 dB
MOST_ZDR_DB = 5.0  # receivers differ by less; a transmitter is polarised
TOTAL_POWER = "total_power"  # is among a sweep's settings if next to no noise was subtracted from it


class Hit(NamedTuple):
    """x is (reported azimuth − the sun's) cos e, and y is reported elevation − the sun's."""

    time_ns: int
    x_deg: float
    y_deg: float
    sun_elevation_deg: float
    power_db: float  # of the sun in H, on any scale that all hits share
    zdr_db: float  # without an applied offset; NaN for one channel
    noise_share: float  # N/S
    width_deg: float  # of the sun's image, for an antenna at rest
    step_x_deg: float  # how far the antenna moves during a ray
    step_y_deg: float
    memory_rays: float  # the time constant of an exponential window; 0 for the rectangular one


def sun_width_deg(radar: Radar) -> float:
    return image_width_deg(radar.beam_width_deg or USUAL_BEAM_DEG)


def sun_hits(sweep: Sweep) -> list[Hit]:
    radar, rays = sweep.info.radar, sweep.rays
    if radar.latitude_deg is None or radar.longitude_deg is None or radar.moves or len(rays) < 2:
        return []
    sun_azimuth_deg, sun_elevation_deg = seen_place_deg(rays["time_ns"] * 1e-9, radar.latitude_deg, radar.longitude_deg)
    shrink = np.cos(np.radians(sun_elevation_deg))
    x_deg = _wrapped(rays["azimuth_deg"] - sun_azimuth_deg) * shrink
    y_deg = rays["elevation_deg"] - sun_elevation_deg
    width_deg = sun_width_deg(radar)
    widths_away = np.hypot(x_deg, y_deg) / width_deg
    near = np.flatnonzero((widths_away < HIT_WIDTHS) & (sun_elevation_deg > LOWEST_DEG))
    if not len(near):
        return []
    noise = _noise(sweep, np.flatnonzero(widths_away > CLEAR_WIDTHS))
    turn_deg, rise_deg = _step_deg(sweep)
    hits = []
    for ray in near.tolist():
        signal_h, signal_v = _level(sweep, ray) - noise
        # Judged on both channels, or the weak hits would be those whose ZDR happens to be high.
        strength = math.sqrt(signal_h * signal_v) if signal_h > 0 and signal_v > 0 else signal_h
        if not strength > LEAST_SNR * noise[0] or signal_v <= 0:
            continue
        hit = Hit(
            time_ns=int(rays["time_ns"][ray]),
            x_deg=x_deg[ray],
            y_deg=y_deg[ray],
            sun_elevation_deg=sun_elevation_deg[ray],
            power_db=10 * math.log10(signal_h),
            zdr_db=10 * math.log10(signal_h / signal_v),
            noise_share=noise[0] / strength,
            width_deg=width_deg,
            step_x_deg=turn_deg * shrink[ray],
            step_y_deg=rise_deg,
            memory_rays=_memory_rays(rays[ray], radar),
        )
        if not abs(hit.zdr_db) > MOST_ZDR_DB:
            hits.append(hit)
    return hits


def _wrapped(angle_deg: np.ndarray) -> np.ndarray:
    return (angle_deg + 180) % 360 - 180


def _step_deg(sweep: Sweep) -> tuple[float, float]:
    """In azimuth and elevation."""
    if HOPPING_BEAM in sweep.info.settings:
        return 0.0, 0.0
    turn_deg, rise_deg = (_wrapped(np.diff(sweep.rays[name])) for name in ("azimuth_deg", "elevation_deg"))
    return float(np.nanmedian(turn_deg)), float(np.nanmedian(rise_deg))


def _memory_rays(ray: np.void, radar: Radar) -> float:
    samples = ray["pulses"] / radar.pulses_per_sample
    return -1 / (samples * math.log1p(-ray["beta"])) if 0 < ray["beta"] < 1 and samples else 0.0


def _subtracted(sweep: Sweep, ray: int) -> np.ndarray:
    """The noise of H and V that the ray's moments are free of; 0 if it cannot be put back."""
    levels_dbm = np.array([sweep.rays["noise_h_dbm"][ray], sweep.rays["noise_v_dbm"][ray]], float)
    return np.nan_to_num(10 ** (levels_dbm / 10)) if "SNRH" in sweep.fields else np.zeros(2)


def _noise(sweep: Sweep, others: np.ndarray) -> np.ndarray:
    """Of H and V, from other rays: a ray's own estimate may take the sun for noise. NaN if there are none."""
    if TOTAL_POWER in sweep.info.settings:
        levels = [level for ray in others if np.isfinite((level := _level(sweep, ray))[0])]
    else:
        levels = [_subtracted(sweep, ray) for ray in others]
    return np.median(levels, axis=0) if levels else np.full(2, np.nan)


def _level(sweep: Sweep, ray: int) -> np.ndarray:
    """The mean H and V power of the far gates, with the noise put back. NaN unless they are even and incoherent."""
    range_m, nothing = sweep.info.gates.range_m, np.full(2, np.nan)
    far = np.flatnonzero(range_m > max(0, min(FAR_M, range_m[-1] / 2)))
    if len(far) < FEWEST_GATES:
        return nothing
    h, v = _powers(sweep, ray, far)
    stretches = [s for s in np.array_split(np.arange(len(far)), STRETCHES) if np.isfinite(h[s]).mean() >= LEAST_FILLED]
    if len(stretches) < FEWEST_STRETCHES:
        return nothing
    means = np.array([np.nanmean(h[stretch]) for stretch in stretches])
    is_level = np.abs(np.log(means / np.median(means))) < math.log(EVEN_RATIO)
    if is_level.sum() < FEWEST_STRETCHES:
        return nothing
    even = np.concatenate([stretch for stretch, level in zip(stretches, is_level, strict=True) if level])
    even = even[np.isfinite(h[even])]
    for name in ("SQIH", "RHOHV"):
        if name in sweep.fields and (sweep[name][ray, far[even]] > MOST_CORRELATION).mean() > 0.5:
            return nothing
    has_v = np.isfinite(v[even]).mean() >= LEAST_FILLED
    return np.array([h[even].mean(), np.nanmean(v[even]) if has_v else np.nan])


def _powers(sweep: Sweep, ray: int, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of H and V at each gate, from SNRH or else from a reflectivity."""
    noise_h, noise_v = _subtracted(sweep, ray)
    signal_db = np.full(len(gates), np.nan)
    if "SNRH" in sweep.fields:
        signal_db = sweep["SNRH"][ray, gates].astype(float) + 10 * math.log10(noise_h or 1)
    elif name := next((name for name in ("DBTH", "DBZH") if name in sweep.fields), None):
        range_km = sweep.info.gates.range_m[gates] / 1000
        gas_db = typical_gas_db_per_km(sweep.info.radar.wavelength_m) * range_km
        signal_db = sweep[name][ray, gates] - 20 * np.log10(range_km) - gas_db
    zdr_db = sweep["ZDR"][ray, gates] - (sweep.info.radar.zdr_offset_db or 0) if "ZDR" in sweep.fields else np.nan
    return 10 ** (signal_db / 10) + noise_h, 10 ** ((signal_db - zdr_db) / 10) + noise_v
