"""Vaisala/Sigmet 16-bit packed floats."""

from functools import cache

import numpy as np


@cache
def high_snr_table() -> np.ndarray:
    """The value of each code: 4 bits of exponent, a sign, 11 of mantissa; linear below 2⁻¹³."""
    code = np.arange(65536)
    exponent, negative, mantissa = code >> 12, (code >> 11) & 1, code & 0x7FF
    normal = np.where(negative, mantissa - 4096, mantissa + 2048) * 2.0 ** (exponent - 25)
    return np.where(exponent == 0, (mantissa - 2048 * negative) * 2.0**-24, normal).astype(np.float32)
