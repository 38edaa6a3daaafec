"""Rain with the drop sizes N(D) = N0 exp(−3.67 D/D0), at S and C band (Scarchilli et al.).

D0 is in mm, N0 per mm and m³, z in mm⁶/m³ and rates in mm/h.
"""

from pipeline.theory.samples import Values


def rain_z(*, n0: Values, d0_mm: Values) -> Values:
    """Z_H = 0.08 N0 D0⁷."""
    return 0.08 * n0 * d0_mm**7


def rain_zdr_db(d0_mm: Values) -> Values:
    """ZDR = 0.76 D0^1.55."""
    return 0.76 * d0_mm**1.55


def rain_rate_mm_h(*, n0: Values, d0_mm: Values) -> Values:
    """R = 0.242e-3 N0 D0^4.67."""
    return 0.242e-3 * n0 * d0_mm**4.67


def drop_sizes(*, z: Values, zdr_db: Values) -> tuple[Values, Values]:
    """N0 and D0: the inverse of `rain_z` and `rain_zdr_db`."""
    d0_mm = (zdr_db / 0.76) ** (1 / 1.55)
    return z / rain_z(n0=1, d0_mm=d0_mm), d0_mm


def rate_from_zdr_mm_h(*, z: Values, zdr_db: Values) -> Values:
    """R ≈ 1.93e-3 Z_H ZDR^−1.5, which blows up as ZDR nears 0."""
    return 1.93e-3 * z * zdr_db**-1.5
