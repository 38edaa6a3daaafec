"""Copies of the few gates that need cleaning. All other gates keep the sums of the fast first pass."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.dwell import Dwell

_LARGEST_INT16 = 32767


class Patch(NamedTuple):
    gates: np.ndarray  # rising
    samples: np.ndarray  # scaled float32 (pulse, channel, 2 × gate), NaN where left out

    @classmethod
    def of(cls, dwell: Dwell, scale: np.ndarray, gates: np.ndarray, earlier: tuple["Patch", ...] = ()) -> "Patch":
        """A copy of these gates of the dwell, as `earlier` patches left them. `scale` is that of `Weights`."""
        samples = np.empty((len(dwell.pulses), dwell.pieces[0].shape[1], 2 * len(gates)), np.float32)
        at = 0
        for piece in dwell.pieces:
            _gather(piece, scale[at + 1 :], gates, samples[at:])
            at += len(piece)
        for patch in earlier:
            _lay_over(patch.samples, patch.gates, samples, gates)
        return cls(gates, samples)

    def only(self, keep: np.ndarray) -> "Patch":
        """The gates where `keep` is true. If that is all of them, no copy is made."""
        if keep.all():
            return self
        return Patch(self.gates[keep], self.samples.view(np.complex64).compress(keep, axis=2).view(np.float32))


@kernel
def _lay_over(upper: np.ndarray, upper_gates: np.ndarray, samples: np.ndarray, gates: np.ndarray) -> None:
    """Copy `upper` into `samples` wherever the two share a gate."""
    k = 0
    for place, gate in enumerate(upper_gates):
        while k < len(gates) and gates[k] < gate:
            k += 1
        if k < len(gates) and gates[k] == gate:
            for n in range(len(samples)):
                for channel in range(samples.shape[1]):
                    samples[n, channel, 2 * k] = upper[n, channel, 2 * place]
                    samples[n, channel, 2 * k + 1] = upper[n, channel, 2 * place + 1]


@kernel
def _gather(iq: np.ndarray, scale: np.ndarray, gates: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(iq)):
        for channel in range(iq.shape[1]):
            source = iq[n, channel]
            target = out[n, channel]
            for k in range(len(gates)):
                at = np.uint64(2 * gates[k])  # unsigned, which spares the test for a negative index
                target[2 * k] = source[at] * scale[n]
                target[2 * k + 1] = source[at + np.uint64(1)] * scale[n]


@kernel
def mend_last_pulse(before: np.ndarray, scale: float, gates: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
    """The H row that the next dwell pairs with, so that what was removed here does not return there.

    It is in stored counts, as `before` is. A sample that was left out, or does not fit the encoding, becomes 0.
    """
    out = before.copy()
    for k in range(2 * len(gates)):
        value = cleaned[k] / scale
        fits = abs(value) < (_LARGEST_INT16 if before.itemsize == 2 else np.inf)
        out[2 * gates[k // 2] + k % 2] = value if fits else 0
    return out
