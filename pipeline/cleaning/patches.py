"""Copies of the few gates that need cleaning. All other gates keep the sums of the fast first pass."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.dwell import Dwell


class Patch(NamedTuple):
    gates: np.ndarray  # rising
    samples: np.ndarray  # scaled float32 (pulse, channel, 2 × gate), NaN where left out

    @classmethod
    def of(cls, dwell: Dwell, scale: np.ndarray, gates: np.ndarray) -> "Patch":
        samples = np.empty((len(dwell.pulses), dwell.pieces[0].shape[1], 2 * len(gates)), np.float32)
        at = 0
        for piece in dwell.pieces:
            _gather(piece, scale[at + 1 :], gates, samples[at:])
            at += len(piece)
        return cls(gates, samples)

    def only(self, keep: np.ndarray) -> "Patch":
        if keep.all():
            return self
        return Patch(self.gates[keep], self.samples.view(np.complex64).compress(keep, axis=2).view(np.float32))

    def lay_over(self, gates: np.ndarray, samples: np.ndarray) -> None:
        """Copy into `samples`, which are those of `gates`, wherever the two share a gate."""
        _, ours, theirs = np.intersect1d(self.gates, gates, assume_unique=True, return_indices=True)
        samples.view(np.complex64)[:, :, theirs] = self.samples.view(np.complex64)[:, :, ours]


@kernel
def _gather(iq: np.ndarray, scale: np.ndarray, gates: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(iq)):
        for channel in range(iq.shape[1]):
            source, target = iq[n, channel], out[n, channel]
            for k in range(len(gates)):
                at = np.uint64(2 * gates[k])
                target[2 * k], target[2 * k + 1] = source[at] * scale[n], source[at + np.uint64(1)] * scale[n]


@kernel
def mend_last_pulse(before: np.ndarray, scale: float, gates: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
    """The H row that the next dwell pairs with, so that what was removed here does not return there."""
    out = before.copy()
    for k in range(2 * len(gates)):
        value = cleaned[k] / scale
        fits = abs(value) < (32767 if before.itemsize == 2 else np.inf)
        out[2 * gates[k // 2] + k % 2] = value if fits else 0
    return out
