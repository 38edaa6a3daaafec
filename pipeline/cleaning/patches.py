"""Copies of the few gates that need cleaning. All other gates keep the sums of the fast first pass."""

from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import unit_scale
from pipeline.kernels.jit import kernel
from pipeline.kernels.prefetch import prefetch
from pipeline.kernels.vector import f32, u64
from pipeline.model.dwell import Dwell

_LARGEST_INT16 = 32767
_LEAST_ROW = 16  # gates


class Patch(NamedTuple):
    gates: np.ndarray  # rising
    samples: np.ndarray  # scaled float32 (pulse, channel, 2 × gate), NaN where left out

    @classmethod
    def of(cls, dwell: Dwell, scale: np.ndarray, gates: np.ndarray, earlier: tuple["Patch", ...] = ()) -> "Patch":
        """A copy of these gates of the dwell, as `earlier` patches left them. `scale` is that of `Weights`."""
        samples = np.empty((len(dwell.pulses), dwell.pieces[0].shape[1], 2 * len(gates)), np.float32)
        at = 0
        for piece in dwell.pieces:
            _gather(piece, scale, gates, at, samples)
            at += len(piece)
        for patch in earlier:
            lay_over(patch.samples, patch.gates, samples, gates)
        return cls(gates, samples)

    def only(self, keep: np.ndarray) -> "Patch":
        """The gates where `keep` is true. If that is all of them, no copy is made."""
        places = keep.nonzero()[0]
        if len(places) == len(keep):
            return self
        pulses, channels, _ = self.samples.shape
        samples, source = np.empty((pulses, channels, 2 * len(places)), np.float32), self.samples.view()
        source.flags.writeable = False  # as a dwell's are, so that one compiled kernel serves both
        _gather(source, unit_scale(pulses), places, 0, samples)
        return Patch(self.gates[places], samples)


@kernel
def lay_over(upper: np.ndarray, upper_gates: np.ndarray, samples: np.ndarray, gates: np.ndarray) -> None:
    """Copy `upper` into `samples` wherever the two share a gate."""
    shared = np.empty((len(upper_gates), 2), np.uint64)  # the place in each
    count = k = 0
    for place, gate in enumerate(upper_gates):
        while k < len(gates) and gates[k] < gate:
            k += 1
        if k < len(gates) and gates[k] == gate:
            shared[count, 0], shared[count, 1] = 2 * place, 2 * k
            count += 1
    for n in range(len(samples)):
        for channel in range(samples.shape[1]):
            source, target = upper[n, channel], samples[n, channel]
            for j in range(count):
                target[shared[j, 1]] = source[shared[j, 0]]
                target[shared[j, 1] + u64(1)] = source[shared[j, 0] + u64(1)]


@kernel
def _gather(iq: np.ndarray, scale: np.ndarray, gates: np.ndarray, at: int, out: np.ndarray) -> None:
    """Into the pulses of `out` from `at` on. Rows of adjacent gates are copied as vectors, and the others singly."""
    rows, singles = np.empty((len(gates), 2), np.int64), np.empty(len(gates), np.uint64)
    row_count = single_count = start = 0
    for k in range(1, len(gates) + 1):
        if k == len(gates) or gates[k] != gates[k - 1] + 1:
            if k - start >= _LEAST_ROW:
                rows[row_count, 0], rows[row_count, 1] = start, k
                row_count += 1
            else:
                for single in range(start, k):
                    singles[single_count] = single
                    single_count += 1
            start = k

    for n in range(len(iq)):
        factor = scale[at + n + 1]
        for channel in range(iq.shape[1]):
            source, target = iq[n, channel], out[at + n, channel]
            next_pulse = u64(source.ctypes.data) + u64(iq.strides[0])
            for row in range(row_count):
                place, first = u64(2 * rows[row, 0]), u64(2 * gates[rows[row, 0]])
                for k in range(u64(2 * rows[row, 1]) - place):
                    target[place + k] = f32(source[first + k]) * factor
            for j in range(single_count):
                place, first = singles[j] + singles[j], u64(2 * gates[singles[j]])
                prefetch(next_pulse + first * u64(iq.itemsize))
                target[place] = f32(source[first]) * factor
                target[place + u64(1)] = f32(source[first + u64(1)]) * factor


@kernel
def mend_last_pulse(before: np.ndarray, scale: float, gates: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
    """The H row that the next dwell pairs with, so that what was removed here does not return there.

    It is in stored counts, as `before` is. A sample that was left out, or does not fit the encoding, becomes 0.
    """
    out = np.empty(len(before), before.dtype)
    for k in range(len(out)):  # unlike `copy`, this vectorises
        out[k] = before[k]
    for k in range(2 * len(gates)):
        value = cleaned[k] / scale
        fits = abs(value) < (_LARGEST_INT16 if before.itemsize == 2 else np.inf)
        out[2 * gates[k // 2] + k % 2] = value if fits else 0
    return out
