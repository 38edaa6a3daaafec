"""Weighted sums of lag products over pulses: the loop that every sample passes through.

Samples are (pulse, channel, 2 × gate) with I and Q interleaved, float32 or int16. With one channel, V repeats H.
The accumulators are rows of one local array at fixed offsets, and indexes are unsigned: only so can the compiler see
that nothing overlaps or wraps round, and vectorise.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.prefetch import LINE_BYTES, prefetch
from pipeline.kernels.vector import ONE, ZERO, f32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.sums import (
    CROSS_IM,
    CROSS_RE,
    LAG_IM,
    LAG_RE,
    PAIR_WEIGHT,
    PEAK,
    POWER_H,
    POWER_V,
    ROWS,
    WEIGHT,
    Sums,
    Weights,
)

_MISSING_PULSES = int(Flag.MISSING_PULSES)
_ABSURD_POWER = f32(1e30)  # no receiver gives this, and its sums would soon overflow
_TILE = 2048  # gates whose accumulators stay in the cache
_STRIP = 16  # gates between two requests for memory; larger bursts of requests stall
_STRIDE = _TILE + 16  # or the rows would all compete for the same cache sets

Pair = tuple[Any, Any]  # I and Q
Totals = tuple[Any, ...]  # of one gate, as `_load` gives them


def lag_sums(series: Dwell, weights: Weights, last_pulse: np.ndarray | None) -> Sums:
    """Σ w |h|², Σ w |v|², Σ u h[n] conj h[n−1] and Σ w v conj h of each gate, and its strongest sample.

    `last_pulse` holds the H samples before the dwell. A sample that is NaN, infinite or absurd is left out of its own
    gate only, which is flagged.
    """
    first = series.pieces[0]
    before = first[0, 0] if weights.restarts or last_pulse is None else last_pulse
    sums = _empty(first)
    _add_sums(first, before, weights.scale, weights.pulse, weights.pair, False, sums.rows, sums.flags)
    at = 0
    for earlier, piece in pairwise(series.pieces):
        at += len(earlier)
        _add_sums(
            piece,
            earlier[-1, 0],
            weights.scale[at:],
            weights.pulse[at:],
            weights.pair[at:],
            True,
            sums.rows,
            sums.flags,
        )
    return sums


def sums_of(samples: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray) -> Sums:
    """The same for scaled float32 samples on their own: with no pair across their start, and no flags."""
    samples = samples.view()
    samples.flags.writeable = False  # as a dwell's are, so that one compiled kernel serves both
    pair_weight = pair_weight.copy()
    pair_weight[0] = 0
    sums, scale = _empty(samples), np.ones(len(samples) + 1, np.float32)
    _add_sums(samples, samples[0, 0], scale, weight, pair_weight, False, sums.rows, sums.flags.copy())
    return sums


def _empty(samples: np.ndarray) -> Sums:
    gates = samples.shape[2] // 2
    return Sums(np.empty((ROWS, gates), np.float32), np.zeros(gates, np.uint16))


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
def _with_pulse(totals: Totals, before: Pair, h: Pair, v: Pair, factors: tuple[float, ...]) -> Totals:
    sum_h, sum_v, lag_re, lag_im, cross_re, cross_im, peak = totals
    w, u, scale_squared = factors
    (h_i, h_q), (v_i, v_q), (before_i, before_q) = h, v, before
    power_h = h_i * h_i + h_q * h_q
    power_v = v_i * v_i + v_q * v_q
    return (
        sum_h + w * power_h,
        sum_v + w * power_v,
        lag_re + u * (h_i * before_i + h_q * before_q),  # R1 = h[n+1] conj h[n]
        lag_im + u * (h_q * before_i - h_i * before_q),
        cross_re + w * (v_i * h_i + v_q * h_q),  # X = v conj h
        cross_im + w * (v_q * h_i - v_i * h_q),
        _larger(peak, scale_squared * _larger(power_h, power_v)),
    )


@inline
def _load(tile: np.ndarray, g: int) -> Totals:
    return (
        tile[_at(POWER_H, g)],
        tile[_at(POWER_V, g)],
        tile[_at(LAG_RE, g)],
        tile[_at(LAG_IM, g)],
        tile[_at(CROSS_RE, g)],
        tile[_at(CROSS_IM, g)],
        tile[_at(PEAK, g)],
    )


@inline
def _store(tile: np.ndarray, g: int, totals: Totals) -> None:
    (
        tile[_at(POWER_H, g)],
        tile[_at(POWER_V, g)],
        tile[_at(LAG_RE, g)],
        tile[_at(LAG_IM, g)],
        tile[_at(CROSS_RE, g)],
        tile[_at(CROSS_IM, g)],
        tile[_at(PEAK, g)],
    ) = totals


@inline
def _pulse(iq: np.ndarray, n: int, first: int, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray) -> Any:
    """H and V from gate `first` on, and the factors of their products, which include the scale.

    Past the end, the last pulse again with no weight.
    """
    real = ONE if n < len(iq) else ZERO
    n = min(n, len(iq) - 1)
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
    ahead = u64(iq[min(n + 4, len(iq) - 1), 0][2 * first :].ctypes.data)
    row_bytes = u64(iq.strides[1])
    part_bytes = width * u64(2 * iq.itemsize)  # of a row, within this tile
    fetched = u64(0)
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
def _add_sums(
    iq: np.ndarray,
    before: np.ndarray,
    scale: np.ndarray,
    weight: np.ndarray,
    pair_weight: np.ndarray,
    adding: bool,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Put the sums of the pulses into `out` or, if `adding`, add them to it.

    `before` is the H row of the pulse ahead of these. `scale` starts with that pulse, so it has one entry more.
    """
    pulses, gates = len(iq), iq.shape[2] // 2
    tile = np.empty(ROWS * _STRIDE, np.float32)
    total, pair_total = weight[:pulses].sum(), pair_weight[:pulses].sum()
    for first in range(0, gates, _TILE):
        width = u64(min(_TILE, gates - first))
        for g in range(width):
            _store(tile, g, (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO))
            tile[_at(WEIGHT, g)], tile[_at(PAIR_WEIGHT, g)] = total, pair_total
        for n in range(0, pulses, 4):
            _add_pass(iq, before, scale, weight, pair_weight, n, first, width, tile)

        lead, sound = before[2 * first :], 0
        for g in range(width):  # counting vectorises, where a search would not
            sound += _is_sound(tile, g, _sample(lead, g, scale[0]))
        for g in range(width if sound < width else u64(0)):
            gate = u64(first) + g
            if not _is_sound(tile, g, _sample(lead, g, scale[0])):
                left_out = _sum_one_gate(iq, before, scale, weight, pair_weight, gate, tile, g)
                flags[gate] |= _MISSING_PULSES if left_out else 0
        for row in range(ROWS):
            _move_out(tile[row * _STRIDE :], out[row][first:], width, adding, row == PEAK)


