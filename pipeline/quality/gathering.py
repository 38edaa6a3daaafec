"""Rays gathered into the arrays of their sweep as they come."""

import numpy as np

from pipeline.model.rays import RAY, RAY_COLUMNS, Ray, Revision, Sweep
from pipeline.quality.steps import Flagged

STEP_RAYS = 32  # sweeps of about one size get arrays of exactly one size, so the allocator can reuse them
UNFOLDED_SHARE = 0.75  # of the widest Nyquist velocity; one period alone gives half of it or less


class Gathering:
    def __init__(self, first: Ray, expected_rays: int) -> None:
        self._last = first
        self._records: list[tuple[float, ...]] = []
        capacity = (expected_rays // STEP_RAYS + 1) * STEP_RAYS
        self._flags = np.empty((capacity, first.sweep.gates.count), first.flags.dtype)
        self._fields: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._records)

    def add(self, ray: Ray, data: Flagged) -> None:
        """The time and angles of `ray`, with the gates of `data`. All must have one sweep and the same fields."""
        row = len(self._records)
        if row == 0:
            self._fields = {name: np.empty(self._flags.shape, values.dtype) for name, values in data.fields.items()}
        elif row == len(self._flags):
            self._fields = {name: _doubled(array) for name, array in self._fields.items()}
            self._flags = _doubled(self._flags)
        for name, values in data.fields.items():
            self._fields[name][row] = values
        self._flags[row] = data.flags
        self._records.append(tuple(getattr(ray, column) for column in RAY_COLUMNS))
        self._last = ray

    def sweep(self, revision: Revision | None) -> Sweep:
        """The finished sweep, which takes over the arrays."""
        fields = {name: array[: len(self)] for name, array in self._fields.items()}
        rays = np.array(self._records, RAY)
        if revision and revision.prt_scheme and "VRADH" in fields:
            # Rays from before the second period showed are folded, which would look right among the others.
            folded = rays["nyquist_m_s"] < UNFOLDED_SHARE * np.nan_to_num(rays["nyquist_m_s"]).max()
            fields["VRADH"][folded] = np.nan
            rays["nyquist_m_s"][folded] = np.nan
        info = revision.applied_to(self._last.sweep) if revision else self._last.sweep
        return Sweep(info, rays, fields, self._flags[: len(self)], published_ns=self._last.published_ns)


def _doubled(full: np.ndarray) -> np.ndarray:
    rays, gates = full.shape
    larger = np.empty((2 * rays, gates), full.dtype)
    larger[:rays] = full
    return larger
