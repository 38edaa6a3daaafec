"""HDF5, and the two formats that are built on it: netCDF-4 and MATLAB v7.3."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from producers.formats.arrays.containers import HDF5, MATLAB_73
from producers.formats.arrays.library import entering
from producers.formats.arrays.variables import ATTRIBUTES, TEXT, Index, Variable, as_text, kind_of, page_shape

CACHE_BYTES = 2**20  # for each variable; a larger chunk that is not compressed is read in parts

# Any one of these makes a file of moments: CfRadial 1, CfRadial 2, ODIM and GAMIC.
_MOMENTS = (
    "sweep_start_ray_index",
    "sweep_group_name",
    *("dataset1/what", "dataset1/where", "dataset1/data1/what"),
    *("scan0/ray_header", "scan0/moment_0"),
)
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NOT_A_COORDINATE = "_nc4_non_coord_"  # netCDF-4 puts it before a variable that merely shares a dimension's name
_MATLAB_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_MATLAB_NUMBERS = ("double", "single", "logical", *_MATLAB_INTEGERS)


class Hdf5:
    container = HDF5

    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "r", rdcc_nbytes=CACHE_BYTES)

    def close(self) -> None:
        with entering(self.container):
            self._file.close()

    def holds_moments(self) -> bool:
        with entering(self.container):
            return any(member in self._file for member in _MOMENTS)

    def find(self, name: str) -> Variable | None:
        group, slash, last = name.rpartition("/")
        with entering(self.container):
            for stored_name in (f"{group}{slash}{_NOT_A_COORDINATE}{last}", name):
                item = self._file[stored_name] if name and stored_name in self._file else None
                if isinstance(item, h5py.Dataset) and _ONLY_A_DIMENSION not in as_text(item.attrs.get("NAME", "")):
                    return self._variable(name, item)
        return None

    def variables(self) -> Iterator[Variable]:
        names: list[str | bytes] = []
        with entering(self.container):
            self._file.visit(names.append)
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        shown = (name for name in names if isinstance(name, str) and not name.startswith("#"))
        for name in dict.fromkeys(name.replace(_NOT_A_COORDINATE, "") for name in shown):
            if variable := self.find(name):
                yield variable

    def _variable(self, name: str, dataset: h5py.Dataset) -> Variable:
        def read(index: Index) -> np.ndarray:
            with entering(self.container):
                return np.asarray(dataset[index])

        shape = (0,) if dataset.shape is None else dataset.shape
        try:
            dtype = dataset.dtype
        except (TypeError, ValueError):
            return Variable(name, shape, "unknown")
        kind = TEXT if h5py.check_string_dtype(dtype) else kind_of(dtype)
        attributes = {key: dataset.attrs[key] for key in ATTRIBUTES if key in dataset.attrs}
        attributes = {key: value for key, value in attributes.items() if not isinstance(value, h5py.Empty)}
        return Variable(name, shape, kind, read, attributes, _least_read(dataset) or page_shape(shape, dtype.itemsize))


class Matlab73(Hdf5):
    """Arrays are stored with their axes reversed, and text as 16-bit codes."""

    container = MATLAB_73

    def holds_moments(self) -> bool:
        return False

    def _variable(self, name: str, dataset: h5py.Dataset) -> Variable:
        stored = super()._variable(name, dataset)

        def read(index: Index) -> np.ndarray:
            return stored.read(index[::-1]).T

        def read_text(index: Index) -> np.ndarray:
            return np.array(read(index).astype("<u2").tobytes().decode("utf-16-le", "replace"))

        shape, chunk = stored.shape[::-1], stored.chunk and stored.chunk[::-1]
        matlab_class = as_text(dataset.attrs.get("MATLAB_class", "double"))
        if dataset.attrs.get("MATLAB_empty", 0):  # it then holds its own lengths
            return Variable(name, (0, 0), "empty")
        if matlab_class == "char" and stored.is_real:
            return Variable(name, shape, TEXT, read_text)
        if matlab_class not in _MATLAB_NUMBERS:  # an object, such as a datetime, is stored as integers that point to it
            return Variable(name, shape, f"MATLAB {matlab_class}")
        return replace(stored, shape=shape, read=read, chunk=chunk)


def _least_read(dataset: h5py.Dataset) -> tuple[int, ...] | None:
    """The shape of a chunk, if HDF5 reads all of one to give any of it."""
    if dataset.chunks is None:
        return None
    is_filtered = dataset.id.get_create_plist().get_nfilters() > 0
    is_cached = math.prod(dataset.chunks) * dataset.dtype.itemsize <= CACHE_BYTES
    return dataset.chunks if is_filtered or is_cached else None
