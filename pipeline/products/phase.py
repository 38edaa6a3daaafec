"""What the products of ΦDP share."""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import inline
from pipeline.model.fields import Flag

UNFIT_FLAGS = int(Flag.LOW_SNR | Flag.CLUTTER | Flag.SATURATED)  # the phase of such a gate is not that of rain
FOREIGN_FLAGS = int(Flag.NON_WEATHER | Flag.LOW_SQI)  # the echo itself is not that of weather at this range
ELEVATION = "elevation_deg"  # among the fields that products after the indexes are given: float32, one for each ray
LARGEST_PHIDP_DEG = 1e4  # beyond any measurement, so only missing or damaged values fail
VECTOR_GATES = 32  # a loop over a multiple of this has no slow remainder


def has_phase(fields: Mapping[str, np.ndarray]) -> bool:
    return "PHIDP" in fields and "RHOHV" in fields


def as_rows(array: np.ndarray) -> np.ndarray:
    """A ray or a sweep as a read-only (ray, gate) view, so that one compiled kernel serves all callers."""
    layout = array.flags
    if array.ndim != 2 or not layout.c_contiguous:
        view = np.ascontiguousarray(array).reshape(-1, array.shape[-1])
    elif layout.writeable:
        view = array.view()
    else:
        return array
    view.setflags(write=False)
    return view


@inline
def echo_end(field: np.ndarray) -> int:
    """A number of gates beyond which one ray's field is missing, so that work on the ray may stop there."""
    end = len(field)
    while end > 0 and np.isnan(field[end - 1]):
        end -= 1
    return min(end + -end % VECTOR_GATES, len(field))


@inline
def copied(flags: np.ndarray) -> np.ndarray:
    """A copy of a (ray, gate) array, by a loop that vectorises."""
    out = np.empty(flags.shape, flags.dtype)
    for ray in range(len(flags)):
        source, target = flags[ray], out[ray]
        for g in range(len(source)):
            target[g] = source[g]
    return out
