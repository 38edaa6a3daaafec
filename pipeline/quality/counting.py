"""How many gates of a ray have echo, and how many of those have each flag."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.fields import FLAG_MASKS
from pipeline.model.rays import Ray

_MASKS = np.array(list(FLAG_MASKS.values()), np.uint16)


class GateCounts(NamedTuple):
    with_echo: int
    flagged: list[int]  # in the order of FLAG_MASKS


def count_gates(ray: Ray) -> GateCounts:
    """A gate has echo if the ray's first field has a value there."""
    flagged = np.empty(len(_MASKS), np.int64)
    with_echo = _count(ray.values[0], ray.flags, _MASKS, flagged)
    return GateCounts(with_echo, flagged.tolist())


@kernel
def _count(field: np.ndarray, flags: np.ndarray, masks: np.ndarray, out: np.ndarray) -> int:
    """To vectorise, comparisons are added up as numbers, in 32 bits."""
    echo_flags = np.empty(len(flags), np.uint16)
    with_echo = np.int32(0)
    for g in range(len(flags)):
        has_echo = not np.isnan(field[g])
        echo_flags[g] = flags[g] if has_echo else 0
        with_echo = np.int32(with_echo + has_echo)
    for k in range(len(masks)):
        mask = masks[k]
        total = np.int32(0)
        for g in range(len(echo_flags)):
            total = np.int32(total + ((echo_flags[g] & mask) != 0))
        out[k] = total
    return int(with_echo)
