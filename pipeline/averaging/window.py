"""The window in time: the weight of each pulse, and the time and angles that those weights point to.

The exponential window is y[n] = β x[n] + (1−β) y[n−1] (Sirmans and Doviak 1973). Over a dwell it collapses into one
weighted sum of the dwell's pulses, plus the old state times a decay.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP, STILL, STILL_PULSES, Dwell
from pipeline.model.sums import Weights
from pipeline.settings.schema import Settings
from pipeline.theory import wsr57
from pipeline.theory.window import beta_for_beam, beta_for_pulses

EQUAL_WEIGHTS = 0.0  # the β that stands for the rectangular window
NEGLIGIBLE = 1e-12  # smaller weights would only breed slow denormal numbers


class _Past(NamedTuple):
    """What the window remembers of the dwells before."""

    total: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    time_s: float = 0.0  # counted from `first_ns`
    first_ns: int = 0
    last_scale: float = 0.0


class Window:
    """For one sweep."""

    def __init__(self, settings: Settings) -> None:
        self._integrator, self._rays = settings.integrator, settings.rays
        self._past = _Past()
        self._encoding: np.dtype | None = None

    def weigh(self, series: Dwell) -> Weights:
        """Lost pulses age the state as if they had come."""
        encoding = series.pieces[0].dtype
        restarts = series.opens >= GAP or encoding is not self._encoding
        past = _Past() if restarts else self._past
        beta, count = self.beta(series), len(series.pulses)
        pulse, pair, scale = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count + 1, np.float32)
        decay, lost, total, azimuth_deg, elevation_deg, time_s, last_scale = _weigh(
            series.pulses, beta, *past, pulse, pair, scale
        )
        self._past = _Past(total, azimuth_deg, elevation_deg, time_s, series.first_ns, last_scale)
        self._encoding = encoding
        time_ns = series.first_ns + round(time_s * 1e9)
        lacks_pulses = lost or series.incomplete
        return Weights(
            pulse, pair, scale, beta, decay, restarts, lacks_pulses, total, time_ns, azimuth_deg, elevation_deg
        )

    def beta(self, series: Dwell) -> float:
        """Per sample of the series, which may stand for several pulses."""
        integrator = self._integrator
        if integrator.window == "rectangular":
            return EQUAL_WEIGHTS
        if integrator.beta == "auto":
            beta = self._automatic_beta(series)
            return _nearest_in_hardware(beta or beta_for_pulses(len(series.pulses))) if integrator.preset else beta
        if series.pulses_each == 1 or integrator.preset:
            return integrator.beta
        return 1 - (1 - integrator.beta) ** series.pulses_each

    def _automatic_beta(self, series: Dwell) -> float:
        if series.rests and (series.pulses[0]["in_row"] or not series.rate_deg_s):
            return EQUAL_WEIGHTS  # the beam stood still and the ray stands alone, so no pulse deserves more weight
        if series.axis == STILL:
            return beta_for_pulses(max(1, (self._rays.pulses or STILL_PULSES) // series.pulses_each))
        beam_deg = series.radar.beam_width_deg or self._rays.width_deg
        return beta_for_beam(beam_width_deg=beam_deg, rate_deg_s=series.rate_deg_s, prt_s=series.prt_s)


def _nearest_in_hardware(beta: float) -> float:
    return min(wsr57.BETAS, key=lambda possible: abs(math.log(possible / beta)))


@kernel
def _weigh(
    pulses: np.ndarray,
    beta: float,
    old_total: float,
    old_azimuth_deg: float,
    old_elevation_deg: float,
    old_time_s: float,
    old_first_ns: int,
    old_scale: float,
    weight: np.ndarray,
    pair_weight: np.ndarray,
    scale: np.ndarray,
) -> tuple[float, bool, float, float, float, float, float]:
    """Fills the three arrays. Angles and times are summed as differences from the first pulse's."""
    first = pulses[0]
    decay, lost = 1.0, False
    total = turn_deg = rise_deg = time_s = 0.0
    for n in range(len(pulses) - 1, -1, -1):
        pulse = pulses[n]
        w = beta * decay if beta else 1.0
        weight[n] = w
        pair_weight[n] = 0.0 if pulse["opens"] else w
        scale[n + 1] = pulse["scale"]
        total += w
        turn_deg += w * wrap(pulse["angle_deg"][AZIMUTH] - first["angle_deg"][AZIMUTH], 360.0)
        rise_deg += w * (pulse["angle_deg"][ELEVATION] - first["angle_deg"][ELEVATION])
        time_s += w * (pulse["time_ns"] - first["time_ns"]) * 1e-9
        if pulse["step"] > 1:
            lost = True
            decay *= (1.0 - beta) ** float(pulse["step"])
        else:
            decay *= 1.0 - beta
        if decay < NEGLIGIBLE:
            decay = 0.0
    if not beta or not old_total:
        decay = 0.0
        pair_weight[0] = 0.0
    scale[0] = old_scale

    old = decay * old_total
    total += old
    turn_deg += old * wrap(old_azimuth_deg - first["angle_deg"][AZIMUTH], 360.0)
    rise_deg += old * (old_elevation_deg - first["angle_deg"][ELEVATION])
    time_s += old * (old_time_s - (first["time_ns"] - old_first_ns) * 1e-9)
    azimuth_deg = (first["angle_deg"][AZIMUTH] + turn_deg / total) % 360.0
    elevation_deg = first["angle_deg"][ELEVATION] + rise_deg / total
    return decay, lost, total, azimuth_deg, elevation_deg, time_s / total, float(scale[-1])