@inline
def _move_out(source: np.ndarray, target: np.ndarray, width: int, adding: bool, is_peak: bool) -> None:
    if not adding:
        for g in range(width):
            target[g] = source[g]
    else:
        for g in range(width):
            target[g] = _larger(target[g], source[g]) if is_peak else target[g] + source[g]


@inline
def _power(sample: Pair) -> float:
    i, q = sample
    return i * i + q * q


@inline
def _is_sound(tile: np.ndarray, g: int, lead: Pair) -> bool:
    powers = tile[_at(POWER_H, g)] + tile[_at(POWER_V, g)] + tile[_at(PEAK, g)]
    return powers + _power(lead) < _ABSURD_POWER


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
    totals = (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO)
    total = pair_total = ZERO
    left_out = False
    last = _sample(before, gate, scale[0])
    for n in range(len(iq)):
        h, v = _sample(iq[n, 0], gate, scale[n + 1]), _sample(iq[n, iq.shape[1] - 1], gate, scale[n + 1])
        if _power(h) + _power(v) < _ABSURD_POWER:
            paired = _power(last) < _ABSURD_POWER
            u = pair_weight[n] if paired else ZERO
            totals = _with_pulse(totals, last if paired else (ZERO, ZERO), h, v, (weight[n], u, ONE))
            total, pair_total = total + weight[n], pair_total + u
        else:
            left_out = True
        last = h
    _store(tile, place, totals)
    tile[_at(WEIGHT, place)], tile[_at(PAIR_WEIGHT, place)] = total, pair_total
    return left_out
