"""The Doppler spectra of one dwell, for the Python API and for the page."""

from typing import NamedTuple

import numpy as np

from pipeline.errors import PulsewiseError, UnsupportedError
from pipeline.model.dwell import Dwell
from pipeline.model.radar import Radar
from pipeline.moments.spectra import FEWEST_SAMPLES, even_run, periodogram
from pipeline.schemes.alternating import Alternating
from pipeline.schemes.magnetron import cohered


class Spectra(NamedTuple):
    velocity_m_s: np.ndarray
    nyquist_m_s: float
    power: dict[str, np.ndarray]  # (gate, velocity), by the channel's letter
    noise_dbm: dict[str, float]  # of all bins together, where the calibration has it


def coherent_series(dwell: Dwell) -> Dwell:
    """Evenly spaced, coherent samples of each polarisation."""
    where = "the ray at azimuth {:.1f}° and elevation {:.1f}°".format(*dwell.angles_deg)
    if dwell.radar.prt_scheme == "staggered":
        raise UnsupportedError(f"{where} has a staggered PRT; a spectrum needs evenly spaced pulses")
    series = even_run(dwell)
    if series is not None and series.phased:
        series = cohered(series)
    if series is not None and Alternating.suits(series):
        series = Alternating(series, 1).prepare(series)
    if series is None:
        fewest = FEWEST_SAMPLES * dwell.radar.pulses_per_sample
        raise PulsewiseError(
            f"{where} has no {fewest} evenly spaced pulses in a row; try another, or a larger rays.width_deg"
        )
    return series


def channel_spectra(series: Dwell, radar: Radar) -> Spectra:
    if radar.wavelength_m is None:
        raise PulsewiseError("no velocity axis: the pulses do not state radar.wavelength_m; give it as a setting")
    nyquist_m_s = radar.wavelength_m / (4 * series.prt_s)
    samples = series.samples().view(np.complex64).transpose(1, 2, 0)  # (channel, gate, pulse)
    velocity_m_s, power = periodogram(samples.conj() if radar.flip_velocity else samples, nyquist_m_s)

    noise_dbm = {"H": radar.noise_h_dbm, "V": radar.noise_v_dbm}
    if radar.polarization == "v" and radar.noise_v_dbm is None:
        noise_dbm["V"] = radar.noise_h_dbm  # as which the noise of a lone channel is stated
    channels = "HV" if radar.is_polarimetric else radar.polarization.upper()
    known_dbm = {channel: level_dbm for channel in channels if (level_dbm := noise_dbm[channel]) is not None}
    return Spectra(velocity_m_s, nyquist_m_s, dict(zip(channels, power, strict=True)), known_dbm)
