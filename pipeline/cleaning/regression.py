"""The polynomial regression filter (Hubbert et al. 2021): subtract the slow trend of each gate's samples."""

import math
from functools import lru_cache

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import NAN, ONE, ZERO, f32, u64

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
_TILE = 512  # values of a row; all terms of so many stay in the first-level cache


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
def fit(samples: np.ndarray, polynomials: np.ndarray, hole_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """(term, channel, 2 × gate) coefficients: c[k] = Σ p[k, n] x[n] over the pulses n. And (pulse, gate) of each hole.

    Where a sample is missing, the trend of the others takes its place, so that it neither spreads nor rings. That trend
    has `hole_terms` terms. `subtract` opens the holes again.
    """
    holes = _zero_holes(samples)
    coefficients = np.zeros((len(polynomials), samples.shape[1], samples.shape[2]), np.float32)
    _add_product(polynomials, samples.reshape(len(samples), -1), coefficients.reshape(len(polynomials), -1))
    first = 0
    for stop in range(1, len(holes) + 1):
        if stop == len(holes) or holes[stop, _GATE] != holes[first, _GATE]:
            _fill_holes(samples, polynomials, min(hole_terms, len(polynomials)), holes[first:stop], coefficients)
            first = stop
    return coefficients, holes


@kernel
def subtract(
    samples: np.ndarray, polynomials: np.ndarray, coefficients: np.ndarray, terms: np.ndarray, holes: np.ndarray
) -> None:
    """x[n] −= Σ c[k] p[k, n] over each gate's first `terms` terms, as many for H as for V. In place.

    With the other coefficients at zero, one matrix product serves the gates of all orders.
    """
    most = 0
    for count in terms:
        most = max(most, count)
    used = np.empty((most, samples.shape[1], samples.shape[2]), np.float32)
    factors = np.empty((len(samples), most), np.float32)
    for term in range(most):
        for channel in range(used.shape[1]):
            source, target = coefficients[term, channel], used[term, channel]
            for k in range(u64(len(terms))):
                target[k + k] = source[k + k] if term < terms[k] else ZERO
                target[k + k + u64(1)] = source[k + k + u64(1)] if term < terms[k] else ZERO
        for n in range(len(samples)):
            factors[n, term] = -polynomials[term, n]
    _add_product(factors, used.reshape(most, -1), samples.reshape(len(samples), -1))
    for h in range(len(holes)):
        for channel in range(samples.shape[1]):
            samples[holes[h, _PULSE], channel, 2 * holes[h, _GATE]] = NAN
            samples[holes[h, _PULSE], channel, 2 * holes[h, _GATE] + 1] = NAN


@kernel
def _add_product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out += left @ right, for a small `left` and a wide `right`.

    A tile of `right` stays in the first-level cache, and each pass takes four of its rows into two of `out`.
    """
    rows, inner = left.shape
    spare = np.zeros(_TILE, np.float32)  # stands in for the second row where only one is left
    for start in range(0, right.shape[1], _TILE):
        width = u64(min(_TILE, right.shape[1] - start))
        for j in range(0, inner, 4):
            a, b = right[j][start:], right[min(j + 1, inner - 1)][start:]
            c, d = right[min(j + 2, inner - 1)][start:], right[min(j + 3, inner - 1)][start:]
            for i in range(0, rows, 2):
                upper = out[i][start:]
                lower = out[i + 1][start:] if i + 1 < rows else spare
                u, v = _four(left, i, j), _four(left, min(i + 1, rows - 1), j)
                for k in range(width):
                    x = a[k], b[k], c[k], d[k]
                    upper[k] = upper[k] + u[0] * x[0] + u[1] * x[1] + u[2] * x[2] + u[3] * x[3]
                    lower[k] = lower[k] + v[0] * x[0] + v[1] * x[1] + v[2] * x[2] + v[3] * x[3]


@inline
def _four(matrix: np.ndarray, row: int, first: int) -> tuple[float, float, float, float]:
    """Zeros past the end of the row."""
    more = matrix.shape[1] - first
    return (
        matrix[row, first],
        matrix[row, first + 1] if more > 1 else ZERO,
        matrix[row, first + 2] if more > 2 else ZERO,
        matrix[row, first + 3] if more > 3 else ZERO,
    )


@inline
def _size(h: np.ndarray, v: np.ndarray, g: int) -> float:
    return abs(h[g + g]) + abs(h[g + g + u64(1)]) + abs(v[g + g]) + abs(v[g + g + u64(1)])


@kernel
def _zero_holes(samples: np.ndarray) -> np.ndarray:
    """Returns (pulse, gate) of each sample that was missing or absurd, gate by gate."""
    pulses, channels, gates = len(samples), samples.shape[1], samples.shape[2] // 2
    is_hole, counts = np.empty((pulses, gates), np.bool_), np.zeros(gates, np.int32)
    for n in range(pulses):
        h, v, marks = samples[n, 0], samples[n, channels - 1], is_hole[n]
        for g in range(u64(gates)):
            marks[g] = not _size(h, v, g) < f32(ABSURD)
        for g in range(gates):
            counts[g] += marks[g]
    holes = np.empty((counts.sum(), 2), np.int64)
    at = 0
    for g in range(gates):
        for n in range(pulses if counts[g] else 0):
            if is_hole[n, g]:
                holes[at, _PULSE], holes[at, _GATE] = n, g
                at += 1
                for channel in range(channels):
                    samples[n, channel, 2 * g] = samples[n, channel, 2 * g + 1] = ZERO
    return holes


@inline
def _fill_holes(
    samples: np.ndarray, polynomials: np.ndarray, terms: int, holes: np.ndarray, coefficients: np.ndarray
) -> None:
    """Of one gate. A hole at pulse n moves by (trend − x[n]) / (1 − Σ p[k, n]²), which puts it on the fit of the rest.

    The coefficients move with it.
    """
    i, q = u64(2 * holes[0, _GATE]), u64(2 * holes[0, _GATE] + 1)
    for _ in range(1 if len(holes) == 1 else _HOLE_ROUNDS):
        for h in range(len(holes)):
            n = u64(holes[h, _PULSE])
            for channel in range(samples.shape[1]):
                trend_i = trend_q = leverage = ZERO
                for term in range(terms):
                    trend_i += polynomials[term, n] * coefficients[term, channel, i]
                    trend_q += polynomials[term, n] * coefficients[term, channel, q]
                    leverage += polynomials[term, n] ** 2
                gain = ONE / max(ONE - leverage, f32(_LEAST_FREEDOM))
                change_i, change_q = (
                    (trend_i - samples[n, channel, i]) * gain,
                    (trend_q - samples[n, channel, q]) * gain,
                )
                samples[n, channel, i] += change_i
                samples[n, channel, q] += change_q
                for term in range(len(polynomials)):
                    coefficients[term, channel, i] += polynomials[term, n] * change_i
                    coefficients[term, channel, q] += polynomials[term, n] * change_q
