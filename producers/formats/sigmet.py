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


@cache
def legacy_table() -> np.ndarray:
    """The older packing: 5 bits of exponent, a sign, 10 of mantissa."""
    code = np.arange(65536)
    exponent, negative, mantissa = code >> 11, (code >> 10) & 1, code & 0x3FF
    value = np.where(negative, mantissa - 2048, mantissa + 1024) * 2.0 ** (exponent - 40)
    return np.where(code == 0, 0, value).astype(np.float32)
