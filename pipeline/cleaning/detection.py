"""Telling ground clutter from weather, in the manner of the clutter mitigation decision (Hubbert et al. 2009).

A cheap pass finds the gates whose phase stays aligned for a while. Of those, clutter has a peak at zero velocity far
narrower than rain's. How much narrower it must be depends on how power and polarimetry jump from gate to gate.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ZERO, decibels, f32
from pipeline.model.dwell import Dwell
from pipeline.model.sums import CROSS_IM, CROSS_RE, POWER_H, POWER_V, WEIGHT

RING_TERMS = 6  # the terms just above the clutter's, which show what weather and noise put near zero velocity
IF_ROUGH, USUAL, IF_SMOOTH = 10**0.8, 10**1.5, 10**2.8  # the peak over the ring that means clutter
ROUGH_POWER_DB2, ROUGH_POLARIMETRY = 45.0, 0.25  # mean squared steps: of power, and of the unit Stokes vector
SMOOTH_POLARIMETRY = 0.15


def aligned_gates(dwell: Dwell, scale: np.ndarray, sums: np.ndarray, run: int, noise: float) -> np.ndarray:
    """Where a good part of H's power survives coherent sums over runs of pulses."""
    gates = dwell.gates.count
    running, powers, at = np.zeros(2 * gates, np.float32), np.zeros((2, 2 * gates), np.float32), 0
    for piece in dwell.pieces:
        _add_runs(piece, scale[at + 1 :], at, run, running, powers)
        at += len(piece)
    return _aligned(powers, sums, at // run * run, run, noise)


@kernel
def _add_runs(iq: np.ndarray, scale: np.ndarray, at: int, run: int, running: np.ndarray, powers: np.ndarray) -> None:
    coherent = powers[0]
    for n in range(len(iq)):
        h, factor = iq[n, 0], scale[n]
        for k in range(len(running)):
            running[k] += f32(h[k]) * factor
        if (at + n + 1) % run == 0:
            for k in range(len(running)):
                coherent[k] += running[k] * running[k]
                running[k] = ZERO


@kernel
def _aligned(powers: np.ndarray, sums: np.ndarray, pulses: int, run: int, noise: float) -> np.ndarray:
    found = np.empty(sums.shape[1], np.bool_)
    per_sample, share, least = f32(1 / (pulses * run)), f32(0.2), f32(noise * max(0.7, 4 / run))
    for g in range(len(found)):
        steady = (powers[0, 2 * g] + powers[0, 2 * g + 1]) * per_sample
        found[g] = not ((steady * sums[WEIGHT, g] < share * sums[POWER_H, g]) | (steady <= least))  # NaN: look closer
    return np.flatnonzero(found)


@inline
def _energy(coefficients: np.ndarray, k: int, first: int, last: int) -> float:
    total = 0.0
    for term in range(first, last):
        for channel in range(coefficients.shape[1]):
            total += coefficients[term, channel, 2 * k] ** 2 + coefficients[term, channel, 2 * k + 1] ** 2
    return total


@inline
def _bar(sums: np.ndarray, g: int, dual: bool) -> float:
    power_steps, stokes_steps, count = 0.0, 0.0, 0
    for a in range(max(0, g - 2), min(g + 2, sums.shape[1] - 1)):
        here, there = sums[POWER_H, a] + sums[POWER_V, a], sums[POWER_H, a + 1] + sums[POWER_V, a + 1]
        power_steps += decibels(here / there) ** 2
        for row in (POWER_H, CROSS_RE, CROSS_IM):
            stokes_steps += 4 * (sums[row, a] / here - sums[row, a + 1] / there) ** 2
        count += 1
    if dual and stokes_steps < SMOOTH_POLARIMETRY * count:
        return IF_SMOOTH
    return IF_ROUGH if power_steps > ROUGH_POWER_DB2 * count or stokes_steps > ROUGH_POLARIMETRY * count else USUAL


@kernel
def decide(
    coefficients: np.ndarray,
    gates: np.ndarray,
    sums: np.ndarray,
    core: int,
    ring_end: int,
    noise: float,
    per_cnr: float,
    pulses: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the gates: whether it holds clutter, and how many terms would remove it."""
    count, channels = len(gates), coefficients.shape[1]
    sharpness, found, terms = np.empty(count), np.empty(count, np.bool_), np.empty(count, np.int64)
    for k in range(count):
        peak, ring = (
            _energy(coefficients, k, 0, core),
            _energy(coefficients, k, core + 1, ring_end) / (ring_end - core - 1),
        )
        sharpness[k] = peak / core / max(ring, 0.5 * channels * noise, 1e-37)
        floor = (
            channels * noise
            if noise > 0
            else max(_energy(coefficients, k, len(coefficients) - 1, len(coefficients)), 1e-37)
        )
        cnr_db = 10 * np.log10(max(peak / pulses / floor, 2.0))
        terms[k] = min(max(int(np.ceil(per_cnr * cnr_db ** (2 / 3))) + 1, core), len(coefficients))
    sure = np.zeros(count, np.bool_)
    for k in range(count):
        if sharpness[k] > IF_ROUGH:
            sure[k] = sharpness[k] > IF_SMOOTH or sharpness[k] > _bar(sums, gates[k], channels == 2)
    for k in range(count):
        # Clutter fades too, so a gate among sure ones needs less evidence.
        beside = 0
        for j in range(max(0, k - 2), min(count, k + 3)):
            beside += abs(gates[j] - gates[k]) <= 2 and sure[j]
        found[k] = sure[k] or (beside >= 2 and sharpness[k] > IF_ROUGH)
    return found, terms
