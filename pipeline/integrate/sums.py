"""Weighted sums of lag products over pulses: the loop that every sample passes through.

Samples are (pulse, channel, 2 × gate) with I and Q interleaved, float32 or int16. With one channel, V repeats H.
The accumulators are rows of one local array at fixed offsets, and indexes are unsigned: only so can the compiler see
that nothing overlaps or wraps round, and vectorise.
"""

from typing import Any

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.prefetch import LINE_BYTES, prefetch
from pipeline.kernels.vector import ONE, ZERO, f32, u64

# Rows of a sums array. Each gate has its own sums of weights, because single samples can be unusable.
POWER_H, POWER_V, LAG_RE, LAG_IM, CROSS_RE, CROSS_IM, WEIGHT, PAIR_WEIGHT, PEAK = range(9)
ROWS = 9

_ABSURD_POWER = f32(1e30)
_TILE = 2048  # gates whose accumulators stay in the cache
_STRIP = 16  # gates between two requests for memory; larger bursts of requests stall
_STRIDE = _TILE + 16  # or the rows would all compete for the same cache sets

Pair = tuple[Any, Any]


@inline
def _raw(row: np.ndarray, gate: int) -> Pair:
    return f32(row[gate + gate]), f32(row[gate + gate + u64(1)])


@inline
def _sample(row: np.ndarray, gate: int, scale: float) -> Pair:
    i, q = _raw(row, gate)
    return i * scale, q * scale


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inline
def _at(row: int, gate: int) -> int:
    return u64(row * _STRIDE) + gate


@inline
def _with_pulse(totals: tuple[Any, ...], before: Pair, h: Pair, v: Pair, factors: tuple[float, ...]) -> tuple[Any, ...]:
    w, u, square = factors
    power_h, power_v = h[0] * h[0] + h[1] * h[1], v[0] * v[0] + v[1] * v[1]
    return (
        totals[0] + w * power_h,
        totals[1] + w * power_v,
        totals[2] + u * (h[0] * before[0] + h[1] * before[1]),  # R1 = h[n+1] conj h[n]
        totals[3] + u * (h[1] * before[0] - h[0] * before[1]),
        totals[4] + w * (v[0] * h[0] + v[1] * h[1]),  # X = v conj h
        totals[5] + w * (v[1] * h[0] - v[0] * h[1]),
        _larger(totals[6], square * _larger(power_h, power_v)),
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
    """H and V from gate `first` on, and the factors of their products, which include the scale.

    Past the end, the last pulse again with no weight.
    """
    real, n = ONE if n < len(iq) else ZERO, min(n, len(iq) - 1)
    h, v = iq[n, 0][2 * first :], iq[n, iq.shape[1] - 1][2 * first :]
    square = scale[n + 1] * scale[n + 1]
    return h, v, (weight[n] * square * real, pair_weight[n] * scale[n] * scale[n + 1] * real, square)


@inline
def _add_gate(tile: np.ndarray, g: int, h0: np.ndarray, four: tuple[Any, ...]) -> None:
    (h1, v1, f1), (h2, v2, f2), (h3, v3, f3), (h4, v4, f4) = four
    a, b, c, d = _raw(h1, g), _raw(h2, g), _raw(h3, g), _raw(h4, g)
    totals = _with_pulse(_load(tile, g), _raw(h0, g), a, _raw(v1, g), f1)
    totals = _with_pulse(totals, a, b, _raw(v2, g), f2)
    totals = _with_pulse(totals, b, c, _raw(v3, g), f3)
    _store(tile, g, _with_pulse(totals, c, d, _raw(v4, g), f4))


@inline
def _add_pass(
    iq: np.ndarray,
    before: np.ndarray,
    scale: np.ndarray,
    weight: np.ndarray,
    pair_weight: np.ndarray,
    n: int,
    first: int,
    width: int,
    tile: np.ndarray,
) -> None:
    """Four pulses at once, for a quarter of the traffic to the accumulators.

    Meanwhile the next four are fetched in the order in which they lie in memory, which saves a fifth of the time.
    """
    h0 = (iq[n - 1, 0] if n else before)[2 * first :]
    four = (
        _pulse(iq, n, first, scale, weight, pair_weight),
        _pulse(iq, n + 1, first, scale, weight, pair_weight),
        _pulse(iq, n + 2, first, scale, weight, pair_weight),
        _pulse(iq, n + 3, first, scale, weight, pair_weight),
    )
    ahead, row_bytes = u64(iq[min(n + 4, len(iq) - 1), 0][2 * first :].ctypes.data), u64(iq.strides[1])
    part_bytes, fetched = width * u64(2 * iq.itemsize), u64(0)  # of a row, within this tile
    lines = 4 * iq.shape[1] * 2 * iq.itemsize * _STRIP // LINE_BYTES if n + 4 < len(iq) else 0
    strips = width // u64(_STRIP)
    for strip in range(strips):
        for line in range(lines):
            prefetch(ahead + fetched + u64(line * LINE_BYTES))
        fetched += u64(lines * LINE_BYTES)
        if fetched >= part_bytes:
            ahead, fetched = ahead + row_bytes, fetched - part_bytes
        for g in range(u64(_STRIP)):
            _add_gate(tile, strip * u64(_STRIP) + g, h0, four)
    for g in range(strips * u64(_STRIP), width):
        _add_gate(tile, g, h0, four)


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
        for n in range(0, pulses, 4):
            _add_pass(iq, before, scale, weight, pair_weight, n, first, width, tile)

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
            totals = _with_pulse(totals, last if paired else (ZERO, ZERO), h, v, (weight[n], u, ONE))
            total, pair_total = total + weight[n], pair_total + u
        else:
            left_out = True
        last = h
    _store(tile, place, totals)
    tile[_at(WEIGHT, place)], tile[_at(PAIR_WEIGHT, place)] = total, pair_total
    return left_out
