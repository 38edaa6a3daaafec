"""How many independent samples a ray's actual weights are worth, as a table over the spectrum width.

1/N_I = Σ_j Σ_k w_j w_k ρ(j−k)² (Sirmans and Doviak 1973): the weights' autocorrelation, here called their overlap,
times the signal's, summed over lags. The signal's part is tabulated once. The overlap is found for each ray, at all
short lags and at ever fewer long ones.
"""

from functools import lru_cache

import numpy as np

from pipeline.kernels.jit import reduction
from pipeline.model.sums import Weights
from pipeline.theory.samples import cell_correlation, range_lags

# The table's axes. The spread is −ln ρ at lag one, and runs from a steady tone to white noise.
LOG_SPREADS = np.linspace(np.log(1e-5), np.log(10), 64)
COHERENCES = np.append(1 - np.geomspace(1, 1e-4, 40), 1)  # factors on the correlation, as noise and ρhv make
LAGS = np.unique(np.concatenate([np.arange(16), np.geomspace(16, 1200, 24).astype(int)]))
FORGOTTEN = 1e-3  # of the newest weight; older pulses change the error bars by less than a per cent
_CORRELATION_NODES = 400  # at which a receiver law's detected correlation is computed, and then interpolated


@lru_cache(maxsize=8)
def lag_table(law: float, cell: int, spacing_m: float, pulse_width_s: float | None, coherence: float = 1) -> np.ndarray:
    """(lag, spread): what the overlap of the weights at each of LAGS adds to 1/N_I."""
    in_range = range_lags(range_gates=cell, gate_spacing_m=spacing_m, pulse_width_s=pulse_width_s)
    every_lag = np.arange(LAGS[-1] + 1)
    nodes = np.linspace(0, 1, _CORRELATION_NODES) ** 0.5
    in_time = np.exp(-np.outer(every_lag**2, np.exp(LOG_SPREADS)))
    correlation = np.interp(in_time**2, nodes**2, cell_correlation(coherence * nodes, in_range, law))
    both_signs = np.where(every_lag, 2, 1)
    # Between two listed lags the overlap is taken as linear.
    interpolation = np.array([np.interp(every_lag, LAGS, unit) for unit in np.eye(len(LAGS))]) * both_signs
    return np.einsum("lm,ms->ls", interpolation, correlation).astype(np.float32)


class WeightHistory:
    """The weight that each recent pulse period has in the integrator's state; 0 for a lost pulse."""

    def __init__(self) -> None:
        self._weights = np.zeros(0, np.float32)

    def overlap(self, pulses: np.ndarray, weights: Weights) -> np.ndarray:
        """Take in a dwell. Returns Σ w[n] w[n+lag] at each of LAGS, for weights that add up to 1."""
        overlap = np.empty(len(LAGS), np.float32)
        self._weights = _extend(self._weights, weights.decay, pulses, weights.pulse, overlap)
        return overlap


@reduction
def _extend(old: np.ndarray, decay: float, pulses: np.ndarray, weight: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    longest_gap = LAGS[-1] + 1  # a longer one is as good as any other
    forgotten = 0
    while forgotten < len(old) and decay * old[forgotten] < FORGOTTEN * weight[-1]:
        forgotten += 1
    remembered = len(old) - forgotten
    periods = remembered
    for n in range(len(pulses)):
        periods += min(pulses[n]["step"], longest_gap)

    weights = np.zeros(periods, np.float32)
    for k in range(remembered):
        weights[k] = old[forgotten + k] * np.float32(decay)
    at = remembered
    for n in range(len(pulses)):
        at += min(pulses[n]["step"], longest_gap)
        weights[at - 1] = weight[n]

    norm = np.float32(1) / weights.sum() ** 2
    for j in range(len(LAGS)):
        later, total = weights[LAGS[j] :], np.float32(0)
        for k in range(len(later)):
            total += weights[k] * later[k]
        overlap[j] = total * norm
    return weights
