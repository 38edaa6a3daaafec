"""The step in which a field is counted when it is stored as int16. docs/output.md gives the reason for each.

Every step is a power of two. A count times its step is then exact in float32, so all readers get the same number, and
packing a field a second time changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.model.rays import Sweep

MOST_COUNTS = 32766  # either way; the two lowest int16 are codes for missing gates
STEPS_PER_ERROR = 16  # at least, in the median error bar; rounding then adds 0.02% to the standard deviation
SAMPLED_GATES = 2000  # of a sweep, for that median
MOST_HALVINGS = 8  # of a step; the error bars of a test signal without noise would ask for any number
_COPIED_MAGNITUDES = (2.0**-40, 2.0**24)  # of the largest value; beyond these, float32 arithmetic may not be exact

# The coarsest step of each field. RATE and N0 span too many decades for any one step.
STEPS = {
    **dict.fromkeys(("DBZH", "DBZH_SD", "DBTH", "DBZH_CORR", "SNRH", "CCORH"), 1 / 32),
    **dict.fromkeys(("VRADH", "VRADH_SD"), 1 / 64),
    **dict.fromkeys(("WRADH", "WRADH_SD"), 1 / 32),
    **dict.fromkeys(("ZDR", "ZDR_SD", "ZDR_CORR"), 1 / 64),
    **dict.fromkeys(("PHIDP", "PHIDP_SD"), 1 / 16),
    **dict.fromkeys(("KDP", "KDP_SD"), 1 / 64),
    "RHOHV": 1 / 4096,
    "RHOHV_SD": 1 / 8192,
    "SQIH": 1 / 512,
    "PIA": 1 / 64,
    "D0": 1 / 512,
    "RATE_REL_SD": 1 / 1024,
    "NBF_DZDR": 1 / 256,
    "NBF_DPHIDP": 1 / 32,
    "NBF_RHOHV": 1 / 8192,
}
_SHARES_ERROR_BAR = {"DBTH": "DBZH", "DBZH_CORR": "DBZH", "SNRH": "DBZH", "CCORH": "DBZH", "ZDR_CORR": "ZDR"}


class Scale(NamedTuple):
    """A value is stored as the nearest whole number of steps from `least` to `most`."""

    step: float
    least: int = -MOST_COUNTS
    most: int = MOST_COUNTS


def rounding_scale(sweep: Sweep, name: str) -> Scale | None:
    """For a field that we computed. None if it has no step, or if its values do not fit."""
    if name not in STEPS:
        return None
    low, high = _extremes(sweep[name])
    largest = max(-low, high)
    step = STEPS[name]
    if largest > MOST_COUNTS * step:
        return None
    wanted = _usual_error(sweep, name) / STEPS_PER_ERROR
    for _ in range(MOST_HALVINGS):
        if step > wanted and largest <= MOST_COUNTS * step / 2:
            step /= 2
    if name.endswith("_SD") and low >= 0:
        return Scale(step, least=1)  # users divide by error bars
    if name == "VRADH" and largest <= (nyquist_m_s := _extremes(sweep.rays["nyquist_m_s"])[1]):
        most = min(MOST_COUNTS, math.floor(nyquist_m_s / step))
        return Scale(step, -most, most)
    return Scale(step)


def exact_scale(values: np.ndarray) -> Scale | None:
    """For a copied field: the coarsest step that changes no value, if there is one."""
    present = values[np.isfinite(values)]
    largest = float(np.abs(present).max(initial=0))
    if largest == 0:
        return Scale(1.0)
    if not _COPIED_MAGNITUDES[0] < largest < _COPIED_MAGNITUDES[1]:
        return None
    finest = 2.0 ** math.ceil(math.log2(largest / MOST_COUNTS))
    counts = (present / finest).astype(np.int16)
    if not np.array_equal(counts * np.float32(finest), present):
        return None
    used_bits = int(np.bitwise_or.reduce(counts))
    lowest_bit = used_bits & -used_bits
    return Scale(finest * lowest_bit)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    """Of the finite values and zero."""
    low, high = (float(reduce(values, axis=None, initial=0)) for reduce in (np.fmin.reduce, np.fmax.reduce))
    if math.isinf(low) or math.isinf(high):
        return _extremes(values[np.isfinite(values)])
    return low, high


def _usual_error(sweep: Sweep, name: str) -> float:
    """The median of the field's error bar, or of the field if it is one. Infinite if there is none."""
    moment = _SHARES_ERROR_BAR.get(name, name.removesuffix("_SD"))
    errors = sweep.fields.get(f"{moment}_SD")
    if errors is None:
        return math.inf
    stride = errors.size // SAMPLED_GATES + 1
    while math.gcd(stride, errors.shape[1]) > 1:  # so that the sample meets every range
        stride += 1
    sample = errors.reshape(-1)[::stride]
    sample = np.sort(sample[sample > 0])
    return float(sample[len(sample) // 2]) if len(sample) else math.inf
