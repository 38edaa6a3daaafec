"""The time window: the weight of each pulse, and the time and angles that those weights point to."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap

_NEGLIGIBLE = 1e-12  # smaller weights would only breed slow denormal numbers

# Entries of the pointing state.
TOTAL_WEIGHT, AZIMUTH_DEG, ELEVATION_DEG, TIME_S, LAST_SCALE = range(5)


@kernel
def weigh(
    pulses: np.ndarray, beta: float, since_s: float, pointing: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, bool]:
    """Collapse y[n] = β x[n] + (1−β) y[n−1] over a dwell into one weighted sum. β = 0 gives equal weights.

    Returns scales (led by the pulse before), weights, lag-pair weights, the factor on the old state, and whether
    pulses were lost. Lost pulses age the state as if they had come. `pointing` moves on to the new weighted means,
    its time counted from the first of these pulses, which came `since_s` after the last dwell's first.
    """
    count = len(pulses)
    scale = np.empty(count + 1, np.float32)
    weight, pair_weight = np.empty(count, np.float32), np.empty(count, np.float32)
    first = pulses[0]
    decay, lost = 1.0, False
    total, azimuth_deg, elevation_deg, time_s = 0.0, 0.0, 0.0, 0.0
    for n in range(count - 1, -1, -1):
        pulse = pulses[n]
        w = beta * decay if beta else 1.0
        scale[n + 1], weight[n] = pulse["scale"], w
        pair_weight[n] = 0.0 if pulse["opens"] else w
        total += w
        azimuth_deg += w * wrap(pulse["angle_deg"][0] - first["angle_deg"][0], 360.0)
        elevation_deg += w * (pulse["angle_deg"][1] - first["angle_deg"][1])
        time_s += w * (pulse["time_ns"] - first["time_ns"]) * 1e-9
        if pulse["step"] > 1:
            lost = True
            decay *= (1.0 - beta) ** float(pulse["step"])
        else:
            decay *= 1.0 - beta
        if decay < _NEGLIGIBLE:
            decay = 0.0
    if not beta or not pointing[TOTAL_WEIGHT]:
        decay, pair_weight[0] = 0.0, 0.0
    scale[0], pointing[LAST_SCALE] = pointing[LAST_SCALE], scale[count]

    old = decay * pointing[TOTAL_WEIGHT]
    total += old
    azimuth_deg += old * wrap(pointing[AZIMUTH_DEG] - first["angle_deg"][0], 360.0)
    elevation_deg += old * (pointing[ELEVATION_DEG] - first["angle_deg"][1])
    pointing[TOTAL_WEIGHT] = total
    pointing[AZIMUTH_DEG] = (first["angle_deg"][0] + azimuth_deg / total) % 360.0
    pointing[ELEVATION_DEG] = first["angle_deg"][1] + elevation_deg / total
    pointing[TIME_S] = (time_s + old * (pointing[TIME_S] - since_s)) / total
    return scale, weight, pair_weight, decay, lost
