"""Classic netCDF: CDF-1, CDF-2 (64-bit offsets) and CDF-5 (64-bit data)."""

import os
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from producers.formats.arrays.containers import NETCDF
from producers.formats.arrays.library import entering
from producers.formats.arrays.netcdf_size import declared_bytes
from producers.formats.arrays.variables import ATTRIBUTES, Index, Variable, as_text, kind_of, page_shape
from producers.formats.findings import FormatError


class ClassicNetcdf:
    def __init__(self, path: Path) -> None:
        size, declared = path.stat().st_size, declared_bytes(path)
        if size < declared:  # the library would give zeros for what is missing
            raise FormatError(f"the {NETCDF} file is truncated: it has {size:,} of {declared:,} bytes")
        # Latin-1 passes every byte of the name through, whether or not it is UTF-8.
        self._file = netCDF4.Dataset(os.fsencode(path.absolute()).decode("latin-1"), encoding="latin-1")
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)

    def close(self) -> None:
        with entering(NETCDF):
            self._file.close()

    def holds_moments(self) -> bool:
        return "sweep_start_ray_index" in self._file.variables

    def find(self, name: str) -> Variable | None:
        if name not in self._file.variables:
            return None
        stored = self._file.variables[name]
        with entering(NETCDF):
            shape, dtype = stored.shape, np.dtype(stored.dtype)
            stated = {key: stored.getncattr(key) for key in stored.ncattrs()}
        attributes = {key: stated[key] for key in ATTRIBUTES if key in stated}
        if dtype.kind == "i" and as_text(stated.get("_Unsigned", "")).lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
            for key in {"_FillValue", "missing_value"} & set(attributes):
                attributes[key] = np.asarray(attributes[key]).astype(dtype)

        def read(index: Index) -> np.ndarray:
            with entering(NETCDF):
                return np.asarray(stored[index or ...]).astype(dtype, copy=False)

        return Variable(name, shape, kind_of(dtype), read, attributes, page_shape(shape, dtype.itemsize))

    def variables(self) -> Iterator[Variable]:
        return filter(None, map(self.find, self._file.variables))
