"""Echo of the pulse before, under a transmitter whose phase is random.

Cohering for the first trip leaves the phase θ[n] = ψ[n−1] − ψ[n] on the second. Its lag products therefore follow
c[n] = exp j(θ[n] − θ[n−1]), which those of the first trip and of noise do only by chance.
"""

import numpy as np

from pipeline.averaging.range_mean import average_range
from pipeline.cleaning.cleaned import Cleaned
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import f32
from pipeline.model.sums import Sums

STRETCH_GATES = 4  # the steps in which range is judged
POOLED_M = 2000.0  # lag products are pooled over at least this much range, in which velocity changes little
POOLED_SAMPLES = 700  # and over so many samples, which shows a second trip 10 dB under the first
MOST_POOLED_GATES = 36  # for the sake of those samples
FALSE_ALARMS = 3e-4  # of stretches without a second trip
FEWEST_PAIRS = 5
LEAST_CODE_VARIANCE = 0.1  # of c; phases that hardly change cannot tell the trips apart
LEAST_SHARE = 0.05  # of the window's power; less moves DBZH by 0.2 dB and PHIDP by 3° at most


class SecondTrip:
    """Follows the second trip's power through the window, for one sweep."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._held: np.ndarray | float = 0.0  # Σ w × its power, for each cell

    def spoilt(self, sums: Sums, cleaned: Cleaned, sent: np.ndarray) -> np.ndarray:
        """Takes in a dwell, of which `sent` has all pulses. Returns which cells of the window's `sums` it spoils."""
        power = (second_trip_share(cleaned, sent) * cleaned.sums.power_h).astype(np.float32)
        own = average_range(Sums(power[None], cleaned.sums.flags), self._cell).power_h
        self._held = cleaned.weights.decay * self._held + own.astype(float)
        return self._held > LEAST_SHARE * sums.power_h


def second_trip_share(cleaned: Cleaned, sent: np.ndarray) -> np.ndarray:
    """|R1| of the second trip over each gate's power in H; 0 where chance could explain it.

    By chance, the squared correlation of M lag products with c exceeds t with a probability of (1 − t)^(M − 2). As it
    is taken after pooling, that holds for correlated gates too.
    """
    series, sums = cleaned.series, cleaned.sums
    gates = len(sums.flags)
    left_deg = np.where(sent["step"] > 1, np.nan, -np.diff(sent["phase_deg"], prepend=np.nan))  # θ, where it is known
    if len(series.pulses) < len(sent):
        left_deg = left_deg[np.searchsorted(sent["time_ns"], series.pulses["time_ns"]).clip(max=len(sent) - 1)]
    code = np.exp(1j * np.radians(np.diff(left_deg)))
    usable = np.isfinite(code) & (series.pulses["opens"][1:] == 0)
    pairs = np.flatnonzero(usable) + 1
    if len(pairs) < FEWEST_PAIRS or code[usable].var() < LEAST_CODE_VARIANCE:
        return np.zeros(gates)
    code = (code[usable] - code[usable].mean()).astype(np.complex64)

    pooled_gates = max(POOLED_M / series.gates.spacing_m, min(POOLED_SAMPLES / len(pairs), MOST_POOLED_GATES))
    reach = max(1, round((pooled_gates / STRETCH_GATES - 1) / 2))
    per_power = np.divide(sums.weight, sums.power_h, out=np.zeros(gates, np.float32), where=sums.power_h > 0)
    products = _pooled_products(cleaned.samples().view(np.complex64), pairs, per_power, reach)
    products -= products.mean(axis=0)

    match = abs((code.conj()[:, None] * products).sum(axis=0))
    code_power = np.sum(abs(code) ** 2)
    by_chance = 1 - FALSE_ALARMS ** (1 / (len(pairs) - 2))
    is_found = match**2 > by_chance * code_power * np.sum(abs(products) ** 2, axis=0)
    return np.where(is_found, np.minimum(match / code_power, 1), 0).repeat(STRETCH_GATES)[:gates]


@kernel
def _pooled_products(samples: np.ndarray, pairs: np.ndarray, per_power: np.ndarray, reach: int) -> np.ndarray:
    """(pair, stretch): the mean of h[n] conj h[n−1] / P over the stretches within `reach`."""
    gates = len(per_power)
    stretches = (gates + STRETCH_GATES - 1) // STRETCH_GATES
    pooled = np.empty((len(pairs), stretches), np.complex64)
    running = np.zeros(stretches + 1, np.complex128)
    for k, n in enumerate(pairs):
        now, before = samples[n, 0], samples[n - 1, 0]
        for s in range(stretches):
            total = np.complex64(0)
            for g in range(s * STRETCH_GATES, min(gates, (s + 1) * STRETCH_GATES)):
                product = now[g] * before[g].conjugate() * per_power[g]
                if abs(product.real) + abs(product.imag) < f32(np.inf):  # not where a sample was left out
                    total += product
            running[s + 1] = running[s] + total
        for s in range(stretches):
            first, end = max(0, s - reach), min(stretches, s + reach + 1)
            pooled[k, s] = (running[end] - running[first]) * (1 / ((end - first) * STRETCH_GATES))
    return pooled
