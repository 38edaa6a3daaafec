"""How many independent samples a ray's actual weights are worth, as a table over the spectrum width.

1/N_I is the weights' autocorrelation times the signal's, summed over lags. The second factor is tabulated once; the
first is found for each ray, at all short lags and at ever fewer long ones.
"""

from functools import lru_cache

import numpy as np

from pipeline.kernels.jit import reduction
from pipeline.theory.samples import cell_correlation, range_lags

LOG_SPREADS = np.linspace(np.log(1e-5), np.log(10), 64)  # spread = −ln ρ at lag one
COHERENCES = np.append(1 - np.geomspace(1, 1e-4, 40), 1)
_LAGS = np.unique(np.concatenate([np.arange(16), np.geomspace(16, 1200, 24).astype(int)]))
_FORGOTTEN = 1e-3  # of the newest weight


@lru_cache(maxsize=8)
def lag_table(law: float, cell: int, spacing_m: float, pulse_width_s: float | None, coherence: float = 1) -> np.ndarray:
    """(lag, spread): what the overlap of the weights at each of `_LAGS` adds to 1/N_I."""
    in_range = range_lags(range_gates=cell, gate_spacing_m=spacing_m, pulse_width_s=pulse_width_s)
    every_lag = np.arange(_LAGS[-1] + 1)
    nodes = np.linspace(0, 1, 400) ** 0.5
    in_time = np.exp(-np.outer(every_lag**2, np.exp(LOG_SPREADS)))
    correlation = np.interp(in_time**2, nodes**2, cell_correlation(coherence * nodes, in_range, law))
    # Between two listed lags the overlap is taken as linear.
    hats = np.array([np.interp(every_lag, _LAGS, unit) for unit in np.eye(len(_LAGS))]) * np.where(every_lag, 2, 1)
    return np.einsum("lm,ms->ls", hats, correlation).astype(np.float32)


class WeightHistory:
    """The weight that each recent pulse period has in the integrator's state; 0 for a lost pulse."""

    def __init__(self) -> None:
        self._weights = np.zeros(0, np.float32)
        self.overlap = np.zeros(len(_LAGS), np.float32)  # Σ w[n] w[n+lag] for weights that add up to 1

    def update(self, pulses: np.ndarray, weight: np.ndarray, decay: float) -> None:
        self._weights = _extend(self._weights, decay, pulses, weight, _LAGS, self.overlap)


@reduction
def _extend(
    old: np.ndarray, decay: float, pulses: np.ndarray, weight: np.ndarray, lags: np.ndarray, overlap: np.ndarray
) -> np.ndarray:
    skipped, longest = 0, lags[-1] + 1  # a longer gap is as good as any other
    while skipped < len(old) and decay * old[skipped] < _FORGOTTEN * weight[-1]:
        skipped += 1
    at = slots = len(old) - skipped
    for n in range(len(pulses)):
        slots += min(pulses[n]["step"], longest)
    weights = np.zeros(slots, np.float32)
    for k in range(at):
        weights[k] = old[skipped + k] * np.float32(decay)
    for n in range(len(pulses)):
        at += min(pulses[n]["step"], longest)
        weights[at - 1] = weight[n]
    norm = np.float32(1) / weights.sum() ** 2
    for j in range(len(lags)):
        later, total = weights[lags[j] :], np.float32(0)
        for k in range(len(later)):
            total += weights[k] * later[k]
        overlap[j] = total * norm
    return weights
