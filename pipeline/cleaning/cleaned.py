"""A dwell on its way through the cleaning steps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.cleaning.patches import Patch, mend_last_pulse
from pipeline.kernels.jit import kernel
from pipeline.model.dwell import Dwell
from pipeline.model.sums import PEAK, Noise, Sums, Weights


class StoredPulse(NamedTuple):
    """A pulse's H samples in the stream's own encoding."""

    row: np.ndarray
    scale: float


@dataclass(slots=True)
class Cleaned:
    """A step never changes one of these. It returns the same, or a new one."""

    series: Dwell
    weights: Weights
    sums: Sums  # of this dwell alone, gate by gate
    noise: Noise
    patches: tuple[Patch, ...] = ()  # the gates whose samples were changed; later ones lie over earlier ones
    noise_is_measured: bool = False  # in this ray or a recent one; if not, it is the calibration's
    stored_last: StoredPulse | None = None  # the last pulse as it came, once a step has replaced the whole series
    moved: np.ndarray | None = None  # once the trips are unfolded: the gates whose sums no longer match their samples

    def patched(self, patch: Patch, sums: Sums) -> "Cleaned":
        """With these gates' samples and sums replaced, and their flags added. The peak stays the raw samples'."""
        rows, flags, filtered = self.sums.rows.copy(), self.sums.flags.copy(), self.sums.filtered
        _put(sums.rows[:PEAK], patch.gates, rows)
        flags[patch.gates] |= sums.flags
        if sums.filtered is not None:
            filtered = np.zeros((len(sums.filtered), len(flags)), np.float32) if filtered is None else filtered.copy()
            filtered[:, patch.gates] += sums.filtered
        return replace(self, sums=Sums(rows, flags, filtered), patches=(*self.patches, patch))

    def samples(self) -> np.ndarray:
        """All of the dwell's samples, cleaned and scaled."""
        samples = self.series.samples()
        for patch in self.patches:
            samples.view(np.complex64)[:, :, patch.gates] = patch.samples.view(np.complex64)
        return samples

    def last_pulse(self) -> np.ndarray:
        """The H samples that the next dwell's first pulse pairs with, so that nothing removed returns there."""
        last, scale = self.stored_last or (self.series.pieces[-1][-1, 0], self.weights.scale[-1])
        for patch in self.patches:
            last = mend_last_pulse(last, scale, patch.gates, patch.samples[-1, 0])
            last.flags.writeable = False
        return last


@kernel
def _put(columns: np.ndarray, gates: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(columns)):
        for k, gate in enumerate(gates):
            rows[row, gate] = columns[row, k]
