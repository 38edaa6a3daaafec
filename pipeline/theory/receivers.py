"""Receiver laws: averaging P^b, with b = 1 for square law, 0.5 for linear and 0 for logarithmic.

After Sirmans and Doviak (1973), and Scarchilli et al.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

EXPONENTS = {"square": 1.0, "linear": 0.5, "log": 0.0}
DB_PER_NEPER = 10 / math.log(10)

Law = str | float


def exponent(law: Law) -> float:
    """The exponent b of power that a law averages, from the law's name or from b itself."""
    return EXPONENTS[law] if isinstance(law, str) else float(law)


def fluctuation_bias_db(law: Law) -> float:
    """B(b) = (10/b) log Γ(b+1): what the law reads for a fluctuating echo of mean power 0 dB.

    In dB: 0, −1.049 and −2.507 for the square, linear and log laws. After Sirmans and Doviak (1973), and Scarchilli et
    al.
    """
    b = exponent(law)
    return DB_PER_NEPER * (math.lgamma(b + 1) / b if b else -float(np.euler_gamma))


def relative_sd(law: Law) -> float:
    """The relative SD of the power estimate, times the root of the number of independent samples.

    √(Γ(2b+1)/Γ²(b+1) − 1)/b, a ratio; π/√6 for the log law. After Sirmans and Doviak (1973), and Scarchilli et al.
    """
    b = exponent(law)
    return math.sqrt(math.expm1(math.lgamma(2 * b + 1) - 2 * math.lgamma(b + 1))) / b if b else math.pi / math.sqrt(6)


def detected_correlation(voltage_correlation: ArrayLike, law: Law) -> np.ndarray:
    """ρ² (square), (6/π²) Li₂(ρ²) (log), or (₂F₁(−b,−b;1;ρ²) − 1)/(Γ(2b+1)/Γ²(b+1) − 1).

    The correlation of two detected samples whose voltages have the correlation ρ, in the shape of ρ. Sirmans and Doviak
    (1973) treat the square, linear and log laws.
    """
    b = exponent(law)
    square = np.square(np.asarray(voltage_correlation, float))
    if b == 1:
        return square
    from scipy.special import hyp2f1, spence  # a third of a second, which the square law need not pay

    if b == 0:
        return 6 / math.pi**2 * spence(1 - square)
    return (hyp2f1(-b, -b, 1, square) - 1) / (b * relative_sd(b)) ** 2


def law_mean(powers: ArrayLike, law: Law, *, axis: int = -1) -> np.ndarray:
    """What the law reads, with B(b) removed, for a cell whose parts have these mean powers.

    mean(P^b)^(1/b) along `axis`, or the geometric mean for the log law, in the linear unit of the powers. After
    Scarchilli et al.
    """
    b = exponent(law)
    values = np.asarray(powers, float)
    return np.mean(values**b, axis) ** (1 / b) if b else np.exp(np.mean(np.log(values), axis))


def gradient_bias_db(change_db: float, law: Law) -> float:
    """How low the law reads where power changes evenly by this many dB across the cell.

    10 log(sinh a/a) − (10/b) log(sinh ba/ba) in dB, with a = change × ln 10/20. After Sirmans and Doviak (1973), and
    Scarchilli et al.
    """

    def log_sinhc(x: float) -> float:
        return x + math.log(-math.expm1(-2 * x) / (2 * x)) if x else 0.0

    a = abs(change_db) * math.log(10) / 20
    b = exponent(law)
    return DB_PER_NEPER * (log_sinhc(a) - (log_sinhc(b * a) / b if b else 0))


def step_bias_db(*, step_db: float, share: float, law: Law) -> float:
    """How low the law reads at a step whose strong side fills `share` of the cell.

    10 log(f + (1−f) w) − (10/b) log(f + (1−f) w^b) in dB, with f the share and w = 10^(−step/10). This is `law_mean`
    for a cell of two parts.
    """
    b = exponent(law)
    weak = 10 ** (-step_db / 10)
    read = (share + (1 - share) * weak**b) ** (1 / b) if b else weak ** (1 - share)
    return 10 * math.log10((share + (1 - share) * weak) / read)
