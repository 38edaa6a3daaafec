"""Filling HDF5 datasets in the standard shuffle-and-deflate form, but with ISA-L, which is several times faster."""

import h5py
import numpy as np
from isal import isal_zlib


def fill(dataset: h5py.Dataset, values: np.ndarray) -> None:
    """The dataset must be one chunk, with the shuffle and deflate filters."""
    planes = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize)
    shuffled = np.empty(planes.shape[::-1], np.uint8)
    for k, plane in enumerate(shuffled):
        plane[:] = planes[:, k]
    dataset.id.write_direct_chunk((0,) * values.ndim, isal_zlib.compress(shuffled, 1))
