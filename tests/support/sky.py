"""Pulses of a birdbath scan, and of sweeps through the sun."""

from dataclasses import replace

import numpy as np

from pipeline.model.radar import Gates
from pipeline.theory.sun import seen_place_deg
from tests.support.signals import NOISE, RADAR, START_NS, block, turning, white

SITE = {"latitude_deg": 35.0, "longitude_deg": -97.0}
SUNSET_S = 1950  # after START_NS, the sun sinks through 6° there


def birdbath(bias_db, *, turns=1.0, snr_db=35.0, elevation=90.0, start_s=0, seed=1, **radar):
    """Slow snow with a ripple in azimuth, a melting layer, and receivers that recover until 800 m."""
    rng, azimuth, km = np.random.default_rng(seed), turning(0, 360 * turns, 16), 0.1 * np.arange(1, 49)
    melting = (km > 2) & (km < 2.5)
    zdr_db = bias_db + 0.5 * np.sin(np.radians(azimuth))[:, None] + melting + 1.5 * (km < 0.85)
    rho = np.where(melting, 0.9, 0.997)
    spectrum = np.exp(-((np.fft.fftfreq(len(azimuth)) * 50 - 1) ** 2) / 2)[:, None, None]
    echo = np.fft.ifft(white(rng, len(azimuth), 2, len(km)) * np.sqrt(spectrum / spectrum.mean()), axis=0, norm="ortho")
    echo[:, 1] = (rho * echo[:, 0] + np.sqrt(1 - rho**2) * echo[:, 1]) * 10 ** (-zdr_db / 20)
    iq = (echo * 10 ** (snr_db / 20) * (km < 4) + white(rng, *echo.shape)) * NOISE**0.5
    made = block(iq, azimuth=azimuth, elevation=elevation, radar=RADAR.model_copy(update=radar), first=1000 * start_s)
    return [replace(made, gates=Gates(count=len(km), first_m=100, spacing_m=100))]


def sun_sweeps(
    offsets=(0.3, -0.2),
    zdr_db=0.5,
    *,
    snr_db=12.0,
    start_s=SUNSET_S,
    elevations=(2.4, 3.1, 4.0, 5.1),
    volumes=8,
    direction=1,
    spoke_deg=None,
    shower=False,
    noise_db=(0.0, 0.0),
    rhi=False,
    seed=2,
    **radar,
):
    """Sectors of 20° about the sun. True angles are reported ones plus `offsets`; `noise_db` is over the stated."""
    rng, radar, blocks = np.random.default_rng(seed), RADAR.model_copy(update=SITE | radar), []
    site = (radar.latitude_deg, radar.longitude_deg)
    middle_deg = np.round(seen_place_deg(START_NS * 1e-9 + start_s + 75 * volumes, *site))
    for volume in range(volumes):
        for number, fixed_deg in enumerate(elevations):
            first_s = start_s + 150 * volume + 20 * number
            sun_azimuth, sun_elevation = seen_place_deg(START_NS * 1e-9 + first_s, *site)
            scanned = direction * turning(-10, 10, 32)
            azimuth, elevation = middle_deg[0] + scanned, np.full(len(scanned), fixed_deg)
            if rhi:
                azimuth, elevation = middle_deg[0] + elevation, middle_deg[1] + scanned
            across = ((azimuth + offsets[0] - sun_azimuth + 180) % 360 - 180) * np.cos(np.radians(elevation))
            away = np.hypot(across, elevation + offsets[1] - sun_elevation) / np.hypot(radar.beam_width_deg, 0.35)
            power = 10 ** ((snr_db - 12.04 * away[:, None] ** 2 - [0, zdr_db]) / 10) + 10 ** (np.array(noise_db) / 10)
            if spoke_deg is not None:
                power += 10 ** ((14 - 12.04 * (scanned[:, None] - spoke_deg) ** 2 - [0, 12]) / 10)
            iq = white(rng, len(azimuth), 2, 128) * np.sqrt(power)[:, :, None]
            if shower:
                iq[:, :, 70:82] += 30 * np.exp(1j * np.arange(len(azimuth)))[:, None, None] * [[1], [0.7]]
            angles = {"azimuth": azimuth, "elevation": elevation, "sweep": number, "volume": volume}
            made = block(iq[:, : radar.channels] * NOISE**0.5, radar=radar, first=1000 * first_s, **angles)
            blocks.append(replace(made, gates=Gates(count=128, first_m=1000, spacing_m=1000)))
    return blocks
