"""Weighted sums of lag products over pulses: the loop that every sample passes through.

Samples are (pulse, channel, 2 × gate) with I and Q interleaved, float32 or int16. With one channel, V repeats H.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ONE, ZERO, f32

# Rows of a sums array. Each gate has its own sums of weights, because single samples can be unusable.
POWER_H, POWER_V, LAG_RE, LAG_IM, CROSS_RE, CROSS_IM, WEIGHT, PAIR_WEIGHT, PEAK = range(9)
ROWS = 9

_ABSURD_POWER = f32(1e30)


@inline
def _sample(row: np.ndarray, gate: int, scale: float) -> tuple[float, float]:
    return f32(row[2 * gate]) * scale, f32(row[2 * gate + 1]) * scale


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@kernel
def add_sums(
    iq: np.ndarray, before: np.ndarray, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, out: np.ndarray
) -> bool:
    """Add the pulses to `out`. Returns False, with nothing added, if a sample is not a usable number.

    `before` is the H row of the pulse ahead of these. `scale` starts with that pulse, so it has one entry more.
    """
    pulses, channels, gates = iq.shape[0], iq.shape[1], iq.shape[2] // 2
    # Allocated here so that the compiler knows they overlap nothing.
    power_h, power_v, peak = np.zeros(gates, f32), np.zeros(gates, f32), np.zeros(gates, f32)
    lag_re, lag_im = np.zeros(gates, f32), np.zeros(gates, f32)
    cross_re, cross_im = np.zeros(gates, f32), np.zeros(gates, f32)

    # Two pulses a pass halve the traffic to the accumulators. An odd last pulse is repeated with no weight.
    for a in range(0, pulses, 2):
        b = min(a + 1, pulses - 1)
        real = ONE if b > a else ZERO
        h0 = iq[a - 1, 0] if a else before
        h1, v1, h2, v2 = iq[a, 0], iq[a, channels - 1], iq[b, 0], iq[b, channels - 1]
        s0, s1, s2 = scale[a], scale[a + 1], scale[b + 1]
        w1, w2, u1, u2 = weight[a], weight[b] * real, pair_weight[a], pair_weight[b] * real
        for g in range(gates):
            i0, q0 = _sample(h0, g, s0)
            i1, q1 = _sample(h1, g, s1)
            i2, q2 = _sample(h2, g, s2)
            vi1, vq1 = _sample(v1, g, s1)
            vi2, vq2 = _sample(v2, g, s2)
            ph1, ph2, pv1, pv2 = i1 * i1 + q1 * q1, i2 * i2 + q2 * q2, vi1 * vi1 + vq1 * vq1, vi2 * vi2 + vq2 * vq2
            power_h[g] += w1 * ph1 + w2 * ph2
            power_v[g] += w1 * pv1 + w2 * pv2
            lag_re[g] += u1 * (i1 * i0 + q1 * q0) + u2 * (i2 * i1 + q2 * q1)  # R1 = h[n+1] conj h[n]
            lag_im[g] += u1 * (q1 * i0 - i1 * q0) + u2 * (q2 * i1 - i2 * q1)
            cross_re[g] += w1 * (vi1 * i1 + vq1 * q1) + w2 * (vi2 * i2 + vq2 * q2)  # X = v conj h
            cross_im[g] += w1 * (vq1 * i1 - vi1 * q1) + w2 * (vq2 * i2 - vi2 * q2)
            peak[g] = _larger(peak[g], _larger(_larger(ph1, ph2), _larger(pv1, pv2)))

    usable = 0
    for g in range(gates):
        i0, q0 = _sample(before, g, scale[0])
        usable += peak[g] + power_h[g] + power_v[g] + i0 * i0 + q0 * q0 < _ABSURD_POWER
    if usable < gates:
        return False

    total, pair_total = ZERO, ZERO
    for n in range(pulses):
        total += weight[n]
        pair_total += pair_weight[n]
    for row, values in enumerate((power_h, power_v, lag_re, lag_im, cross_re, cross_im)):
        target = out[row]
        for g in range(gates):
            target[g] += values[g]
    for g in range(gates):
        out[WEIGHT, g] += total
        out[PAIR_WEIGHT, g] += pair_total
        out[PEAK, g] = _larger(out[PEAK, g], peak[g])
    return True


@kernel
def add_usable_sums(
    iq: np.ndarray, before: np.ndarray, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """As `add_sums`, leaving out samples that are NaN, infinite or absurd. Returns their count per gate."""
    pulses, channels, gates = iq.shape[0], iq.shape[1], iq.shape[2] // 2
    power_h, power_v, peak = np.zeros(gates, f32), np.zeros(gates, f32), np.zeros(gates, f32)
    lag_re, lag_im, pairs = np.zeros(gates, f32), np.zeros(gates, f32), np.zeros(gates, f32)
    cross_re, cross_im, weights = np.zeros(gates, f32), np.zeros(gates, f32), np.zeros(gates, f32)
    left_out = np.zeros(gates, f32)
    for n in range(pulses):
        h0, h, v = iq[n - 1, 0] if n else before, iq[n, 0], iq[n, channels - 1]
        s0, s, w, u = scale[n], scale[n + 1], weight[n], pair_weight[n]
        for g in range(gates):
            i0, q0 = _sample(h0, g, s0)
            i, q = _sample(h, g, s)
            vi, vq = _sample(v, g, s)
            ph, pv = i * i + q * q, vi * vi + vq * vq
            good = ph + pv < _ABSURD_POWER
            paired = good & (i0 * i0 + q0 * q0 < _ABSURD_POWER)
            power_h[g] += w * ph if good else ZERO
            power_v[g] += w * pv if good else ZERO
            lag_re[g] += u * (i * i0 + q * q0) if paired else ZERO
            lag_im[g] += u * (q * i0 - i * q0) if paired else ZERO
            cross_re[g] += w * (vi * i + vq * q) if good else ZERO
            cross_im[g] += w * (vq * i - vi * q) if good else ZERO
            weights[g] += w if good else ZERO
            pairs[g] += u if paired else ZERO
            left_out[g] += ZERO if good else ONE
            peak[g] = _larger(peak[g], _larger(ph, pv) if good else ZERO)
    for row, values in enumerate((power_h, power_v, lag_re, lag_im, cross_re, cross_im, weights, pairs)):
        target = out[row]
        for g in range(gates):
            target[g] += values[g]
    for g in range(gates):
        out[PEAK, g] = _larger(out[PEAK, g], peak[g])
    return left_out
