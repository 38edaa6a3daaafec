"""The effective beam: the antenna's pattern, widened by its turning while the window averages."""

import math
from typing import NamedTuple

SIGMA_PER_WIDTH = 1 / (4 * math.sqrt(math.log(2)))  # the two-way Gaussian pattern's σ, per one-way 3 dB width


class Smear(NamedTuple):
    """How the window spreads a ray over the scanned angle. An antenna at rest has neither member."""

    width_deg: float = 0.0  # of a rectangular window
    tail_deg: float = 0.0  # τ of an exponential one: the angle turned in a time constant, signed as the turning is

    @classmethod
    def of(cls, step_deg: float, samples: float, beta: float) -> "Smear":
        """For rays of so many samples, a signed step apart. β is per sample, and NaN for a rectangular window."""
        if beta > 0 and samples > 0:
            return cls(tail_deg=step_deg / samples * math.sqrt(1 - beta) / beta)  # the weights' SD is √(1−β)/β samples
        return cls(width_deg=abs(step_deg))

    @property
    def variance_deg2(self) -> float:
        return self.width_deg**2 / 12 + self.tail_deg**2


def effective_beam_deg(*, beam_width_deg: float, width_deg: float = 0, tail_deg: float = 0) -> float:
    """The width of the Gaussian beam that has the variance of pattern and window together.

    σ² = (0.3003 Ω)² + width²/12 + τ², for a rectangular window of `width_deg`, or an exponential one with `tail_deg`
    τ = rate × T_e. On the effective pattern see Doviak and Zrnić (1993), section 7.8.
    """
    return math.sqrt(beam_width_deg**2 + Smear(width_deg, tail_deg).variance_deg2 / SIGMA_PER_WIDTH**2)
