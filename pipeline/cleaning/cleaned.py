"""A dwell on its way through the cleaning steps."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import Survey
from pipeline.cleaning.patches import Patch, mend_last_pulse
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import u64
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
    survey: Survey  # of the series, without the patches
    noise: Noise
    patches: tuple[Patch, ...] = ()  # the gates whose samples were changed; later ones lie over earlier ones
    noise_is_measured: bool = False  # in this ray or a recent one; if not, it is the calibration's
    stored_last: StoredPulse | None = None  # the last pulse as it came, once a step has replaced the whole series
    moved: np.ndarray | None = None  # once the trips are unfolded: the gates whose sums no longer match their samples

    def patched(self, patch: Patch, sums: Sums) -> "Cleaned":
        """With these gates' samples and sums replaced, and their flags added. The peak stays the raw samples'."""
        rows, flags, filtered = self.sums.rows.copy(), self.sums.flags.copy(), self.sums.filtered
        _put(sums.rows, sums.flags, patch.gates, rows, flags)
        if sums.filtered is not None:
            filtered = np.zeros((len(sums.filtered), len(flags)), np.float32) if filtered is None else filtered.copy()
            _add(sums.filtered, patch.gates, filtered)
        changed = self.copy()
        changed.sums = Sums(rows, flags, filtered)
        changed.patches = (*self.patches, patch)
        return changed

    def copy(self) -> "Cleaned":
        """For a step to change. `dataclasses.replace` takes several times as long, and this runs for every ray."""
        return Cleaned(*_members(self))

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


_members = attrgetter(*(member.name for member in fields(Cleaned)))


@kernel
def _put(columns: np.ndarray, more_flags: np.ndarray, gates: np.ndarray, rows: np.ndarray, flags: np.ndarray) -> None:
    for row in range(PEAK):
        for k in range(len(gates)):
            rows[row, u64(gates[k])] = columns[row, k]
    for k in range(len(gates)):
        flags[gates[k]] |= more_flags[k]


@kernel
def _add(columns: np.ndarray, gates: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(columns)):
        for k in range(len(gates)):
            rows[row, gates[k]] += columns[row, k]
