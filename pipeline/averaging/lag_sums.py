"""Weighted sums of lag products over pulses: the loop that every sample passes through.

That loop waits for memory, so it also takes the survey from which the cleaning steps pick their suspects.

Samples are (pulse, channel, 2 × gate) with I and Q interleaved, float32 or int16. With one channel, V repeats H.
The accumulators are rows of one local array at fixed offsets, and indexes are unsigned: only so can the compiler see
that nothing overlaps or wraps round, and vectorise.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.prefetch import LINE_BYTES, prefetch
from pipeline.kernels.vector import ONE, ZERO, bits_of, f32, from_bits, i32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.radar import MAX_GATES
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

FLOOR_OF_NOISE = 0.5  # weaker samples count as this much noise, or blanked ones would drag a mean of logarithms down
LEAST_POWER = 1e-30  # the floor where the noise is unknown
LOG_SHIFT = 18  # the top bits of a float are its logarithm, near enough
NO_RUNS = 2**30  # a run that never ends

# Rows of `Survey.rows`, after those of the sums. P is a sample's H plus V power, and at least the floor.
LOG_SUM = ROWS  # the bits of an int32: Σ of the top bits of P
HIGHEST = ROWS + 1  # the largest P; infinite if a sample was left out
STEADY = ROWS + 2  # Σ |Σ h|², the inner sum over each whole run of pulses
_RUN_I, _RUN_Q = ROWS + 3, ROWS + 4  # Σ h of the run in hand
_ALL_ROWS = ROWS + 5

_MISSING_PULSES = int(Flag.MISSING_PULSES)
_ABSURD_POWER = f32(1e30)  # no receiver gives this, and its sums would soon overflow
_INFINITE = f32(np.inf)
_TOGETHER = 4  # pulses in one pass over the gates, for a quarter of the traffic to the accumulators
_TILE = 2048  # gates whose accumulators stay in the cache
_STRIP = 16  # gates between two requests for memory; larger bursts of requests stall
_STRIDE = _TILE + 16  # or the rows would all compete for the same cache sets

_MISSING = np.full(2 * MAX_GATES, np.nan, np.float32)
_MISSING.flags.writeable = False

Pair = tuple[Any, Any]  # I and Q
Totals = tuple[Any, ...]  # of one gate, as `_load` gives them


class Survey(NamedTuple):
    """Unweighted figures of each gate's samples."""

    rows: np.ndarray
    run: int  # pulses


def lag_sums(
    series: Dwell, weights: Weights, last_pulse: np.ndarray | None, noise: float = 0.0, run: int = NO_RUNS
) -> tuple[Sums, Survey]:
    """Σ w |h|², Σ w |v|², Σ u h[n] conj h[n−1] and Σ w v conj h of each gate, and its strongest sample.

    `last_pulse` holds the H samples before the dwell. A sample that is NaN, infinite or absurd is left out of its own
    gate only, which is flagged. `noise` and `run` are for the survey; a run has at least four pulses.
    """
    first = series.pieces[0]
    before = first[0, 0] if weights.restarts or last_pulse is None else last_pulse
    rows, flags = _empty(first)
    at = 0
    for piece in series.pieces:
        _add_sums(piece, before, weights.scale, weights.pulse, weights.pair, at, noise, run, rows, flags)
        at += len(piece)
        before = piece[-1, 0]
    return Sums(rows[:ROWS], flags), Survey(rows, run)


def surveyed_sums_of(
    samples: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray, noise: float, run: int = NO_RUNS
) -> tuple[Sums, Survey]:
    """The same for scaled float32 samples on their own: with no pair across their start, and no flags."""
    samples = samples.view()
    samples.flags.writeable = False  # as a dwell's are, so that one compiled kernel serves both
    rows, flags = _empty(samples)
    _add_sums(
        samples, _no_pulse(samples.shape[2]), unit_scale(len(samples)), weight, pair_weight, 0, noise, run, rows, flags
    )
    flags.fill(0)
    return Sums(rows[:ROWS], flags), Survey(rows, run)


def sums_of(samples: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray) -> Sums:
    return surveyed_sums_of(samples, weight, pair_weight, 0.0)[0]


@lru_cache(maxsize=16)
def unit_scale(pulses: int) -> np.ndarray:
    """As `Weights.scale`, for samples that are scaled already. It is shared, and must not be changed."""
    return np.ones(pulses + 1, np.float32)


