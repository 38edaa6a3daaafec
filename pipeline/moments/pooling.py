"""The spectrum width and ρhv that the error bars rest on. A single gate's estimates are too noisy for that.

Both are pooled over the last few rays. The width is pooled far along range too, as it is hard to see in weak narrow
spectra. ρhv is pooled over three cells only, or hail shafts would get the error bars of the rain around them.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import running_sums
from pipeline.kernels.vector import ONE, ZERO, f32, log
from pipeline.model.moments import FAR_LAG, NEAR_LAG, RHOHV, SQIH, H, V

RAY_MEMORY = f32(0.75)  # the weight of the ray before, which makes about seven rays
LONG_LAG_SPREAD = f32(0.05)  # below this, lags 1 and 3 give the spread: 2.5 m/s at a Nyquist velocity of 25
SMALLEST_SPREAD = f32(1e-5)

# Rows of the pooled terms. Each is relative to its gate's power, so that one strong gate does not rule the rest.
_LAG, _SIGNAL, _NEAR, _FAR, _CROSS, _BOTH_SIGNALS = range(6)
TERMS = 6


@kernel
def pool(
    moments: np.ndarray,
    snr: np.ndarray,
    other_lags: np.ndarray,
    white_share: float,
    half: int,
    recent: np.ndarray,
    spread: np.ndarray,
    rhohv: np.ndarray,
) -> None:
    """Takes a ray into `recent`, and fills `spread` (−ln ρ at lag one) and `rhohv`.

    These two may end where the echo does. `other_lags` may have no gates.
    """
    terms = _terms(moments, snr, other_lags, len(spread))
    _remember(running_sums(terms[:_CROSS], half), recent[:_CROSS])
    _remember(running_sums(terms[_CROSS:], 1), recent[_CROSS:])
    snr_h = snr[H]
    for g in range(len(spread)):
        # A spread under half the noise of its own estimate cannot be told from that noise.
        floor = f32(0.5) * np.sqrt(white_share / (recent[_SIGNAL, g] + ONE)) / (ONE + snr_h[g])
        by_power = log(recent[_SIGNAL, g] / recent[_LAG, g])  # ln(S/|R1|)
        by_lags = log(recent[_NEAR, g] / recent[_FAR, g]) / f32(8)  # ln(|R1|/|R3|)/8, which needs no noise figure
        is_narrow = (by_lags < LONG_LAG_SPREAD) & (f32(2) * recent[_NEAR, g] > recent[_LAG, g])
        found, floor = (by_lags, floor / f32(8)) if is_narrow else (by_power, floor)
        found = found if found > floor else floor
        spread[g] = found if found > SMALLEST_SPREAD else SMALLEST_SPREAD
    for g in range(len(rhohv)):
        ratio = recent[_CROSS, g] / recent[_BOTH_SIGNALS, g]
        rhohv[g] = ONE if ratio > ONE else ratio


@inline
def _terms(moments: np.ndarray, snr: np.ndarray, other_lags: np.ndarray, gates: int) -> np.ndarray:
    snr_h, snr_v, sqih, rhohv = snr[H], snr[V], moments[SQIH][:gates], moments[RHOHV]
    terms = np.zeros((TERMS, len(sqih)), np.float32)
    signal_h = terms[_SIGNAL]
    for g in range(len(sqih)):
        known = np.isfinite(sqih[g] + snr_h[g])
        terms[_LAG, g] = sqih[g] if known else ZERO
        terms[_SIGNAL, g] = snr_h[g] / (ONE + snr_h[g]) if known else ZERO
    for target, source in ((terms[_NEAR], other_lags[NEAR_LAG]), (terms[_FAR], other_lags[FAR_LAG])):
        for g in range(min(len(source), gates)):
            target[g] = source[g] if signal_h[g] else ZERO
    for g in range(len(sqih)):
        both = np.sqrt(signal_h[g] * snr_v[g] / (ONE + snr_v[g]))
        known = np.isfinite(both * rhohv[g])
        terms[_CROSS, g] = both * rhohv[g] if known else ZERO
        terms[_BOTH_SIGNALS, g] = both if known else ZERO
    return terms


@inline
def _remember(pooled: np.ndarray, recent: np.ndarray) -> None:
    """A gate without echo forgets."""
    for row in range(len(pooled)):
        total, new = recent[row], pooled[row]
        for g in range(len(new)):
            total[g] = RAY_MEMORY * total[g] + new[g] if new[g] else ZERO
        total[len(new) :] = 0
