"""Parting two overlaid trips by their phase code (Sachidananda and Zrnić 1999; for random phase, Siggia 1983).

Samples that are cohered to the strong trip show it as one peak, while the code spreads the weak trip over the whole
spectrum. A wide notch removes the peak. What is left, cohered to the weak trip, gives that one's velocity.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads a subpackage when it is first used

from pipeline.kernels.jit import kernel, reduction
from pipeline.model.sums import Noise

SZ_REPLICAS = 8  # into which SZ(8/64) splits a neighbouring trip
PHASE_NOISE = 1e-4  # of the strong trip's power passes any notch: a jitter of 0.6°
LEAST_CORRELATION = 0.05  # at lag one; less would stand for a width beyond any weather
_TINY = np.float32(1e-30)

# A replica's magnitude after the notch, by its distance from the true line, and the matrix that undoes that.
_SIDE_BANDS = abs(np.cos(np.pi * np.subtract.outer(np.arange(SZ_REPLICAS), np.arange(SZ_REPLICAS)) / SZ_REPLICAS))
_DECONVOLUTION = np.linalg.inv(_SIDE_BANDS).astype(np.float32)


class Echoes(NamedTuple):
    """One trip at each of some gates, without noise."""

    power_h: np.ndarray
    power_v: np.ndarray
    cross: np.ndarray  # the mean of v conj h
    phase: np.ndarray  # of R1, in radians
    correlation: np.ndarray  # |R1| over the power


class Parted(NamedTuple):
    strong: Echoes
    weak: Echoes
    strong_lags: np.ndarray  # (2, gate): |R1| and |R2| over the power, for pooling along range
    weak_lag: np.ndarray  # R1 over the power of what was left and cohered again, likewise


def part(samples: np.ndarray, to_weak: np.ndarray, kept_share: np.ndarray, noise: Noise, *, is_sz: bool) -> Parted:
    """`samples` are (gate, channel, pulse), cohered to each gate's strong trip; times `to_weak` (gate, pulse) they
    would be cohered to its weak one. The notch leaves `kept_share` of each gate's spectrum.
    """
    pulses = samples.shape[-1]
    window = np.sin(np.pi * (np.arange(pulses, dtype=np.float32) + 0.5) / pulses) ** 2
    window /= np.sqrt(np.mean(window**2))
    samples = np.ascontiguousarray(samples)
    power = np.maximum(_power(samples), _TINY)
    lag_1, lag_2 = _lag(samples, 1), _lag(samples, 2)

    spectrum = scipy.fft.fft(samples * window, norm="ortho")
    opposite = (np.angle(lag_1) / (2 * np.pi) + 0.5) * pulses  # the bin farthest from the strong trip's peak
    kept_bins = np.rint(kept_share * pulses).astype(np.int32)
    first_kept = np.ceil(opposite - kept_bins / 2).astype(np.int32)
    left = _notched(spectrum, first_kept, kept_bins)
    share = (kept_bins / pulses).astype(np.float32)

    weak_h, weak_v = _power(left) / share - noise.h, _power(left, -1) / share - noise.v
    weak_cross = _cross(left) / share
    strong_h = _power(spectrum) - noise.h - weak_h
    strong_v = _power(spectrum, -1) - noise.v - weak_v
    strong = Echoes(strong_h, strong_v, _cross(spectrum) - weak_cross, np.angle(lag_1), _by_ratio(lag_1, lag_2))

    again = scipy.fft.ifft(left[:, :1], norm="ortho") * to_weak[:, None]
    weak_lag = _lag(again, 1)
    correlation = _deconvolved(again, window) if is_sz else _by_ratio(weak_lag, _lag(again, 2))
    weak = Echoes(weak_h, weak_v, weak_cross, np.angle(weak_lag), correlation)
    return Parted(strong, weak, abs(np.array([lag_1, lag_2])) / power, weak_lag / np.maximum(_power(again), _TINY))


def leak(pooled_lags: np.ndarray, kept_share: np.ndarray) -> np.ndarray:
    """The share of a strong trip's power that passes the notch and poses as a weak one.

    L = erfc((1−f) v_a/(√2 σv))/f, with the width from |R1|/|R2|.
    """
    spread = -np.log(_by_ratio(*pooled_lags))  # (π σv/v_a)²/2
    return np.asarray(
        scipy.special.erfc((1 - kept_share) * np.pi / (2 * np.sqrt(np.maximum(spread, 1e-6)))) / kept_share
    )


@kernel
def _notched(spectrum: np.ndarray, first_kept: np.ndarray, kept_bins: np.ndarray) -> np.ndarray:
    left = np.zeros_like(spectrum)
    bins = spectrum.shape[2]
    for g in range(len(spectrum)):
        for k in range(first_kept[g], first_kept[g] + kept_bins[g]):
            place = k % bins
            for channel in range(spectrum.shape[1]):
                left[g, channel, place] = spectrum[g, channel, place]
    return left


@reduction
def _products(series: np.ndarray, later: int, earlier: int, lag: int) -> np.ndarray:
    """For each gate of (gate, channel, pulse), the mean of `later`[n + lag] conj `earlier`[n]."""
    pairs = series.shape[2] - lag
    out = np.empty(len(series), np.complex64)
    for g in range(len(series)):
        a, b = series[g, later][lag:], series[g, earlier]
        real = imag = np.float32(0)
        for n in range(pairs):
            real += a[n].real * b[n].real + a[n].imag * b[n].imag
            imag += a[n].imag * b[n].real - a[n].real * b[n].imag
        out[g] = complex(real, imag) / pairs
    return out


def _power(series: np.ndarray, channel: int = 0) -> np.ndarray:
    return _products(series, channel, channel, 0).real


def _cross(series: np.ndarray) -> np.ndarray:
    return _products(series, -1, 0, 0)


def _lag(series: np.ndarray, lag: int) -> np.ndarray:
    return _products(series, 0, 0, lag)


def _by_ratio(lag_1: np.ndarray, lag_2: np.ndarray) -> np.ndarray:
    """The correlation at lag one of a Gaussian spectrum, (|R2|/|R1|)^(1/3), to which other trips add nothing."""
    return np.asarray(np.clip(np.cbrt(abs(lag_2) / np.maximum(abs(lag_1), _TINY)), LEAST_CORRELATION, 1))


def _deconvolved(series: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The correlation at lag one of an SZ trip next to the strong one, freed of the side bands that the notch made."""
    pulses = len(window)
    magnitudes = abs(scipy.fft.fft(series)).reshape(len(series), SZ_REPLICAS, -1)
    powers = np.maximum(_DECONVOLUTION @ magnitudes, 0).reshape(len(series), pulses) ** 2
    turns = np.exp(2j * np.pi * np.arange(pulses) / pulses).astype(np.complex64)
    of_window = np.mean(window * np.roll(window, 1))
    correlation = abs((powers * turns).sum(axis=1)) / np.maximum(powers.sum(axis=1), _TINY) / of_window
    return np.asarray(np.clip(correlation, LEAST_CORRELATION, 1))
