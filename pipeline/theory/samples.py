"""Independent samples, and the standard deviations that follow from them.

The three square-law formulas use only arithmetic and float32 constants, so the stage can compile them as they are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.theory.receivers import Law, detected_correlation, exponent, relative_sd

_DB = np.float32(10 / np.log(10))
_DEGREES = np.float32(180 / np.pi)
_ONE = np.float32(1)
_TWO = np.float32(2)

Values = Any  # a number or an array


def dbz_sd_db(signal_share: Values, noise_share: Values, snr: Values) -> Values:
    """4.343 √(C + W (1+2s)/s²), with C = 1/N_I, W = Σw²/N_R, and s the SNR as a ratio.

    The SD of DBZH in dB, for the square law. C is `signal_share` and W is `noise_share`. First-order theory for
    Gaussian signals; simulation gives 0.97 to 1.09 times it from 5 to 30 dB of SNR.
    """
    inverse = _ONE / snr
    return _DB * np.sqrt(signal_share + noise_share * inverse * (_TWO + inverse))


def zdr_sd_db(signal_share: Values, noise_share: Values, snr_h: Values, snr_v: Values, rhohv: Values) -> Values:
    """4.343 √(2(1−ρhv²) C + W ((1+2s_h)/s_h² + (1+2s_v)/s_v²)).

    The SD of ZDR in dB, for the square law, with C, W and s as in `dbz_sd_db`. First-order theory for Gaussian signals;
    simulation gives 0.97 to 1.09 times it from 5 to 30 dB of SNR.
    """
    h, v = _ONE / snr_h, _ONE / snr_v
    return _DB * np.sqrt(_TWO * (_ONE - rhohv * rhohv) * signal_share + noise_share * (h * (_TWO + h) + v * (_TWO + v)))


def phidp_sd_deg(signal_share: Values, noise_share: Values, snr_h: Values, snr_v: Values, rhohv: Values) -> Values:
    """√(((1−ρhv²) C + W (1+s_h+s_v)/(s_h s_v)) / (2ρhv²)), in degrees.

    The SD of PHIDP, with C, W and s as in `dbz_sd_db`. First-order theory for Gaussian signals; simulation gives 0.97
    to 1.09 times it from 5 to 30 dB of SNR.
    """
    h, v = _ONE / snr_h, _ONE / snr_v
    square = rhohv * rhohv
    return _DEGREES * np.sqrt(((_ONE - square) * signal_share + noise_share * (h * v + h + v)) / (_TWO * square))


def law_sd_db(
    law: Law,
    share: Callable[[Values], Values],
    noise_share: Values,
    snr_h: Values,
    snr_v: Values = None,
    rhohv: Values = None,
) -> Values:
    """The SD of DBZH under any law or, given the V channel, of ZDR. For the square law it equals the formulas above.

    `share(k)` is 1/N_I of two series whose voltage correlation is k times the signal's.

    In dB: 4.343 × `relative_sd` × √V. With k = s/(1+s) for an SNR s as a ratio, and W = `noise_share`, one channel has
    V = (share(k) + W (1 − `detected_correlation`(k)))/k². ZDR has V_h + V_v − 2 share(ρhv √(k_h k_v))/(k_h k_v). This
    is first-order theory.
    """

    def variance(snr: Values) -> tuple[Values, Values]:
        signal = snr / (1 + snr)
        return (share(signal) + noise_share * (1 - detected_correlation(signal, law))) / signal**2, signal

    total, signal_h = variance(snr_h)
    if snr_v is not None:
        other, signal_v = variance(snr_v)
        total = np.maximum(total + other - 2 * share(rhohv * np.sqrt(signal_h * signal_v)) / (signal_h * signal_v), 0)
    return _DB * relative_sd(law) * np.sqrt(total)


def spread(*, width_m_s: Values, prt_s: float, wavelength_m: float) -> Values:
    """−ln ρ at lag one. At lag m the signal's correlation is exp(−spread × m²) = exp(−8 (π σv m T/λ)²).

    A pure number, for a Gaussian spectrum of width σv, the pulse period T and the wavelength λ.
    """
    return 8 * (np.pi * width_m_s * prt_s / wavelength_m) ** 2


def range_lags(
    *, range_gates: int, gate_spacing_m: float, pulse_width_s: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The voltage correlations 1 − lag/pulse length within a cell, and the share of pairs of gates that has each.

    An unknown pulse is taken to be no longer than a gate.

    Both arrays run over the lags 0, 1, … in gates. The pulse is rectangular, of length cτ/2. After Sirmans and Doviak
    (1973).
    """
    length = max(LIGHT_SPEED_M_S * (pulse_width_s or 0) / 2 / gate_spacing_m, 1)
    lags = np.arange(min(range_gates, int(np.ceil(length))))
    directions = np.where(lags == 0, 1, 2)  # every lag but 0 occurs forwards and backwards
    return 1 - lags / length, directions * (range_gates - lags) / range_gates**2


def cell_correlation(time_correlation: ArrayLike, in_range: tuple[np.ndarray, np.ndarray], law: Law) -> np.ndarray:
    """The mean detected correlation over a cell's pairs of gates, at these voltage correlations in time.

    Σ share × `detected_correlation`(ρ in time × ρ in range) over the lags of `in_range`, which `range_lags` gives. The
    result has the shape of `time_correlation`.
    """
    correlations, shares = in_range
    if exponent(law) == 1:
        return np.square(time_correlation) * (correlations**2 @ shares)
    return detected_correlation(np.multiply.outer(time_correlation, correlations), law) @ shares


def independent_samples(
    weights: ArrayLike,
    *,
    width_m_s: float,
    prt_s: float,
    wavelength_m: float,
    law: Law = "square",
    range_gates: int = 1,
    gate_spacing_m: float = 1e9,
    pulse_width_s: float | None = None,
    coherence: float = 1.0,
) -> float:
    """N_I, from 1/N_I = Σ_j Σ_k w_j w_k × detected correlation(j−k), over pulses and gates.

    A lost pulse is a weight of 0. `coherence` scales every voltage correlation, as `law_sd_db` needs.

    The result is a count. The weights, one a pulse, may have any sum. After Sirmans and Doviak (1973).
    """
    w = np.asarray(weights, float) / np.sum(weights)
    overlap = np.fft.irfft(np.abs(np.fft.rfft(w, 2 * len(w))) ** 2)[: len(w)]
    overlap[1:] *= 2
    in_time = np.exp(-spread(width_m_s=width_m_s, prt_s=prt_s, wavelength_m=wavelength_m) * np.arange(len(w)) ** 2)
    in_range = range_lags(range_gates=range_gates, gate_spacing_m=gate_spacing_m, pulse_width_s=pulse_width_s)
    return float(1 / (overlap @ cell_correlation(coherence * in_time, in_range, law)))
