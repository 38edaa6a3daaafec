"""Sums of the lag products that only some estimators need, for the stretch of range that asks for them.

Both kinds lie within one dwell, and each has its own lag-one product of H over the very same pulses. A ratio of two
lags then hardly feels the fading of the echo.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ZERO, f32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.sums import Weights

# Each product has two rows, real and imaginary. The last row of either kind is the sum of the weights.
NEAR, FAR = 0, 2  # h[n−1] conj h[n−2], and h[n] conj h[n−3] around it
LAG_H, LAG_V, V_LATER, V_EARLIER = 0, 2, 4, 6  # h[n] conj h[n−1], the same of v, v[n] conj h[n−1], v[n−1] conj h[n]

_TILE = 1024  # gates whose accumulators stay in the cache
_STRIDE = _TILE + 16  # as in `lag_sums`, the accumulators are rows of one local array, so that the loops vectorise


def long_lag_sums(series: Dwell, weights: Weights, wanted: range) -> np.ndarray:
    """(5, gate): NEAR, FAR and their weight. They are zero outside the `wanted` gates."""
    return _sums(_add_long_lags, 5, 3, 1, series, weights, wanted)


def lag_one_sums(series: Dwell, weights: Weights, wanted: range) -> np.ndarray:
    """(9, gate): LAG_H, LAG_V, V_LATER, V_EARLIER and their weight."""
    return _sums(_add_lag_ones, 9, 1, 2, series, weights, wanted)


def _sums(
    add: Callable[..., None], rows: int, lag: int, channels: int, series: Dwell, weights: Weights, wanted: range
) -> np.ndarray:
    out = np.zeros((rows, series.gates.count), np.float32)
    for first, samples in _stretches(series.pieces, lag, channels):
        add(samples, weights.scale[first + 1 :], weights.pair[first:], wanted.start, wanted.stop, out)
    return out


def _stretches(pieces: list[np.ndarray], lag: int, channels: int) -> Iterator[tuple[int, np.ndarray]]:
    """Runs of pulses, each with its first one's number, that hold every pair at this lag once.

    The copies that bridge two pieces have only the first `channels`.
    """
    yield 0, pieces[0]
    at, tail = len(pieces[0]), pieces[0][-lag:, :channels]
    for piece in pieces[1:]:
        seam = np.concatenate([tail, piece[:lag, :channels]])
        seam.flags.writeable = False  # as the pieces are, so that one compiled kernel serves both
        yield at - len(tail), seam
        yield at, piece
        at += len(piece)
        tail = (piece if len(piece) >= lag else seam)[-lag:, :channels]


@inline
def _sample(row: np.ndarray, g: int) -> tuple[float, float]:
    return f32(row[g + g]), f32(row[g + g + u64(1)])


@inline
def _product(later: tuple[float, float], earlier: tuple[float, float], weight: float) -> tuple[float, float]:
    (a, b), (c, d) = later, earlier
    return weight * (a * c + b * d), weight * (b * c - a * d)


@inline
def _add(tile: np.ndarray, row: int, g: int, term: tuple[float, float]) -> None:
    tile[u64(row * _STRIDE) + g] += term[0]
    tile[u64((row + 1) * _STRIDE) + g] += term[1]


@inline
def _total(terms: tuple[tuple[float, float], ...]) -> tuple[float, float]:
    a, b, c, d = terms
    return a[0] + b[0] + c[0] + d[0], a[1] + b[1] + c[1] + d[1]


@inline
def _move_out(tile: np.ndarray, total_weight: float, first: int, width: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        source, target = tile[row * _STRIDE :], out[row][first:]
        for g in range(width):
            target[g] += total_weight if row == len(out) - 1 else source[g]


@kernel
def _add_long_lags(iq: np.ndarray, scale: np.ndarray, pair: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Four products a pass, for a quarter of the traffic to the accumulators. Past the end they have no weight."""
    pulses = len(iq)
    near, far = np.zeros(pulses + 3, np.float32), np.zeros(pulses + 3, np.float32)
    total = ZERO
    for n in range(3, pulses):
        if pair[n] and pair[n - 1] and pair[n - 2]:
            near[n], far[n] = pair[n] * scale[n - 1] * scale[n - 2], pair[n] * scale[n] * scale[n - 3]
            total += pair[n]
    tile = np.empty(5 * _STRIDE, np.float32)
    for first in range(start, stop, _TILE):
        width, last = u64(min(_TILE, stop - first)), pulses - 1
        tile[:] = 0
        for n in range(3, pulses, 4):
            r0, r1, r2 = iq[n - 3, 0][2 * first :], iq[n - 2, 0][2 * first :], iq[n - 1, 0][2 * first :]
            r3, r4 = iq[n, 0][2 * first :], iq[min(n + 1, last), 0][2 * first :]
            r5, r6 = iq[min(n + 2, last), 0][2 * first :], iq[min(n + 3, last), 0][2 * first :]
            n0, n1, n2, n3 = near[n], near[n + 1], near[n + 2], near[n + 3]
            f0, f1, f2, f3 = far[n], far[n + 1], far[n + 2], far[n + 3]
            for g in range(width):
                h0, h1, h2, h3 = _sample(r0, g), _sample(r1, g), _sample(r2, g), _sample(r3, g)
                h4, h5, h6 = _sample(r4, g), _sample(r5, g), _sample(r6, g)
                ones = _product(h2, h1, n0), _product(h3, h2, n1), _product(h4, h3, n2), _product(h5, h4, n3)
                threes = _product(h3, h0, f0), _product(h4, h1, f1), _product(h5, h2, f2), _product(h6, h3, f3)
                _add(tile, NEAR, g, _total(ones))
                _add(tile, FAR, g, _total(threes))
        _move_out(tile, total, first, width, out)


@kernel
def _add_lag_ones(iq: np.ndarray, scale: np.ndarray, pair: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    tile = np.empty(9 * _STRIDE, np.float32)
    for first in range(start, stop, _TILE):
        width = u64(min(_TILE, stop - first))
        tile[:] = 0
        for n in range(1, len(iq)):
            weight = pair[n] * scale[n] * scale[n - 1]
            h_row, v_row = iq[n, 0][2 * first :], iq[n, 1][2 * first :]
            h_row_before, v_row_before = iq[n - 1, 0][2 * first :], iq[n - 1, 1][2 * first :]
            for g in range(width):
                h, v = _sample(h_row, g), _sample(v_row, g)
                h_before, v_before = _sample(h_row_before, g), _sample(v_row_before, g)
                _add(tile, LAG_H, g, _product(h, h_before, weight))
                _add(tile, LAG_V, g, _product(v, v_before, weight))
                _add(tile, V_LATER, g, _product(v, h_before, weight))
                _add(tile, V_EARLIER, g, _product(v_before, h, weight))
        _move_out(tile, pair[1 : len(iq)].sum(), first, width, out)
