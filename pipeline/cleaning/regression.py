"""The polynomial regression filter (Hubbert et al. 2021): subtract the slow trend of each gate's samples."""

from functools import lru_cache

import numpy as np

from pipeline.kernels.jit import kernel, reduction
from pipeline.kernels.vector import f32

MOST_TERMS = 48
ABSURD = 1e14


def clutter_width(rate_deg_s: float, nyquist_m_s: float) -> float:
    """The spectrum width to allow for, as a share of the Nyquist velocity."""
    return min((0.03 + 0.017 * abs(rate_deg_s)) / nyquist_m_s, 0.16)


def order_per_cnr(pulses: float, width: float) -> float:
    """The polynomial's order is this times CNR[dB]^(2/3), rounded up."""
    return pulses * (0.6456 * width - 1.9791 * width**2)


@lru_cache(maxsize=64)
def basis(times: bytes, terms: int) -> np.ndarray:
    """(term, pulse) polynomials that are orthonormal on these int64 times, so gaps and staggering need no care."""
    t = np.frombuffer(times, np.int64)
    vandermonde = np.polynomial.legendre.legvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, terms - 1)
    return np.ascontiguousarray(np.linalg.qr(vandermonde)[0].T, np.float32)


@kernel
def project(samples: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
    """(term, channel, 2 × gate) coefficients."""
    flat = samples.reshape(len(samples), -1)
    out = np.zeros((len(polynomials), flat.shape[1]), np.float32)
    for start in range(0, flat.shape[1], 512):  # a tile's coefficients stay in the first-level cache
        for n in range(len(flat)):
            source = flat[n, start : start + 512]
            for term in range(len(polynomials)):
                target, factor = out[term, start : start + 512], polynomials[term, n]
                for k in range(len(source)):
                    target[k] += factor * source[k]
    return out.reshape(len(polynomials), samples.shape[1], samples.shape[2])


@kernel
def subtract(samples: np.ndarray, polynomials: np.ndarray, coefficients: np.ndarray, terms: np.ndarray) -> None:
    """Remove each gate's first `terms` terms, the same for H and V."""
    used = coefficients[: terms.max()].copy()
    for term in range(len(used)):
        for channel in range(used.shape[1]):
            for k in range(used.shape[2]):
                used[term, channel, k] *= term < terms[k // 2]
    flat, trend = samples.reshape(len(samples), -1), used.reshape(len(used), -1)
    for start in range(0, flat.shape[1], 512):
        for n in range(len(flat)):
            target = flat[n, start : start + 512]
            for term in range(len(trend)):
                source, factor = trend[term, start : start + 512], polynomials[term, n]
                for k in range(len(target)):
                    target[k] -= factor * source[k]


@reduction
def fill_holes(samples: np.ndarray, polynomials: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Put the trend of the other samples where one is missing, so that it neither spreads nor rings.

    Returns (pulse, gate) of each hole.
    """
    pulses, channels = len(samples), samples.shape[1]
    holes, count = np.empty((pulses * len(gates), 2), np.int64), 0
    series, coefficients = np.empty(pulses, np.float32), np.empty(len(polynomials), np.float32)
    for g in gates:
        first = count
        for n in range(pulses):
            size = f32(0)
            for part in range(2 * channels):
                size += abs(samples[n, part // 2, 2 * g + part % 2])
            if not size < ABSURD:
                holes[count, 0], holes[count, 1], count = n, g, count + 1
        for part in range(2 * channels):
            for n in range(pulses):
                series[n] = samples[n, part // 2, 2 * g + part % 2]
            for h in range(first, count):
                series[holes[h, 0]] = 0
            for term in range(len(polynomials)):
                total = f32(0)
                for n in range(pulses):
                    total += polynomials[term, n] * series[n]
                coefficients[term] = total
            for _ in range(1 if count - first == 1 else 8):  # each hole in turn moves onto the fit of all the rest
                for h in range(first, count):
                    n, trend, leverage = holes[h, 0], f32(0), f32(0)
                    for term in range(len(polynomials)):
                        trend += polynomials[term, n] * coefficients[term]
                        leverage += polynomials[term, n] ** 2
                    change = (trend - series[n]) / max(f32(1) - leverage, f32(0.05))
                    series[n] += change
                    for term in range(len(polynomials)):
                        coefficients[term] += polynomials[term, n] * change
            for h in range(first, count):
                samples[holes[h, 0], part // 2, 2 * g + part % 2] = series[holes[h, 0]]
    return holes[:count]


def reopen_holes(samples: np.ndarray, holes: np.ndarray) -> None:
    samples.view(np.complex64)[holes[:, 0], :, holes[:, 1]] = np.nan
