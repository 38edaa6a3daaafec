"""Telling ground clutter from weather, in the manner of the clutter mitigation decision (Hubbert et al. 2009).

A cheap pass finds the gates whose phase stays aligned for a while. Of those, clutter has a peak at zero velocity far
narrower than rain's. How much narrower it must be depends on how power and polarimetry jump from gate to gate.
`stretches` overrules that both ways: for snow at rest, and for clutter that is weaker than the rain over it.
"""

import numpy as np

from pipeline.averaging.lag_sums import STEADY
from pipeline.cleaning.regression import CNR_EXPONENT
from pipeline.cleaning.stretches import GROUND, WEATHER, judge
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.places import places
from pipeline.kernels.vector import ONE, decibels, exp, f32, log, u64
from pipeline.model.sums import CROSS_IM, CROSS_RE, LAG_IM, LAG_RE, PAIR_WEIGHT, POWER_H, POWER_V, WEIGHT

# The cheap pass. Noise keeps 1/run of its power in a coherent mean over a run of pulses.
LEAST_STEADY_SHARE = 0.2  # of H's power; clutter 6 dB under the weather has this much
LEAST_STEADY_OF_NOISE = 0.7  # weaker clutter does little harm
STEADY_OVER_CHANCE = 4  # times what noise keeps, which matters in short runs
# Weaker clutter is sought where several gates have more steady power than their moving echo explains.
LEAST_HINT_SHARE = 0.04  # clutter 8 dB under the weather has 0.14, and fades
HINT_OVER_LEAK = 3.0  # rain beside zero velocity reaches about 2.4
HINT_GATES = 4  # each way
FEWEST_HINTS = 4

# The core is the lowest polynomial terms, where clutter lies. The ring is the terms just above, which show what
# weather and noise put near zero velocity. Sharpness is the mean power of a core term over that of a ring term.
RING_TERMS = 6
TIP_TERMS = 2  # weak clutter that is narrower than the core allows for shows only in these
LEAST_RING_OF_NOISE = 0.5  # a ring that is weak by chance must not make a peak
# The sharpness that means clutter, by the texture along range.
IF_ROUGH = 10**0.8  # 8 dB: the texture already speaks for clutter
USUAL = 10**1.5  # 15 dB
IF_SMOOTH = 10**2.8  # 28 dB: the texture speaks for weather, which may be narrow and at rest

# Texture is the mean squared step from gate to gate. The ground jumps, and weather does not.
TEXTURE_GATES = 2  # each way
ROUGH_POWER_DB2 = 45.0  # steps of 6.7 dB
ROUGH_POLARIMETRY = 0.25  # of the unit Stokes vector: steps of about 30°
SMOOTH_POLARIMETRY = 0.15  # about 22°

# Clutter fades too, so a gate among sure ones needs less evidence.
NEIGHBOUR_GATES = 2  # each way
FEWEST_SURE_NEIGHBOURS = 2

LEAST_CNR = 2.0  # 3 dB, as the order's formula needs positive decibels
_TINY = 1e-37  # in place of 0 in a divisor


