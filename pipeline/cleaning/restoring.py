"""Making good what the clutter filter takes from the noise and, near zero velocity, from the weather.

The filter is linear, so what it leaves of a Gaussian spectrum is known for every velocity and width. A few rounds
find the spectrum that would leave what was measured, and its missing part is added back.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.regression import basis
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ZERO, f32, log, phase_deg, u64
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
    sums: np.ndarray,
    terms: np.ndarray,
    noise_h: float,
    noise_v: float,
    weather_too: bool,
    white_passed: np.ndarray,
    white_lag: np.ndarray,
    passed: np.ndarray,
    lost_lag: np.ndarray,
) -> np.ndarray:
    """Change filtered sums, in place, into those of weather and noise. Returns the share of each echo that passed.

    With the filtered power P, the noise N and the shares of noise and of weather that pass, the signal is
    S = (P − N × noise share) / weather share. Unless `weather_too`, the weather is taken to pass as noise does.
    The last four arguments are a `Response`. Each round takes all gates, so that the hard part vectorises.
    """
    count = len(terms)
    signal_h, measured = np.empty(count), np.empty(count, np.complex128)
    relative = np.zeros(count, np.complex64)  # the measured lag-one product over the filtered signal
    shares, lags = np.ones(count, np.float32), np.zeros((2, count), np.float32)  # lags are relative likewise
    for k in range(count):
        noise_share = white_passed[terms[k]]
        signal_h[k] = sums[POWER_H, k] / sums[WEIGHT, k] - noise_h * noise_share
        lag = complex(sums[LAG_RE, k], sums[LAG_IM, k]) * (1 / sums[PAIR_WEIGHT, k])
        measured[k] = lag - noise_h * white_lag[terms[k]]
        if signal_h[k] > noise_h:  # a weaker residue shows no spectrum to go by
            relative[k] = measured[k] * (1 / signal_h[k])
            shares[k] = noise_share
            lags[0, k], lags[1, k] = relative[k].real / noise_share, relative[k].imag / noise_share

    for _ in range(_ROUNDS if weather_too else 0):
        widths, phases = _places_in_table(shares, lags)
        for k in range(count):
            if signal_h[k] > noise_h:
                t, i, j = u64(terms[k]), u64(widths[k]), u64(min(int(phases[k]), _PHASES - 1))
                part = phases[k] - f32(j)
                left = (1 - part) * passed[t, i, j] + part * passed[t, i, j + u64(1)]
                lost = (1 - part) * lost_lag[t, i, j] + part * lost_lag[t, i, j + u64(1)]
                shares[k] = max(left, LEAST_PASSED)
                lag = relative[k] + lost * ((1 - shares[k]) / (shares[k] * max(1 - left, _LEAST_LOST)))
                lags[0, k], lags[1, k] = lag.real, lag.imag

    for k in range(count):
        weight, pair_weight, share = sums[WEIGHT, k], sums[PAIR_WEIGHT, k], shares[k]
        if not (weight > 0 and pair_weight > 0):
            shares[k] = 1
            continue
        noise_share = white_passed[terms[k]]
        signal_v = sums[POWER_V, k] / weight - noise_v * noise_share
        lag = signal_h[k] * complex(lags[0, k], lags[1, k]) if signal_h[k] > noise_h else measured[k]
        shares[k] = min(share, noise_share)
        sums[POWER_H, k] = weight * (noise_h + signal_h[k] / share)
        sums[POWER_V, k] = weight * (noise_v + signal_v / share)
        sums[LAG_RE, k] = pair_weight * lag.real
        sums[LAG_IM, k] = pair_weight * lag.imag
        sums[CROSS_RE, k] /= share
        sums[CROSS_IM, k] /= share
    return shares


@inline
def _places_in_table(shares: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of width and phase step, for the Gaussian spectra with the power S = 1/share and these lag-one products R1.

    By pulse pairs (Doviak and Zrnić 1993, chapter 6): the phase step is arg R1, and σ² = 2 ln(S / |R1|).
    The tests against 0 keep NaN from becoming an index.
    """
    widths, phases = np.empty(len(shares), np.float32), np.empty(len(shares), np.float32)
    real, imag = lags[0], lags[1]
    for k in range(len(shares)):
        variance = -log(shares[k] * shares[k] * (real[k] * real[k] + imag[k] * imag[k]))
        place = log(variance * f32(_NARROWEST**-2)) * f32(0.5 / np.log(_WIDTH_RATIO))
        widths[k] = min(np.floor(place + f32(0.5)), f32(len(_SIGMAS) - 1)) if place >= 0 else ZERO
    for k in range(len(shares)):
        turns = phase_deg(imag[k], real[k]) * f32(1 / 360)
        place = (turns - np.floor(turns)) * f32(_PHASES)
        phases[k] = place if place >= 0 else ZERO
    return widths, phases
