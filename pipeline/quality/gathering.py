"""Rays gathered into the arrays of their sweep as they come."""

import numpy as np

from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import RAY, RAY_COLUMNS, Ray, Revision, Sweep

_STEP_RAYS = 32  # sweeps of about one size get arrays of exactly one size, so the allocator can reuse them
_UNFOLDED = 0.75  # of the widest Nyquist velocity; one period alone gives half of it or less


class Gathering:
    def __init__(self, first: Ray, expected_rays: int) -> None:
        self._last = first
        self._records: list[tuple[float, ...]] = []
        shape = ((expected_rays // _STEP_RAYS + 1) * _STEP_RAYS, first.sweep.gates.count)
        self._arrays = {name: np.empty(shape, first[name].dtype) for name in (*first.names, FLAGS_FIELD)}

    def __len__(self) -> int:
        return len(self._records)

    def add(self, ray: Ray) -> None:
        """The ray must have the sweep and the fields of the first."""
        at = len(self._records)
        if at == len(self._arrays[FLAGS_FIELD]):
            for name, full in self._arrays.items():
                self._arrays[name] = np.empty((2 * at, full.shape[1]), full.dtype)
                self._arrays[name][:at] = full
        for array, values in zip(self._arrays.values(), (*ray.values, ray.flags), strict=True):
            array[at] = values
        self._records.append(tuple(getattr(ray, column) for column in RAY_COLUMNS))
        self._last = ray

    def sweep(self, revision: Revision | None) -> Sweep:
        fields = {name: array[: len(self)] for name, array in self._arrays.items()}
        flags = fields.pop(FLAGS_FIELD)
        info, rays = self._last.sweep, np.array(self._records, RAY)
        if revision and revision.prt_scheme and "VRADH" in fields:
            # Rays from before the second period showed are folded, which would look right among the others.
            folded = rays["nyquist_m_s"] < _UNFOLDED * np.nan_to_num(rays["nyquist_m_s"]).max()
            fields["VRADH"][folded] = rays["nyquist_m_s"][folded] = np.nan
        return Sweep(revision.applied_to(info) if revision else info, rays, fields, flags, (), self._last.published_ns)
