"""Rays gathered into the arrays of their sweep as they come."""

from operator import attrgetter

import numpy as np

from pipeline.model.rays import RAY, RAY_COLUMNS, Ray, Revision, Sweep
from pipeline.quality.steps import Flagged

STEP_RAYS = 32  # sweeps of about one size get arrays of exactly one size, so the allocator can reuse them
UNFOLDED_SHARE = 0.75  # of the widest Nyquist velocity; one period alone gives half of it or less

_record_of = attrgetter(*RAY_COLUMNS)


class Gathering:
    def __init__(self, first: Ray, expected_rays: int, *, in_one_array: bool = False) -> None:
        """`in_one_array`, a ray's fields are copied at one stroke and into huge pages.

        That costs less in all, but the first ray then takes milliseconds.
        """
        self._last = first
        self._count = 0
        capacity = (expected_rays // STEP_RAYS + 1) * STEP_RAYS
        self._records = np.empty(capacity, RAY)
        self.flags = np.empty((capacity, first.sweep.gates.count), first.flags.dtype)
        self.fields: dict[str, np.ndarray] = {}  # like the flags, these have rows to spare
        self._measured: np.ndarray | None = None  # (field, ray, gate)
        if in_one_array:
            self._measured = np.empty((len(first.names), *self.flags.shape), first.values.dtype)
            self.fields = dict(zip(first.names, self._measured, strict=True))

    def __len__(self) -> int:
        return self._count

    @property
    def rays(self) -> np.ndarray:
        """The RAY records so far."""
        return self._records[: self._count]

    def add(self, ray: Ray, data: Flagged | None = None) -> None:
        """`ray`, or its time and angles with the gates of `data`. All must have one sweep and the same fields."""
        row = self._count
        if row == len(self.flags):
            self._grow()
        if data is None and self._measured is not None:
            self._measured[:, row] = ray.values
            self.flags[row] = ray.flags
        else:
            self.put(row, data or Flagged(dict(zip(ray.names, ray.values, strict=True)), ray.flags))
        self._records[row] = _record_of(ray)
        self._count += 1
        self._last = ray

    def put(self, rows: int | slice, data: Flagged) -> None:
        """Sets the flags of some rows, and those of their fields that `data` has."""
        for name, values in data.fields.items():
            if name not in self.fields:
                self.fields[name] = np.empty(self.flags.shape, values.dtype)
            self.fields[name][rows] = values
        self.flags[rows] = data.flags

    def _grow(self) -> None:
        larger = {}
        if self._measured is not None:
            self._measured = _doubled(self._measured)
            larger = dict(zip(self._last.names, self._measured, strict=True))
        self.fields = larger | {name: _doubled(array) for name, array in self.fields.items() if name not in larger}
        self.flags = _doubled(self.flags)
        self._records = np.concatenate([self._records, self._records])

    def sweep(self, revision: Revision | None) -> Sweep:
        """The finished sweep, which takes over the arrays."""
        fields = {name: array[: len(self)] for name, array in self.fields.items()}
        rays = self.rays.copy()
        if revision and revision.prt_scheme and "VRADH" in fields:
            # Rays from before the second period showed are folded, which would look right among the others.
            folded = rays["nyquist_m_s"] < UNFOLDED_SHARE * np.nan_to_num(rays["nyquist_m_s"]).max()
            fields["VRADH"][folded] = np.nan
            rays["nyquist_m_s"][folded] = np.nan
        info = revision.applied_to(self._last.sweep) if revision else self._last.sweep
        return Sweep(info, rays, fields, self.flags[: len(self)], published_ns=self._last.published_ns)


def _doubled(full: np.ndarray) -> np.ndarray:
    *fields, rays, gates = full.shape
    larger = np.empty((*fields, 2 * rays, gates), full.dtype)
    larger[..., :rays, :] = full
    return larger
