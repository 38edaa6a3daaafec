"""Making good what the clutter filter takes from the noise and, near zero velocity, from the weather.

The filter is linear, so what it leaves of a Gaussian spectrum is known for every velocity and width. A few rounds
find the spectrum that would leave what was measured, and its missing part is added back.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.regression import basis
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import f32, log, phase_deg
from pipeline.model.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT

LEAST_PASSED = 0.25  # no more than 6 dB is ever added
_ROUNDS = 4  # of finding the spectrum; each starts from the last one's answer
_LEAST_LOST = 1e-3  # keeps the lost lag over the lost power finite, far from the notch

# The table of responses. Velocities are interpolated, and the nearest width is taken.
_PHASES = 64  # velocities across the Nyquist interval
_TONES_PER_PHASE = 4  # so that the narrowest spectrum still spans several tones
_NARROWEST = 0.08  # radians a pulse
_WIDTH_RATIO = 1.35  # from one width to the next; the last, 1.6 radians, is nearly white
_SIGMAS = _NARROWEST * _WIDTH_RATIO ** np.arange(11)


class Response(NamedTuple):
    """What the filter does to an input of unit power, by the number of terms removed."""

    white_passed: np.ndarray  # (terms): the power left of white noise
    white_lag: np.ndarray  # (terms): the lag-one product that white noise gains
    passed: np.ndarray  # (terms, width, phase step): the power left of a Gaussian spectrum
    lost_lag: np.ndarray  # (terms, width, phase step): the lag-one product that it loses


@lru_cache(maxsize=64)
def response(pulses: int, terms: int, beta: float) -> Response:
    """For evenly spaced pulses under the window's weights."""
    polynomials = basis(np.arange(pulses).tobytes(), terms)
    weight = (1 - beta) ** np.arange(pulses)[::-1]
    steps = 2 * np.pi * np.fft.fftfreq(max(_TONES_PER_PHASE * _PHASES, 2 * pulses))
    passed, lag = _tone_responses(polynomials, weight / weight.sum(), weight[1:] / weight[1:].sum(), steps)
    # Gaussian spectra are mixtures of tones, so their responses are a circular convolution.
    bells = np.exp(-0.5 * (steps / _SIGMAS[:, None]) ** 2)
    bells = np.fft.fft(bells / bells.sum(axis=1, keepdims=True))
    picked = np.rint(np.arange(_PHASES + 1) * len(steps) / _PHASES).astype(int) % len(steps)

    def mixed(of_tones: np.ndarray) -> np.ndarray:
        return np.fft.ifft(np.fft.fft(of_tones)[:, None] * bells)[..., picked]

    return Response(
        white_passed=passed.mean(axis=1),
        white_lag=lag.mean(axis=1),
        passed=np.ascontiguousarray(mixed(passed).real),
        lost_lag=np.ascontiguousarray(mixed(np.exp(1j * steps) - lag)),
    )


@kernel
def _tone_responses(
    polynomials: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The power and the lag-one product left of the tone exp(j n step), each (terms removed, step)."""
    terms, pulses = polynomials.shape
    passed = np.zeros((terms + 1, len(steps)))
    lag = np.zeros((terms + 1, len(steps)), np.complex128)
    tone = np.empty(pulses, np.complex128)
    for s in range(len(steps)):
        tone[0] = 1
        turn = np.exp(1j * steps[s])
        for n in range(1, pulses):
            tone[n] = tone[n - 1] * turn
        for term in range(terms):
            along = 0j
            for n in range(pulses):
                along += polynomials[term, n] * tone[n]
            for n in range(pulses):
                tone[n] -= polynomials[term, n] * along
                passed[term + 1, s] += weight[n] * (tone[n].real ** 2 + tone[n].imag ** 2)
                if n:
                    lag[term + 1, s] += pair_weight[n - 1] * tone[n] * np.conj(tone[n - 1])
    return passed, lag


@kernel
def restore(
    sums: np.ndarray, terms: np.ndarray, noise_h: float, noise_v: float, weather_too: bool, response: Response
) -> np.ndarray:
    """Change filtered sums, in place, into those of weather and noise. Returns the share of each echo that passed.

    With the filtered power P, the noise N and the shares of noise and of weather that pass, the signal is
    S = (P − N × noise share) / weather share. Unless `weather_too`, the weather is taken to pass as noise does.
    """
    shares = np.ones(len(terms), np.float32)
    for k in range(len(terms)):
        weight = sums[WEIGHT, k]
        pair_weight = sums[PAIR_WEIGHT, k]
        if not (weight > 0 and pair_weight > 0):
            continue
        t = terms[k]
        noise_share = response.white_passed[t]
        signal_h = sums[POWER_H, k] / weight - noise_h * noise_share
        signal_v = sums[POWER_V, k] / weight - noise_v * noise_share
        measured = complex(sums[LAG_RE, k], sums[LAG_IM, k]) / pair_weight - noise_h * response.white_lag[t]
        lag = measured
        share = 1.0
        if signal_h > noise_h:  # a weaker residue shows no spectrum to go by
            share = noise_share
            lag = measured / noise_share
            for _ in range(_ROUNDS if weather_too else 0):
                passed, lost_lag = _look_up(response, t, signal_h / share, lag)
                share = max(passed, LEAST_PASSED)
                lag = measured + signal_h * (1 / share - 1) * lost_lag / max(1 - passed, _LEAST_LOST)
        shares[k] = min(share, noise_share)
        sums[POWER_H, k] = weight * (noise_h + signal_h / share)
        sums[POWER_V, k] = weight * (noise_v + signal_v / share)
        sums[LAG_RE, k] = pair_weight * lag.real
        sums[LAG_IM, k] = pair_weight * lag.imag
        sums[CROSS_RE, k] /= share
        sums[CROSS_IM, k] /= share
    return shares


@inline
def _look_up(response: Response, terms: int, signal: float, lag: complex) -> tuple[float, complex]:
    """The power passed and the lag lost, for the Gaussian spectrum with this power S and lag-one product R1.

    By pulse pairs (Doviak and Zrnić 1993, chapter 6): the phase step is arg R1, and σ² = 2 ln(S / |R1|).
    The tests against 0 keep NaN from becoming an index.
    """
    size = np.sqrt(lag.real**2 + lag.imag**2)
    variance = 2 * log(f32(signal / size))
    width_place = log(f32(max(variance, _NARROWEST**2) / _NARROWEST**2)) / (2 * np.log(_WIDTH_RATIO))
    i = min(int(width_place + 0.5), len(_SIGMAS) - 1) if width_place >= 0 else 0
    phase_place = (phase_deg(f32(lag.imag / size), f32(lag.real / size)) / 360) % 1.0 * _PHASES
    j = min(int(phase_place), _PHASES - 1) if phase_place >= 0 else 0
    part = phase_place - j if phase_place >= 0 else 0.0
    passed = (1 - part) * response.passed[terms, i, j] + part * response.passed[terms, i, j + 1]
    lost_lag = (1 - part) * response.lost_lag[terms, i, j] + part * response.lost_lag[terms, i, j + 1]
    return passed, lost_lag
