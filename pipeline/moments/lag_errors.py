"""The variances of estimates from lag products, to first order, for Gaussian signals and spectra.

For weights with the overlap O(l) = Σ w[n] w[n+l], and c(m) = ρ(m) plus the noise at m = 0, all follow from
T(p) = Σ O(l) c(l+p) c(l−p): the real parts of R_a and R_b have the covariance (T((a−b)/2) + T((a+b)/2))/2, and the
imaginary parts the difference. With ρ(m) = exp(−s m²), the signal's part of T(p) is C exp(−2 s p²).
"""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import inline
from pipeline.kernels.vector import ONE, exp, f32

_HALF, _TWO = f32(0.5), f32(2)


class Sampling(NamedTuple):
    """Of one gate."""

    spread: float  # s
    signal_share: float  # C = 1/N_I
    edge_share: float  # C less its like at half a pulse's offset: what the window's sharp ends add
    noise_share: float  # W = Σ w²/N_R
    overlap_step: float  # 1 − O(1)/O(0); over three lags the overlap is taken to fall evenly
    noise_h: float  # 1/SNR
    noise_v: float


@inline
def _noise_terms(x: Sampling, growth: float) -> tuple[float, float, float, float]:
    """The noise's part of T(0) to T(3). `growth` is exp(2s)."""
    linear = _TWO * x.noise_share * x.noise_h
    two = ONE / (growth * growth)  # ρ(2)
    four = (two * two) * (two * two)
    six = four * four * two
    step = x.overlap_step
    return (
        linear * (ONE + _HALF * x.noise_h),
        linear * (ONE - step) * two,
        linear * (ONE - _TWO * step) * four,
        linear * (ONE - f32(3) * step) * six,
    )


@inline
def phase_variance(x: Sampling) -> float:
    """Of arg R1, in radians²: (T(0) − T(1)) / (2 ρ(1)²)."""
    growth = exp(_TWO * x.spread)
    t0, t1, _, _ = _noise_terms(x, growth)
    return _HALF * (x.signal_share * (growth - ONE) + (t0 - t1) * growth)


@inline
def spread_variance_01(x: Sampling) -> float:
    """Of ln(S/|R1|). The signal's part, 3/2 + exp(2s)/2 − 2 exp(s/2), is put in a form that float32 can take."""
    root = exp(_HALF * x.spread)
    growth = (root * root) * (root * root)
    t0, t1, _, _ = _noise_terms(x, growth)
    signal = _HALF * (root - ONE) ** 2 * (root * root + _TWO * root + f32(3))
    noise = t0 + _HALF * (t0 + t1) * growth - _TWO * x.noise_share * x.noise_h * (_TWO - x.overlap_step)
    return x.signal_share * signal + _TWO * x.edge_share * root + noise


@inline
def spread_variance_13(x: Sampling) -> float:
    """Of ln(|R1|/|R3|)/8. For narrow spectra the signal's part is 48 s² exp(8.5 s), to 2%."""
    growth = exp(_TWO * x.spread)
    t0, t1, t2, t3 = _noise_terms(x, growth)
    fourth = (growth * growth) * (growth * growth)
    signal = f32(48) * x.spread * x.spread * fourth * (ONE + _HALF * x.spread)
    noise = growth * (_HALF * (t0 + t1) + _HALF * (t0 + t3) * fourth * fourth - (t1 + t2) * fourth)
    return (x.signal_share * signal + noise) / f32(64)


@inline
def root_sd(mean: float, variance: float) -> float:
    """The SD of √max(x, 0) for a normal x: a fit to 10% that ends in the first-order √variance / (2 √mean)."""
    sd = np.sqrt(variance)
    offset = mean - f32(0.6) * sd
    return np.sqrt(variance / (f32(4) * np.sqrt(offset * offset + f32(0.9) * variance)))


@inline
def rhohv_variance(x: Sampling, rhohv: float, by_lag_one: bool) -> float:
    """(1−ρhv²)² C/2 + W ((1−ρhv²)(1/s_h + 1/s_v)/2 + ρhv² (1/s_h² + 1/s_v²)/4 + 1/(2 s_h s_v)).

    From lag-one products, the terms of noise with noise are halved, but are relative to the weaker |R1|.
    """
    h, v, square = x.noise_h, x.noise_v, rhohv * rhohv
    rest = ONE - square
    growth = exp(_TWO * x.spread) if by_lag_one else ONE
    noise_alone = (_HALF * square * (h * h + v * v) + h * v) * (_HALF * growth if by_lag_one else ONE)
    return _HALF * (rest * rest * x.signal_share + x.noise_share * (rest * (h + v) + noise_alone))


@inline
def alternating_phidp_variance(x: Sampling, rhohv: float) -> float:
    """Of arg X − (arg R1)/2, in radians², where V lags H by half a sample."""
    root = exp(_HALF * x.spread)
    growth = (root * root) * (root * root)
    h, v = x.noise_h, x.noise_v
    loss = root / (rhohv * rhohv)  # 1/|ρ|² of H with the V after it
    of_cross = _HALF * (x.signal_share * (loss - ONE) + x.noise_share * (h + v + h * v) * loss)
    shared_signal = (x.signal_share - f32(1.5) * x.edge_share) * (root * root - ONE) * np.sqrt(np.sqrt(root))
    shared_noise = x.noise_share * h * (growth - ONE) / (root * root)
    return of_cross + f32(0.25) * phase_variance(x) - _HALF * (shared_signal + shared_noise)
