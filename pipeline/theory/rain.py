"""Rain with the drop sizes N(D) = N0 exp(−3.67 D/D0), at S and C band (Scarchilli et al.).

D0 is in mm, N0 per mm and m³, z in mm⁶/m³ and rates in mm/h.
"""

from pipeline.theory.samples import Values

# The power laws of Scarchilli et al.: each factor gives the units above.
_Z_FACTOR = 0.08
_Z_EXPONENT = 7
_ZDR_FACTOR_DB = 0.76
_ZDR_EXPONENT = 1.55
_RATE_FACTOR = 0.242e-3
_RATE_EXPONENT = 4.67
_RATE_FROM_ZDR_FACTOR = 1.93e-3
_RATE_FROM_ZDR_EXPONENT = -1.5


def rain_z(*, n0: Values, d0_mm: Values) -> Values:
    """Z_H = 0.08 N0 D0⁷.

    In mm⁶/m³, with N0 per mm and m³, and D0 in mm. Scarchilli et al.
    """
    return _Z_FACTOR * n0 * d0_mm**_Z_EXPONENT


def rain_zdr_db(d0_mm: Values) -> Values:
    """ZDR = 0.76 D0^1.55.

    In dB, with D0 in mm. Scarchilli et al.
    """
    return _ZDR_FACTOR_DB * d0_mm**_ZDR_EXPONENT


def rain_rate_mm_h(*, n0: Values, d0_mm: Values) -> Values:
    """R = 0.242e-3 N0 D0^4.67.

    In mm/h, with N0 per mm and m³, and D0 in mm. Scarchilli et al.
    """
    return _RATE_FACTOR * n0 * d0_mm**_RATE_EXPONENT


def drop_sizes(*, z: Values, zdr_db: Values) -> tuple[Values, Values]:
    """N0 and D0: the inverse of `rain_z` and `rain_zdr_db`.

    D0 = (ZDR/0.76)^(1/1.55) in mm, and N0 = z/(0.08 D0⁷) per mm and m³, with z in mm⁶/m³. Scarchilli et al.
    """
    d0_mm = (zdr_db / _ZDR_FACTOR_DB) ** (1 / _ZDR_EXPONENT)
    return z / rain_z(n0=1, d0_mm=d0_mm), d0_mm


def rate_from_zdr_mm_h(*, z: Values, zdr_db: Values) -> Values:
    """R ≈ 1.93e-3 Z_H ZDR^−1.5, which blows up as ZDR nears 0.

    In mm/h, with Z_H in mm⁶/m³ and ZDR in dB. Scarchilli et al.
    """
    return _RATE_FROM_ZDR_FACTOR * z * zdr_db**_RATE_FROM_ZDR_EXPONENT
