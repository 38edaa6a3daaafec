"""The polynomial regression filter (Hubbert et al. 2021): subtract the slow trend of each gate's samples."""

import math
from functools import lru_cache

import numpy as np

from pipeline.kernels.jit import kernel, reduction
from pipeline.kernels.vector import f32

MOST_TERMS = 48  # bounds the work for long dwells
ABSURD = 1e14  # no receiver gives such a sample, and sums of its square would soon overflow

# The clutter's spectrum width: that of a still antenna, and what scanning adds.
STILL_WIDTH_M_S = 0.03
WIDTH_M_S_PER_DEG_S = 0.017
MOST_WIDTH = 0.16  # of the Nyquist velocity; here the fit below has its top
# The empirical fit of the order to width and CNR, in `order_per_cnr`.
ORDER_LINEAR = 0.6456
ORDER_QUADRATIC = 1.9791
CNR_EXPONENT = 2 / 3

_HOLE_ROUNDS = 8  # several holes in one gate pull on each other, so they are fitted in turn
_LEAST_FREEDOM = 0.05  # of 1 − leverage, which nears 0 at a dwell's ends and would make the step huge
_PULSE, _GATE = range(2)  # the columns of a list of holes
_TILE = 512  # values whose coefficients stay in the first-level cache


def clutter_width(rate_deg_s: float, nyquist_m_s: float) -> float:
    """The spectrum width to allow for, as a share of the Nyquist velocity: w = (0.03 + 0.017 |rate|) / Nyquist."""
    return min((STILL_WIDTH_M_S + WIDTH_M_S_PER_DEG_S * abs(rate_deg_s)) / nyquist_m_s, MOST_WIDTH)


def order_per_cnr(pulses: float, width: float) -> float:
    """M (0.6456 w − 1.9791 w²), for M pulses and the width w of `clutter_width`."""
    return pulses * (ORDER_LINEAR * width - ORDER_QUADRATIC * width**2)


def terms_for(per_cnr: float, cnr_db: float) -> int:
    """The polynomial's order is ceil(`order_per_cnr` × CNR[dB]^(2/3)), and it has one term more."""
    return math.ceil(per_cnr * cnr_db**CNR_EXPONENT) + 1


@lru_cache(maxsize=64)
def basis(times: bytes, terms: int) -> np.ndarray:
    """(term, pulse) polynomials that are orthonormal on these int64 times, so gaps and staggering need no care."""
    t = np.frombuffer(times, np.int64)
    vandermonde = np.polynomial.legendre.legvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, terms - 1)
    return np.ascontiguousarray(np.linalg.qr(vandermonde)[0].T, np.float32)


@kernel
def project(samples: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
    """(term, channel, 2 × gate) coefficients: c[k] = Σ p[k, n] x[n] over the pulses n."""
    flat = samples.reshape(len(samples), -1)
    out = np.zeros((len(polynomials), flat.shape[1]), np.float32)
    for start in range(0, flat.shape[1], _TILE):
        for n in range(len(flat)):
            source = flat[n, start : start + _TILE]
            for term in range(len(polynomials)):
                target = out[term, start : start + _TILE]
                factor = polynomials[term, n]
                for k in range(len(source)):
                    target[k] += factor * source[k]
    return out.reshape(len(polynomials), samples.shape[1], samples.shape[2])


@kernel
def subtract(samples: np.ndarray, polynomials: np.ndarray, coefficients: np.ndarray, terms: np.ndarray) -> None:
    """x[n] −= Σ c[k] p[k, n] over each gate's first `terms` terms, as many for H as for V. In place."""
    used = coefficients[: terms.max()].copy()
    for term in range(len(used)):
        for channel in range(used.shape[1]):
            for k in range(used.shape[2]):
                used[term, channel, k] *= term < terms[k // 2]  # a boolean factor, so that the loop can vectorise
    flat = samples.reshape(len(samples), -1)
    trend = used.reshape(len(used), -1)
    for start in range(0, flat.shape[1], _TILE):
        for n in range(len(flat)):
            target = flat[n, start : start + _TILE]
            for term in range(len(trend)):
                source = trend[term, start : start + _TILE]
                factor = polynomials[term, n]
                for k in range(len(target)):
                    target[k] -= factor * source[k]


@reduction
def fill_holes(samples: np.ndarray, polynomials: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Put the trend of the other samples where one is missing, so that it neither spreads nor rings.

    A hole at pulse n moves by (trend − x[n]) / (1 − Σ p[k, n]²), which puts it on the fit of all the rest.
    Works in place, and returns (pulse, gate) of each hole.
    """
    pulses = len(samples)
    channels = samples.shape[1]
    holes = np.empty((pulses * len(gates), 2), np.int64)
    count = 0
    series = np.empty(pulses, np.float32)
    coefficients = np.empty(len(polynomials), np.float32)
    for g in gates:
        first = count
        for n in range(pulses):
            size = f32(0)
            for part in range(2 * channels):
                size += abs(samples[n, part // 2, 2 * g + part % 2])
            if not size < ABSURD:
                holes[count, _PULSE] = n
                holes[count, _GATE] = g
                count += 1
        for part in range(2 * channels):
            for n in range(pulses):
                series[n] = samples[n, part // 2, 2 * g + part % 2]
            for h in range(first, count):
                series[holes[h, _PULSE]] = 0
            for term in range(len(polynomials)):
                total = f32(0)
                for n in range(pulses):
                    total += polynomials[term, n] * series[n]
                coefficients[term] = total
            for _ in range(1 if count - first == 1 else _HOLE_ROUNDS):
                for h in range(first, count):
                    n = holes[h, _PULSE]
                    trend = f32(0)
                    leverage = f32(0)
                    for term in range(len(polynomials)):
                        trend += polynomials[term, n] * coefficients[term]
                        leverage += polynomials[term, n] ** 2
                    change = (trend - series[n]) / max(f32(1) - leverage, f32(_LEAST_FREEDOM))
                    series[n] += change
                    for term in range(len(polynomials)):
                        coefficients[term] += polynomials[term, n] * change
            for h in range(first, count):
                samples[holes[h, _PULSE], part // 2, 2 * g + part % 2] = series[holes[h, _PULSE]]
    return holes[:count]


def reopen_holes(samples: np.ndarray, holes: np.ndarray) -> None:
    """Mark as missing again what `fill_holes` filled in."""
    samples.view(np.complex64)[holes[:, _PULSE], :, holes[:, _GATE]] = np.nan
