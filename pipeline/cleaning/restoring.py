"""Making good what the clutter filter takes from the noise and, near zero velocity, from the weather.

The filter is linear, so what it leaves of a Gaussian spectrum is known for every velocity and width. A few rounds
find the spectrum that would leave what was measured, and its missing part is added back.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.regression import basis
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32, log, phase_deg
from pipeline.model.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT

LEAST_KEPT = 0.25  # no more than 6 dB is ever added
_PHASES = 64
_SIGMAS = 0.08 * 1.35 ** np.arange(11)  # spectrum widths, in radians a pulse


class Response(NamedTuple):
    """By number of terms removed. Each pair is the power that is kept, and the lag-one product that is lost."""

    white_kept: np.ndarray  # (terms)
    white_lag: np.ndarray
    kept: np.ndarray  # (terms, width, phase step)
    lost_lag: np.ndarray


@lru_cache(maxsize=64)
def response(pulses: int, terms: int, beta: float) -> Response:
    """For evenly spaced pulses under the window's weights."""
    polynomials = basis(np.arange(pulses).tobytes(), terms)
    weight = (1 - beta) ** np.arange(pulses)[::-1]
    steps = 2 * np.pi * np.fft.fftfreq(max(4 * _PHASES, 2 * pulses))
    kept, lag = _tone_responses(polynomials, weight / weight.sum(), weight[1:] / weight[1:].sum(), steps)
    # Gaussian spectra are mixtures of tones, so their responses are a circular convolution.
    bells = np.exp(-0.5 * (steps / _SIGMAS[:, None]) ** 2)
    bells = np.fft.fft(bells / bells.sum(axis=1, keepdims=True))
    picked = np.rint(np.arange(_PHASES + 1) * len(steps) / _PHASES).astype(int) % len(steps)
    mixed_kept, mixed_lag = (
        np.fft.ifft(np.fft.fft(r)[:, None] * bells)[..., picked] for r in (kept, np.exp(1j * steps) - lag)
    )
    return Response(
        kept.mean(axis=1), lag.mean(axis=1), np.ascontiguousarray(mixed_kept.real), np.ascontiguousarray(mixed_lag)
    )


@kernel
def _tone_responses(
    polynomials: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    terms, pulses = polynomials.shape
    kept, lag = np.zeros((terms + 1, len(steps))), np.zeros((terms + 1, len(steps)), np.complex128)
    tone = np.empty(pulses, np.complex128)
    for s in range(len(steps)):
        tone[0], turn = 1, np.exp(1j * steps[s])
        for n in range(1, pulses):
            tone[n] = tone[n - 1] * turn
        for term in range(terms):
            along = 0j
            for n in range(pulses):
                along += polynomials[term, n] * tone[n]
            for n in range(pulses):
                tone[n] -= polynomials[term, n] * along
                kept[term + 1, s] += weight[n] * (tone[n].real ** 2 + tone[n].imag ** 2)
                if n:
                    lag[term + 1, s] += pair_weight[n - 1] * tone[n] * np.conj(tone[n - 1])
    return kept, lag


@kernel
def restore(
    sums: np.ndarray, terms: np.ndarray, noise_h: float, noise_v: float, weather_too: bool, response: Response
) -> np.ndarray:
    """Change filtered sums into those of weather and noise alone. Returns the share of each echo that was kept."""
    shares = np.ones(len(terms), np.float32)
    for k in range(len(terms)):
        weight, pairs, t = sums[WEIGHT, k], sums[PAIR_WEIGHT, k], terms[k]
        if not (weight > 0 and pairs > 0):
            continue
        kept = response.white_kept[t]
        signal_h, signal_v = sums[POWER_H, k] / weight - noise_h * kept, sums[POWER_V, k] / weight - noise_v * kept
        measured = complex(sums[LAG_RE, k], sums[LAG_IM, k]) / pairs - noise_h * response.white_lag[t]
        lag, share = measured, 1.0
        if signal_h > noise_h:  # a weaker residue shows no spectrum to go by
            share, lag = kept, measured / kept
            for _ in range(4 if weather_too else 0):
                size = np.sqrt(lag.real**2 + lag.imag**2)
                spread = log(f32(signal_h / share / size))
                place = log(f32(max(2 * spread, _SIGMAS[0] ** 2) / _SIGMAS[0] ** 2)) / (2 * np.log(1.35))
                i = min(int(place + 0.5), len(_SIGMAS) - 1) if place >= 0 else 0
                position = (phase_deg(f32(lag.imag / size), f32(lag.real / size)) / 360) % 1.0 * _PHASES
                j = min(int(position), _PHASES - 1) if position >= 0 else 0
                part = position - j if position >= 0 else 0.0
                model = (1 - part) * response.kept[t, i, j] + part * response.kept[t, i, j + 1]
                lost = (1 - part) * response.lost_lag[t, i, j] + part * response.lost_lag[t, i, j + 1]
                share = max(model, LEAST_KEPT)
                lag = measured + signal_h * (1 / share - 1) * lost / max(1 - model, 1e-3)
        shares[k] = min(share, kept)
        sums[POWER_H, k], sums[POWER_V, k] = (
            weight * (noise_h + signal_h / share),
            weight * (noise_v + signal_v / share),
        )
        sums[LAG_RE, k], sums[LAG_IM, k] = pairs * lag.real, pairs * lag.imag
        sums[CROSS_RE, k] /= share
        sums[CROSS_IM, k] /= share
    return shares
