"""Doppler spectra of the ray nearest a direction."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import PulsewiseError, UsageError
from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.scan.sweeps import SweepStart
from pipeline.settings.schema import Settings
from pulsewise.api.arguments import Files, SettingsLike, as_settings
from pulsewise.api.pulses import read_pulses
from pulsewise.ray_spectra import channel_spectra, coherent_series
from pulsewise.survey import scan_events

log = logging.getLogger(__name__)

FAR_DEG = 2.0  # about two beam widths: such a ray shows other echoes than those asked for
AZIMUTH_SHARE = 1e-3  # of a difference in azimuth, added to the distance: it tells the rays of a birdbath scan apart


def spectra(
    source: Files | PulseBlock | Iterable[PulseBlock],
    *,
    azimuth_deg: float,
    elevation_deg: float,
    sweep: int | None = None,
    settings: SettingsLike = None,
) -> xr.Dataset:
    """`SPECTRUM_H` and `SPECTRUM_V` over (range, velocity), for the ray nearest a direction in files or blocks.

    Each is a Hann-windowed periodogram in the samples' unit of I² + Q², so its sum over velocity is the mean power,
    noise included. Range is in metres. Velocity is in m/s, rises, and is positive away. Nothing is filtered or
    calibrated. A radar with one channel gives one spectrum. The coordinates `azimuth`, `elevation` and `time` say
    which ray was taken; `sweep`, counted from 0, limits the search to one sweep. Raises PulsewiseError for staggered
    PRT, and if the wavelength is unknown.
    """
    items: Any = iter([source] if isinstance(source, str | PathLike | PulseBlock) else source)
    first = list(itertools.islice(items, 1))
    items = itertools.chain(first, items)
    blocks = items if first and isinstance(first[0], PulseBlock) else read_pulses(items, settings=settings)
    return spectra_of(blocks, as_settings(settings), azimuth_deg, elevation_deg, sweep)


def spectra_of(
    blocks: Iterable[PulseBlock],
    settings: Settings,
    azimuth_deg: float | None,
    elevation_deg: float | None,
    sweep: int | None,
) -> xr.Dataset:
    """An angle of None suits every ray."""
    for name, angle_deg in (("azimuth", azimuth_deg), ("elevation", elevation_deg)):
        if angle_deg is not None and not (isinstance(angle_deg, Real) and math.isfinite(angle_deg)):
            raise UsageError(f"the {name} must be a finite number of degrees, not {angle_deg!r}")
    number, dwell = _nearest_ray(blocks, settings, azimuth_deg, elevation_deg, sweep)
    if (off_deg := _distance_deg(dwell, azimuth_deg, elevation_deg)) > FAR_DEG:
        log.warning("the nearest ray is %.1f° away, at azimuth %.1f° and elevation %.1f°", off_deg, *dwell.angles_deg)
    return _dataset(coherent_series(dwell), number, settings)


def _nearest_ray(
    blocks: Iterable[PulseBlock],
    settings: Settings,
    azimuth_deg: float | None,
    elevation_deg: float | None,
    sweep: int | None,
) -> tuple[int, Dwell]:
    """With its sweep's number. Only the best so far is held, so a source may be of any length."""
    nearest, least_deg, number = None, math.inf, -1
    for event in scan_events(blocks, settings, Counter()):
        if isinstance(event, SweepStart):
            number += 1
            if sweep is not None and number > sweep:
                break
        elif isinstance(event, Dwell) and sweep in (None, number):
            off_deg = _distance_deg(event, azimuth_deg, elevation_deg)
            if off_deg < least_deg:
                nearest, least_deg = (number, event), off_deg
    if nearest is not None:
        return nearest
    if sweep is not None and number >= 0:
        raise UsageError(f"the pulses have no sweep {sweep}; `pulsewise info` lists them")
    raise PulsewiseError("the pulses form no ray")


def _distance_deg(dwell: Dwell, azimuth_deg: float | None, elevation_deg: float | None) -> float:
    """Along a great circle, by the haversine formula."""
    turn_deg = 0.0 if azimuth_deg is None else (azimuth_deg - dwell.angles_deg[0] + 180) % 360 - 180
    own = math.radians(dwell.angles_deg[1])
    wanted = own if elevation_deg is None else math.radians(elevation_deg)
    across = math.cos(own) * math.cos(wanted) * math.sin(math.radians(turn_deg) / 2) ** 2
    haversine = min(max(math.sin((wanted - own) / 2) ** 2 + across, 0), 1)
    return math.degrees(2 * math.asin(math.sqrt(haversine))) + AZIMUTH_SHARE * abs(turn_deg)


def _dataset(series: Dwell, sweep: int, settings: Settings) -> xr.Dataset:
    radar = series.radar.overridden(settings.radar, settings.calibration)
    velocity_m_s, nyquist_m_s, power, noise_dbm = channel_spectra(series, radar)
    fields = {}
    for channel, values in power.items():
        words: dict[str, Any] = {"long_name": f"Power in each velocity bin, {channel} channel", "units": "1"}
        if channel in noise_dbm:
            words["noise_dbm"] = noise_dbm[channel]
        fields[f"SPECTRUM_{channel}"] = (("range", "velocity"), values, words)
    coordinates = {
        "range": ("range", series.gates.range_m, {"long_name": "Range to the centre of the gate", "units": "m"}),
        "velocity": ("velocity", velocity_m_s, {"long_name": "Radial velocity, positive away", "units": "m/s"}),
        "azimuth": ((), series.angles_deg[0], {"units": "degrees"}),
        "elevation": ((), series.angles_deg[1], {"units": "degrees"}),
        "time": np.datetime64(series.first_ns, "ns"),
    }
    about: dict[str, Any] = {"sweep": sweep, "prt_s": series.prt_s, "nyquist_m_s": nyquist_m_s, "window": "hann"}
    if radar.name:
        about["instrument_name"] = radar.name
    return xr.Dataset(fields, coordinates, about)
