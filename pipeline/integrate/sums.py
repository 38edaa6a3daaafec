"""Weighted sums of lag products over pulses: the loop that every sample passes through.

Samples are (pulse, channel, 2 × gate) with I and Q interleaved, float32 or int16. With one channel, V repeats H.
The accumulators are rows of one local array at fixed offsets, and indexes are unsigned: only so can the compiler see
that nothing overlaps or wraps round, and vectorise.
"""

from typing import Any

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ONE, ZERO, f32, u64

# Rows of a sums array. Each gate has its own sums of weights, because single samples can be unusable.
POWER_H, POWER_V, LAG_RE, LAG_IM, CROSS_RE, CROSS_IM, WEIGHT, PAIR_WEIGHT, PEAK = range(9)
ROWS = 9

_ABSURD_POWER = f32(1e30)
_TILE = 2048  # gates whose accumulators stay in the cache
_STRIDE = _TILE + 16  # or the rows would all compete for the same cache sets

Pair = tuple[Any, Any]


@inline
def _sample(row: np.ndarray, gate: int, scale: float) -> Pair:
    return f32(row[gate + gate]) * scale, f32(row[gate + gate + u64(1)]) * scale


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inline
def _at(row: int, gate: int) -> int:
    return u64(row * _STRIDE) + gate


@inline
def _with_pulse(totals: tuple[Any, ...], before: Pair, h: Pair, v: Pair, w: float, u: float) -> tuple[Any, ...]:
    power_h, power_v = h[0] * h[0] + h[1] * h[1], v[0] * v[0] + v[1] * v[1]
    return (
        totals[0] + w * power_h,
        totals[1] + w * power_v,
        totals[2] + u * (h[0] * before[0] + h[1] * before[1]),  # R1 = h[n+1] conj h[n]
        totals[3] + u * (h[1] * before[0] - h[0] * before[1]),
        totals[4] + w * (v[0] * h[0] + v[1] * h[1]),  # X = v conj h
        totals[5] + w * (v[1] * h[0] - v[0] * h[1]),
        _larger(totals[6], _larger(power_h, power_v)),
    )


@inline
def _load(tile: np.ndarray, g: int) -> tuple[Any, ...]:
    t = tile
    return t[_at(0, g)], t[_at(1, g)], t[_at(2, g)], t[_at(3, g)], t[_at(4, g)], t[_at(5, g)], t[_at(PEAK, g)]


@inline
def _store(tile: np.ndarray, g: int, totals: tuple[Any, ...]) -> None:
    t = tile
    t[_at(0, g)], t[_at(1, g)], t[_at(2, g)], t[_at(3, g)], t[_at(4, g)], t[_at(5, g)], t[_at(PEAK, g)] = totals


@inline
def _pulse(iq: np.ndarray, n: int, first: int, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray) -> Any:
    """H and V from gate `first` on, scale and weights. Past the end, the last pulse again with no weight."""
    real, n = ONE if n < len(iq) else ZERO, min(n, len(iq) - 1)
    h, v = iq[n, 0][2 * first :], iq[n, iq.shape[1] - 1][2 * first :]
    return h, v, scale[n + 1], weight[n] * real, pair_weight[n] * real


@kernel
def add_sums(
    iq: np.ndarray, before: np.ndarray, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Add the pulses to `out`, less samples that are NaN, infinite or absurd. Returns the gates that had such samples.

    `before` is the H row of the pulse ahead of these. `scale` starts with that pulse, so it has one entry more.
    """
    pulses, gates = len(iq), iq.shape[2] // 2
    tile, spoilt, count = np.empty(ROWS * _STRIDE, np.float32), np.empty(gates, np.int64), 0
    total, pair_total = weight[:pulses].sum(), pair_weight[:pulses].sum()
    for first in range(0, gates, _TILE):
        width = u64(min(_TILE, gates - first))
        for g in range(width):
            _store(tile, g, (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO))
            tile[_at(WEIGHT, g)], tile[_at(PAIR_WEIGHT, g)] = total, pair_total
        # Four pulses a pass: a quarter of the traffic to the accumulators, and eight streams from memory at once.
        for n in range(0, pulses, 4):
            h0, s0 = (iq[n - 1, 0] if n else before)[2 * first :], scale[n]
            h1, v1, s1, w1, u1 = _pulse(iq, n, first, scale, weight, pair_weight)
            h2, v2, s2, w2, u2 = _pulse(iq, n + 1, first, scale, weight, pair_weight)
            h3, v3, s3, w3, u3 = _pulse(iq, n + 2, first, scale, weight, pair_weight)
            h4, v4, s4, w4, u4 = _pulse(iq, n + 3, first, scale, weight, pair_weight)
            for g in range(width):
                a, b, c, d = _sample(h1, g, s1), _sample(h2, g, s2), _sample(h3, g, s3), _sample(h4, g, s4)
                totals = _with_pulse(_load(tile, g), _sample(h0, g, s0), a, _sample(v1, g, s1), w1, u1)
                totals = _with_pulse(totals, a, b, _sample(v2, g, s2), w2, u2)
                totals = _with_pulse(totals, b, c, _sample(v3, g, s3), w3, u3)
                _store(tile, g, _with_pulse(totals, c, d, _sample(v4, g, s4), w4, u4))

        lead, sound = before[2 * first :], 0
        for g in range(width):
            sound += _is_sound(tile, g, _sample(lead, g, scale[0]))
        for g in range(width if sound < width else u64(0)):
            if not _is_sound(tile, g, _sample(lead, g, scale[0])):
                spoilt[count] = first + g
                count += _sum_one_gate(iq, before, scale, weight, pair_weight, u64(first) + g, tile, g)
        for row in range(ROWS):
            target, source = out[row][first:], tile[row * _STRIDE :]
            for g in range(width):
                target[g] = _larger(target[g], source[g]) if row == PEAK else target[g] + source[g]
    return spoilt[:count]


@inline
def _is_sound(tile: np.ndarray, g: int, lead: Pair) -> bool:
    powers = tile[_at(POWER_H, g)] + tile[_at(POWER_V, g)] + tile[_at(PEAK, g)]
    return powers + lead[0] * lead[0] + lead[1] * lead[1] < _ABSURD_POWER


@inline
def _sum_one_gate(
    iq: np.ndarray,
    before: np.ndarray,
    scale: np.ndarray,
    weight: np.ndarray,
    pair_weight: np.ndarray,
    gate: int,
    tile: np.ndarray,
    place: int,
) -> bool:
    """The slow way, sample by sample. Returns whether any was left out."""
    totals, total, pair_total, left_out = (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO), ZERO, ZERO, False
    last = _sample(before, gate, scale[0])
    for n in range(len(iq)):
        h, v = _sample(iq[n, 0], gate, scale[n + 1]), _sample(iq[n, iq.shape[1] - 1], gate, scale[n + 1])
        if h[0] * h[0] + h[1] * h[1] + v[0] * v[0] + v[1] * v[1] < _ABSURD_POWER:
            paired = last[0] * last[0] + last[1] * last[1] < _ABSURD_POWER
            u = pair_weight[n] if paired else ZERO
            totals = _with_pulse(totals, last if paired else (ZERO, ZERO), h, v, weight[n], u)
            total, pair_total = total + weight[n], pair_total + u
        else:
            left_out = True
        last = h
    _store(tile, place, totals)
    tile[_at(WEIGHT, place)], tile[_at(PAIR_WEIGHT, place)] = total, pair_total
    return left_out
