"""Elementary float32 functions without branches or library calls, so that loops over gates vectorise.

Each is good to about 1e-6; libm's versions run one gate at a time and would cost more than the lag sums.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pipeline.kernels.jit import inline

f32: Any = np.float32
i32: Any = np.int32
u64: Any = np.uint64
NAN = f32(np.nan)
ZERO = f32(0)
ONE = f32(1)
PI = f32(np.pi)
DB_PER_NEPER = f32(10 / np.log(10))

# The layout of a float32.
_MANTISSA_BITS = i32(23)
_EXPONENT_BIAS = i32(127)
_BITS_OF_ROOT_HALF = i32(0x3F3504F3)  # √½

_SMALLEST_LOG_ARGUMENT = f32(1e-37)  # just above the subnormal numbers, whose bits hold no usable exponent
_LARGEST_EXP_ARGUMENT = f32(87)  # e to ± this is still a normal float32
_TAN_PI_OVER_8 = f32(0.41421356)  # the arc tangent's series is used up to here
_LN_2 = f32(0.6931471805599453)
_LOG2_E = f32(1.4426950408889634)
_LN_2_ROUNDED = f32(0.693359375)  # has so few bits that its multiples are exact
_LN_2_EXCESS = f32(2.12194440e-4)  # by which that exceeds ln 2


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


bits_of = _reinterpret(types.float32, types.int32)
from_bits = _reinterpret(types.int32, types.float32)


@inline
def log(x: float) -> float:
    """Natural logarithm; NaN unless x is positive and finite."""
    exponent = i32(i32(bits_of(x) - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)  # leaves a mantissa in [√½, √2)
    mantissa = from_bits(i32(bits_of(x) - i32(exponent << _MANTISSA_BITS)))
    s = (mantissa - ONE) / (mantissa + ONE)
    q = s * s
    # ln m = 2 artanh s
    series = f32(2) * s * (ONE + q * (f32(1 / 3) + q * (f32(1 / 5) + q * f32(1 / 7))))
    value = f32(exponent) * _LN_2 + series
    # `&`, not `and`, so that there is no branch.
    return value if (x > _SMALLEST_LOG_ARGUMENT) & (x < f32(np.inf)) else NAN


@inline
def decibels(x: float) -> float:
    return DB_PER_NEPER * log(x)


@inline
def phase_deg(imag: float, real: float) -> float:
    """atan2 in degrees; NaN for a zero vector, which has no phase."""
    a = abs(real)
    b = abs(imag)
    steep = b > a
    t = (a if steep else b) / (b if steep else a)
    far = t > _TAN_PI_OVER_8  # past tan(π/8), measure from π/4
    u = (t - ONE) / (t + ONE) if far else t
    q = u * u
    tail = f32(1 / 9) - q * (f32(1 / 11) - q * f32(1 / 13))
    angle = f32(180 / np.pi) * u * (ONE - q * (f32(1 / 3) - q * (f32(1 / 5) - q * (f32(1 / 7) - q * tail))))
    angle = angle + f32(45) if far else angle
    angle = f32(90) - angle if steep else angle
    angle = f32(180) - angle if real < ZERO else angle
    return -angle if imag < ZERO else angle


@inline
def wrap(x: float, period: float) -> float:
    """x brought within half a period of zero."""
    return x - period * np.rint(x / period)


@inline
def _sine(turns: float) -> float:
    x = turns - np.rint(turns)
    x = f32(0.5) - x if x > f32(0.25) else f32(-0.5) - x if x < f32(-0.25) else x
    x *= f32(2 * np.pi)
    q = x * x
    tail = f32(1 / 5040) - q * (f32(1 / 362880) - q * f32(1 / 39916800))
    return x * (ONE - q * (f32(1 / 6) - q * (f32(1 / 120) - q * tail)))


@inline
def phasor(turns: float) -> tuple[float, float]:
    """Cosine and sine of an angle given in whole turns."""
    return _sine(turns + f32(0.25)), _sine(turns)


@inline
def exp(x: float) -> float:
    """e to the x, which is first held to ±87."""
    limit = _LARGEST_EXP_ARGUMENT
    held = -limit if x < -limit else limit if x > limit else x
    doublings = np.rint(held * _LOG2_E)
    r = held - doublings * _LN_2_ROUNDED + doublings * _LN_2_EXCESS  # ln 2 in two parts
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = ONE + r * (ONE + r * (f32(0.5) + r * (f32(1 / 6) + r * tail)))
    return (
        series * from_bits(i32(i32(i32(doublings) + _EXPONENT_BIAS) << _MANTISSA_BITS)) if x == x else NAN
    )  # only NaN differs from itself
