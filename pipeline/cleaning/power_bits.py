"""A sample's H plus V power as the bits of a float: they are in the order of the powers, and nearly their logarithm."""

import numpy as np

from pipeline.kernels.jit import inline
from pipeline.kernels.vector import bits_of, f32, u64

FLOOR_OF_NOISE = 0.5  # weaker samples count as this much noise, or blanked ones would drag a mean of logarithms down
_LEAST_POWER = 1e-30  # the floor where the noise is unknown

Pulse = tuple[np.ndarray, np.ndarray, float]  # H, V, and the square of their scale


@inline
def floor_power(noise: float) -> float:
    return f32(max(FLOOR_OF_NOISE * noise, _LEAST_POWER))


@inline
def pulse_of(iq: np.ndarray, scale: np.ndarray, n: int) -> Pulse:
    return iq[n, 0], iq[n, iq.shape[1] - 1], scale[n] * scale[n]


@inline
def power_bits(pulse: Pulse, gate: int, floor: float) -> int:
    """`gate` is unsigned, which spares the test for a negative index."""
    h, v, scale_squared = pulse
    i, q = gate + gate, gate + gate + u64(1)
    in_phase = f32(h[i]) * f32(h[i]) + f32(v[i]) * f32(v[i])
    quadrature = f32(h[q]) * f32(h[q]) + f32(v[q]) * f32(v[q])
    power = (in_phase + quadrature) * scale_squared
    return bits_of(power if power > floor else floor)