@kernel
def aligned_gates(survey: np.ndarray, sums: np.ndarray, pulses: int, run: int, noise: float) -> np.ndarray:
    """Where a good part of H's power is steady: the mean of |Σ h / run|², over the survey's runs of `run` pulses.

    This stands for the clutter phase alignment of Hubbert et al. (2009).
    """
    found = np.empty(sums.shape[1], np.bool_)
    per_sample = f32(1 / (pulses // run * run * run))
    least = f32(noise * max(LEAST_STEADY_OF_NOISE, STEADY_OVER_CHANCE / run))
    hints = np.zeros(len(found) + 2 * HINT_GATES, np.uint8)
    own_hints = hints[HINT_GATES:]
    count = 0
    for g in range(len(found)):
        steady = survey[STEADY, g] * per_sample
        is_minor = steady * sums[WEIGHT, g] < f32(LEAST_STEADY_SHARE) * sums[POWER_H, g]
        is_weak = steady <= least
        found[g] = not (is_minor | is_weak)  # `|` has no branch, so it vectorises; NaN is neither, and gets a look
        is_hint = (steady > least) & (steady * sums[WEIGHT, g] > f32(LEAST_HINT_SHARE) * sums[POWER_H, g])
        own_hints[g] = is_hint
        count += is_hint
    if count < FEWEST_HINTS:
        return places(found)

    for g in range(len(found)):
        steady = survey[STEADY, g] * per_sample
        own_hints[g] &= _is_unexplained(sums, g, steady, f32(1 / run))
    for g in range(len(found)):
        near = np.uint8(0)
        for k in range(2 * HINT_GATES + 1):
            near = np.uint8(near + hints[np.uint64(g + k)])
        found[g] |= near >= FEWEST_HINTS
    return places(found)


@inline
def _is_unexplained(sums: np.ndarray, g: int, steady: float, per_run: float) -> bool:
    """Whether the steady share is more than one echo with this gate's lag-one correlation ρ would leak into a run.

    If the correlation falls as ρⁿ, that leak is about ((1 − |ρ|²) / run + 2 / run²) / |1 − ρ|². The first term
    gets a margin, as a Gaussian spectrum near rest leaks more. The second, from the run's ends, needs none.
    """
    per_power = sums[WEIGHT, g] / sums[POWER_H, g]
    per_lag = per_power / sums[PAIR_WEIGHT, g]
    real, imag = sums[LAG_RE, g] * per_lag, sums[LAG_IM, g] * per_lag
    leak = (f32(HINT_OVER_LEAK) * (ONE - real * real - imag * imag) + f32(2) * per_run) * per_run
    from_rest = (ONE - real) * (ONE - real) + imag * imag
    return steady * per_power * from_rest > leak


@inline
def _energies(coefficients: np.ndarray, first: int, last: int) -> np.ndarray:
    """Σ |c|² of each gate, over the channels and the terms from `first` up to `last`."""
    total = np.zeros(coefficients.shape[2] // 2, np.float32)
    for term in range(first, last):
        for channel in range(coefficients.shape[1]):
            row = coefficients[term, channel]
            for k in range(u64(len(total))):
                total[k] += row[k + k] ** 2 + row[k + k + u64(1)] ** 2
    return total


@inline
def _needed_sharpness(sums: np.ndarray, g: int, dual: bool) -> float:
    """By the texture around gate g: of P = Ph + Pv in dB, and of the Stokes vector (Ph − Pv, 2 Re X, 2 Im X) / P."""
    power_steps = 0.0
    stokes_steps = 0.0
    count = 0
    for a in range(max(0, g - TEXTURE_GATES), min(g + TEXTURE_GATES, sums.shape[1] - 1)):
        here = sums[POWER_H, a] + sums[POWER_V, a]
        there = sums[POWER_H, a + 1] + sums[POWER_V, a + 1]
        power_steps += decibels(here / there) ** 2
        for row in (POWER_H, CROSS_RE, CROSS_IM):
            stokes_steps += 4 * (sums[row, a] / here - sums[row, a + 1] / there) ** 2
        count += 1
    if dual and stokes_steps < SMOOTH_POLARIMETRY * count:
        return IF_SMOOTH
    if power_steps > ROUGH_POWER_DB2 * count or stokes_steps > ROUGH_POLARIMETRY * count:
        return IF_ROUGH
    return USUAL


@kernel
def decide(
    coefficients: np.ndarray,
    samples: np.ndarray,
    gates: np.ndarray,
    sums: np.ndarray,
    core: int,
    ring_end: int,
    noise: float,
    per_cnr: float,
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the gates: whether it holds clutter, and how many terms would remove it.

    The core is the terms below `core`. One is skipped, and the ring is the rest below `ring_end`.
    CNR = core energy / (pulses × channels × noise), and the terms are those of `regression.terms_for`.
    `reach` is that of `stretches`.
    """
    count = len(gates)
    pulses = len(samples)
    most_terms = len(coefficients)
    channels = coefficients.shape[1]
    tips, peaks = _energies(coefficients, 0, TIP_TERMS), _energies(coefficients, 0, core)
    rings, floors = _energies(coefficients, core + 1, ring_end), _energies(coefficients, most_terms - 1, most_terms)
    least_ring = max(LEAST_RING_OF_NOISE * channels * noise, _TINY)
    sharpness = np.empty(count)
    tip_sharpness = np.empty(count)
    for k in range(count):
        ring = max(rings[k] / (ring_end - core - 1), least_ring)
        sharpness[k] = peaks[k] / core / ring
        tip_sharpness[k] = max(sharpness[k], tips[k] / TIP_TERMS / ring)
    terms = np.empty(count, np.int64)
    for k in range(count):
        # Where the noise is unknown, the highest term stands for it.
        floor = f32(channels * noise) if noise > 0 else max(floors[k], f32(_TINY))
        cnr_db = decibels(min(max(peaks[k] / f32(pulses) / floor, f32(LEAST_CNR)), f32(1 / _TINY)))
        order = np.ceil(f32(per_cnr) * exp(f32(CNR_EXPONENT) * log(cnr_db)))
        terms[k] = int(min(order + ONE, f32(most_terms))) if order >= core else core

    verdicts = judge(coefficients[:core], samples, gates, tip_sharpness, noise, reach)
    sure = np.zeros(count, np.bool_)
    for k in range(count):
        if sharpness[k] > IF_ROUGH and verdicts[k] != WEATHER:
            sure[k] = sharpness[k] > IF_SMOOTH or sharpness[k] > _needed_sharpness(sums, gates[k], channels == 2)

    found = np.empty(count, np.bool_)
    for k in range(count):
        sure_neighbours = 0
        for j in range(max(0, k - NEIGHBOUR_GATES), min(count, k + NEIGHBOUR_GATES + 1)):
            if sure[j] and abs(gates[j] - gates[k]) <= NEIGHBOUR_GATES:
                sure_neighbours += 1
        among_sure = sure_neighbours >= FEWEST_SURE_NEIGHBOURS and sharpness[k] > IF_ROUGH
        found[k] = sure[k] or verdicts[k] == GROUND or (among_sure and verdicts[k] != WEATHER)
    return found, terms