def _no_pulse(values: int) -> np.ndarray:
    """A pulse of missing samples forms no pair."""
    return _MISSING[:values]


def _empty(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gates = samples.shape[2] // 2
    return np.empty((_ALL_ROWS, gates), np.float32), np.empty(gates, np.uint16)


@inline
def floor_power(noise: float) -> float:
    return f32(max(FLOOR_OF_NOISE * noise, LEAST_POWER))


@inline
def _raw(row: np.ndarray, gate: int) -> Pair:
    return f32(row[gate + gate]), f32(row[gate + gate + u64(1)])


@inline
def _power(sample: Pair) -> float:
    i, q = sample
    return i * i + q * q


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inline
def _at(row: int, gate: int) -> int:
    return u64(row * _STRIDE) + gate


@inline
def _with_pulse(totals: Totals, before: Pair, h: Pair, v: Pair, factors: tuple[Any, ...], floor: float) -> Totals:
    """A choice between two values, unlike a branch, vectorises."""
    sum_h, sum_v, lag_re, lag_im, cross_re, cross_im, total, pair_total, peak, logs, highest = totals
    w, u, weight, pair_weight, square, square_before, counts = factors
    (h_i, h_q), (v_i, v_q), (before_i, before_q) = h, v, before
    power_h, power_v = _power(h), _power(v)
    power = square * (power_h + power_v)
    sound = power < _ABSURD_POWER
    paired = sound & (square_before * _power(before) < _ABSURD_POWER)
    level = _larger(power, floor)
    return (
        sum_h + w * power_h if sound else sum_h,
        sum_v + w * power_v if sound else sum_v,
        lag_re + u * (h_i * before_i + h_q * before_q) if paired else lag_re,  # R1 = h[n+1] conj h[n]
        lag_im + u * (h_q * before_i - h_i * before_q) if paired else lag_im,
        cross_re + w * (v_i * h_i + v_q * h_q) if sound else cross_re,  # X = v conj h
        cross_im + w * (v_q * h_i - v_i * h_q) if sound else cross_im,
        total + weight if sound else total,
        pair_total + pair_weight if paired else pair_total,
        _larger(peak, square * _larger(power_h, power_v)) if sound else peak,
        i32(logs + i32(i32(bits_of(level) >> i32(LOG_SHIFT)) & counts)),
        _larger(highest, level) if sound else _INFINITE,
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
        tile[_at(WEIGHT, g)],
        tile[_at(PAIR_WEIGHT, g)],
        tile[_at(PEAK, g)],
        bits_of(tile[_at(LOG_SUM, g)]),
        tile[_at(HIGHEST, g)],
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
        tile[_at(WEIGHT, g)],
        tile[_at(PAIR_WEIGHT, g)],
        tile[_at(PEAK, g)],
        logs,
        tile[_at(HIGHEST, g)],
    ) = totals
    tile[_at(LOG_SUM, g)] = from_bits(logs)


@inline
def _pulse(
    iq: np.ndarray, n: int, stop: int, first: int, scale: np.ndarray, weight: np.ndarray, pair_weight: np.ndarray
) -> Any:
    """H and V from gate `first` on, the factors of their products, and their scale.

    From `stop` on, the pulse before it again with no weight.
    """
    real, counts = (ONE, i32(-1)) if n < stop else (ZERO, i32(0))  # `counts` is a mask of bits
    n = min(n, stop - 1)
    h, v = iq[n, 0][2 * first :], iq[n, iq.shape[1] - 1][2 * first :]
    before, own = scale[n], scale[n + 1]
    w, u = weight[n] * real, pair_weight[n] * real
    return h, v, (w * own * own, u * before * own, w, u, own * own, before * before, counts), own * real


@inline
def _add_gate(tile: np.ndarray, g: int, h0: np.ndarray, four: tuple[Any, ...], floor: float) -> None:
    (h1, v1, f1, s1), (h2, v2, f2, s2), (h3, v3, f3, s3), (h4, v4, f4, s4) = four
    a, b, c, d = _raw(h1, g), _raw(h2, g), _raw(h3, g), _raw(h4, g)
    totals = _with_pulse(_load(tile, g), _raw(h0, g), a, _raw(v1, g), f1, floor)
    totals = _with_pulse(totals, a, b, _raw(v2, g), f2, floor)
    totals = _with_pulse(totals, b, c, _raw(v3, g), f3, floor)
    _store(tile, g, _with_pulse(totals, c, d, _raw(v4, g), f4, floor))
    tile[_at(_RUN_I, g)] = tile[_at(_RUN_I, g)] + s1 * a[0] + s2 * b[0] + s3 * c[0] + s4 * d[0]
    tile[_at(_RUN_Q, g)] = tile[_at(_RUN_Q, g)] + s1 * a[1] + s2 * b[1] + s3 * c[1] + s4 * d[1]


@inline
def _add_pass(
    iq: np.ndarray,
    h0: np.ndarray,
    four: tuple[Any, ...],
    floor: float,
    stop: int,
    first: int,
    width: int,
    tile: np.ndarray,
) -> None:
    """Meanwhile the pulses from `stop` on are fetched in the order in which they lie in memory, which saves a fifth."""
    ahead = u64(iq[min(stop, len(iq) - 1), 0][2 * first :].ctypes.data)
    row_bytes = u64(iq.strides[1])
    part_bytes = width * u64(2 * iq.itemsize)  # of a row, within this tile
    fetched = u64(0)
    lines = _TOGETHER * iq.shape[1] * 2 * iq.itemsize * _STRIP // LINE_BYTES if stop < len(iq) else 0
    strips = width // u64(_STRIP)
    for strip in range(strips):
        for line in range(lines):
            prefetch(ahead + fetched + u64(line * LINE_BYTES))
        fetched += u64(lines * LINE_BYTES)
        if fetched >= part_bytes:
            ahead, fetched = ahead + row_bytes, fetched - part_bytes
        for g in range(u64(_STRIP)):
            _add_gate(tile, strip * u64(_STRIP) + g, h0, four, floor)
    for g in range(strips * u64(_STRIP), width):
        _add_gate(tile, g, h0, four, floor)


@inline
def _end_run(tile: np.ndarray, width: int) -> None:
    for g in range(width):
        tile[_at(STEADY, g)] += _power((tile[_at(_RUN_I, g)], tile[_at(_RUN_Q, g)]))
        tile[_at(_RUN_I, g)] = tile[_at(_RUN_Q, g)] = ZERO


@inline
def _copy(source: np.ndarray, target: np.ndarray, width: int) -> None:
    for g in range(width):
        target[g] = source[g]


@kernel
def _add_sums(
    iq: np.ndarray,
    before: np.ndarray,
    scale: np.ndarray,
    weight: np.ndarray,
    pair_weight: np.ndarray,
    at: int,
    noise: float,
    run: int,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Add the pulses to `out`, which holds the `at` pulses before them in the dwell.

    `before` is the H row of the pulse ahead of these. `scale` and the weights are those of the whole dwell.
    """
    pulses, gates = len(iq), iq.shape[2] // 2
    scale, weight, pair_weight = scale[at:], weight[at:], pair_weight[at:]
    floor = floor_power(noise)
    room = np.empty(_ALL_ROWS * _STRIDE + LINE_BYTES, np.float32)
    tile = room[(LINE_BYTES - room.ctypes.data % LINE_BYTES) // 4 :]  # so that no vector spans two cache lines
    for first in range(0, gates, _TILE):
        width = u64(min(_TILE, gates - first))
        for row in range(_ALL_ROWS):
            if at:
                _copy(out[row][first:], tile[row * _STRIDE :], width)
            else:
                for g in range(width):
                    tile[_at(row, g)] = ZERO
        n = 0
        while n < pulses:
            stop = min(n + _TOGETHER, pulses, n + run - (at + n) % run)  # a pass stays within one run
            four = (
                _pulse(iq, n, stop, first, scale, weight, pair_weight),
                _pulse(iq, n + 1, stop, first, scale, weight, pair_weight),
                _pulse(iq, n + 2, stop, first, scale, weight, pair_weight),
                _pulse(iq, n + 3, stop, first, scale, weight, pair_weight),
            )
            _add_pass(iq, (iq[n - 1, 0] if n else before)[2 * first :], four, floor, stop, first, width, tile)
            if (at + stop) % run == 0:
                _end_run(tile, width)
            n = stop
        for row in range(_ALL_ROWS):
            _copy(tile[row * _STRIDE :], out[row][first:], width)
    highest = out[HIGHEST]
    for g in range(gates):
        flags[g] = _MISSING_PULSES if highest[g] == _INFINITE else 0
