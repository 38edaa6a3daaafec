"""What the products of ΦDP share."""

from collections.abc import Mapping

import numpy as np

from pipeline.model.fields import Flag

UNFIT_FLAGS = int(Flag.LOW_SNR | Flag.CLUTTER | Flag.SATURATED)  # the phase of such a gate is not that of rain
FOREIGN_FLAGS = int(Flag.NON_WEATHER | Flag.LOW_SQI)  # the echo itself is not that of weather at this range
ELEVATION = "elevation_deg"  # among the fields that products after the indexes are given: float32, one for each ray
LARGEST_PHIDP_DEG = 1e4  # beyond any measurement, so only missing or damaged values fail


def has_phase(fields: Mapping[str, np.ndarray]) -> bool:
    return "PHIDP" in fields and "RHOHV" in fields


def as_rows(array: np.ndarray) -> np.ndarray:
    """A ray or a sweep as a read-only (ray, gate) view, so that one compiled kernel serves all callers."""
    view = np.ascontiguousarray(array).reshape(-1, array.shape[-1])
    view.flags.writeable = False
    return view
