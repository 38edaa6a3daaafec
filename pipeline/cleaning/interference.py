"""Pulsed interference: single samples that stand far above their gate's usual power, and above a neighbour in time.

The usual power is the geometric mean, which a few hits hardly move. Weather with a narrow spectrum can peak as high,
but not as suddenly.
"""

from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import sums_of
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.patches import Patch
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import NAN, bits_of, f32, from_bits, i32
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.sums import Sums
from pipeline.settings.schema import Settings

OVER_USUAL = 30.0  # 17 times the mean of a fluctuating echo, which one sample in a million reaches
OVER_NEIGHBOUR = 8.0  # 9 dB: an echo with a narrow spectrum does not rise so fast
NEIGHBOUR_PULSES = 2  # each way, as hits come in bursts
FEWEST_PULSES = 8  # with fewer, a hit moves the geometric mean too far
FLOOR_OF_NOISE = 0.5  # weaker samples count as this much noise, or blanked ones would drag the mean down
_LEAST_POWER = 1e-30  # the floor where the noise is unknown
_SHIFT = 18  # the top bits of a float are its logarithm, near enough


class _Survey(NamedTuple):
    """Of each gate's H plus V power, over the pulses."""

    log_sum: np.ndarray  # int32: Σ of the top bits
    peak: np.ndarray  # float32

    @classmethod
    def empty(cls, gates: int) -> "_Survey":
        return cls(np.zeros(gates, np.int32), np.zeros(gates, np.float32))


class InterferenceFilter:
    """Leaves out pulse n of a gate, and flags the gate, where P = |h|² + |v|² passes both tests:

    P[n] > OVER_USUAL × exp(mean ln P), and P[n] > OVER_NEIGHBOUR × the least P within NEIGHBOUR_PULSES of n.
    """

    def __init__(self, settings: Settings) -> None:
        """It has nothing to set."""

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.interference.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        weights = cleaned.weights
        hits = find_interference(cleaned.series, weights.scale, cleaned.noise.h)
        if hits is None:
            return cleaned
        rows = sums_of(hits.samples, weights.pulse, weights.pair).rows
        return cleaned.patched(hits, Sums(rows, np.full(len(hits.gates), Flag.INTERFERENCE, np.uint16)))


def find_interference(dwell: Dwell, scale: np.ndarray, noise: float) -> Patch | None:
    """The gates that were hit, with those samples left out."""
    if len(dwell.pulses) < FEWEST_PULSES:
        return None
    survey = _Survey.empty(dwell.gates.count)
    at = 0
    for piece in dwell.pieces:
        _survey(piece, scale[at + 1 :], noise, survey.log_sum, survey.peak)
        at += len(piece)
    suspects = _suspects(survey.log_sum, survey.peak, at)
    if not len(suspects):
        return None
    patch = Patch.of(dwell, scale, suspects)
    hit = leave_out_hits(patch.samples, noise)
    return patch.only(hit) if hit.any() else None


def leave_out_hits(samples: np.ndarray, noise: float) -> np.ndarray:
    """Turn hits into NaN, in the caller's own copy of the samples. Returns which gates had one."""
    read_only = samples.view()
    read_only.flags.writeable = False  # as a dwell's are, so that one compiled kernel serves both
    survey = _Survey.empty(samples.shape[2] // 2)
    _survey(read_only, np.ones(len(samples), np.float32), noise, survey.log_sum, survey.peak)
    suspects = _suspects(survey.log_sum, survey.peak, len(samples))
    return _blank(samples, suspects, survey.log_sum)


@inline
def _power(iq: np.ndarray, n: int, g: int) -> float:
    h, v = iq[n, 0], iq[n, iq.shape[1] - 1]
    return h[2 * g] * h[2 * g] + h[2 * g + 1] * h[2 * g + 1] + v[2 * g] * v[2 * g] + v[2 * g + 1] * v[2 * g + 1]


@inline
def _threshold(log_sum: int, pulses: int) -> float:
    """OVER_USUAL times the geometric mean power."""
    return f32(OVER_USUAL) * from_bits(i32(f32(log_sum) * f32((1 << _SHIFT) / pulses)))


@kernel
def _survey(iq: np.ndarray, scale: np.ndarray, noise: float, logs: np.ndarray, peak: np.ndarray) -> None:
    """Add up the logarithms of H plus V power, and find its peak. Blanked samples count as weak noise."""
    gates = len(logs)
    floor = f32(max(FLOOR_OF_NOISE * noise, _LEAST_POWER))
    # Local copies cannot overlap the samples, which lets the loop vectorise.
    own_logs = logs.copy()
    own_peak = peak.copy()
    for n in range(len(iq)):
        h, v = iq[n, 0], iq[n, iq.shape[1] - 1]
        scale_squared = scale[n] * scale[n]
        for g in range(gates):
            h_i, h_q = f32(h[2 * g]), f32(h[2 * g + 1])
            v_i, v_q = f32(v[2 * g]), f32(v[2 * g + 1])
            power = (h_i * h_i + h_q * h_q + v_i * v_i + v_q * v_q) * scale_squared
            power = power if power > floor else floor
            own_logs[g] = i32(own_logs[g] + i32(bits_of(power) >> i32(_SHIFT)))
            own_peak[g] = power if power > own_peak[g] else own_peak[g]
    for g in range(gates):
        logs[g] = own_logs[g]
        peak[g] = own_peak[g]


@kernel
def _suspects(logs: np.ndarray, peak: np.ndarray, pulses: int) -> np.ndarray:
    """The gates whose peak stands far above their usual power."""
    over = np.empty(len(logs), np.bool_)
    for g in range(len(logs)):
        over[g] = peak[g] > _threshold(logs[g], pulses)
    return np.flatnonzero(over)


@kernel
def _blank(iq: np.ndarray, suspects: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Put NaN into both channels of each sample that passes both tests. Returns which gates had one."""
    pulses = len(iq)
    hit = np.zeros(len(logs), np.bool_)
    powers = np.empty(pulses, np.float32)
    for g in suspects:
        threshold = _threshold(logs[g], pulses)
        for n in range(pulses):
            powers[n] = _power(iq, n, g)
        for n in range(pulses):
            if threshold < powers[n] < np.inf:
                quietest = np.inf
                for k in range(max(0, n - NEIGHBOUR_PULSES), min(pulses, n + NEIGHBOUR_PULSES + 1)):
                    if 0 < powers[k] < quietest:
                        quietest = powers[k]
                if powers[n] > OVER_NEIGHBOUR * quietest:
                    iq[n, :, 2 * g : 2 * g + 2] = NAN
                    hit[g] = True
    return hit
