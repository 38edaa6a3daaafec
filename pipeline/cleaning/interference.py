"""Pulsed interference: single samples that stand far above their gate's usual power, and above a neighbour in time.

The usual power is the geometric mean, which a few hits hardly move. Weather with a narrow spectrum can peak as high,
but not as suddenly. `packets.py` finds hits that are weaker but cover many gates.
"""

from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import sums_of
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.packets import NEIGHBOUR_PULSES, PacketFinder, segment_of
from pipeline.cleaning.patches import Patch
from pipeline.cleaning.power_bits import floor_power, power_bits, pulse_of
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import NAN, f32, from_bits, i32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.sums import Sums
from pipeline.settings.schema import Settings

OVER_USUAL = 30.0  # 17 times the mean of a fluctuating echo, which one sample in a million reaches
OVER_NEIGHBOUR = 8.0  # 9 dB: an echo with a narrow spectrum does not rise so fast
FEWEST_PULSES = 8  # with fewer, a hit moves the geometric mean too far
_SHIFT = 18  # the top bits of a float are its logarithm, near enough
_TOGETHER = 4  # pulses in one pass over the gates
_TILE = 2048  # gates whose totals are kept at once
_PEAKS = _TILE + 16  # where the peaks lie after the logarithms, so as not to compete for the same cache sets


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

    It does the same where a packet lies.
    """

    def __init__(self, settings: Settings) -> None:
        self._packets = PacketFinder()

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.interference.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        weights = cleaned.weights
        if len(cleaned.series.pulses) < FEWEST_PULSES:
            return cleaned
        packets = self._packets.find(cleaned.series, weights.scale[1:], cleaned.noise.h)
        hits = find_interference(cleaned.series, weights.scale, cleaned.noise.h, packets)
        if hits is None:
            return cleaned
        rows = sums_of(hits.samples, weights.pulse, weights.pair).rows
        return cleaned.patched(hits, Sums(rows, np.full(len(hits.gates), Flag.INTERFERENCE, np.uint16)))


def find_interference(dwell: Dwell, scale: np.ndarray, noise: float, packets: np.ndarray | None) -> Patch | None:
    """The gates that were hit, with those samples left out. `packets` marks (pulse, segment)."""
    survey = _Survey.empty(dwell.gates.count)
    at = len(dwell.pulses)
    for piece in reversed(dwell.pieces):  # the last pulses are still in the cache
        at -= len(piece)
        _survey(piece, scale[at + 1 :], noise, survey.log_sum, survey.peak)
    suspects = _suspects(survey.log_sum, survey.peak, len(dwell.pulses))
    if packets is not None:
        is_suspect = packets.max(axis=0)[segment_of(np.arange(dwell.gates.count), packets.shape[1])]
        is_suspect[suspects] = True
        suspects = np.flatnonzero(is_suspect)
    if not len(suspects):
        return None
    patch = Patch.of(dwell, scale, suspects)
    hit = leave_out_hits(patch.samples, noise)
    if packets is not None:
        _blank_packets(patch.samples, packets, segment_of(suspects, packets.shape[1]), hit)
    return patch.only(hit) if hit.any() else None


@kernel
def _blank_packets(samples: np.ndarray, packets: np.ndarray, segments: np.ndarray, hit: np.ndarray) -> None:
    """`segments` has an entry for each gate of the samples, as `hit` has."""
    for n in range(len(packets)):
        if packets[n].any():
            for k, segment in enumerate(segments):
                if packets[n, segment]:
                    samples[n, :, 2 * k : 2 * k + 2] = NAN
                    hit[k] = True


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


@inline
def _top(bits: int) -> int:
    return i32(bits >> i32(_SHIFT))


@kernel
def _survey(iq: np.ndarray, scale: np.ndarray, noise: float, logs: np.ndarray, peak: np.ndarray) -> None:
    """Add up the logarithms of H plus V power, and find its peak, from the last pulse to the first.

    The sums are of integers, so neither that order nor the cut into pieces can change them. As in `lag_sums.py`, the
    totals are one local array and indexes are unsigned, which lets the loops vectorise.
    """
    floor = floor_power(noise)
    odd = len(iq) % _TOGETHER
    own = np.empty(_PEAKS + _TILE, np.int32)
    for start in range(0, len(logs), _TILE):
        gates = min(_TILE, len(logs) - start)
        for k in range(gates):
            own[k] = own[_PEAKS + k] = 0
        for n in range(len(iq) - _TOGETHER, -1, -_TOGETHER):
            a, b = pulse_of(iq, scale, n), pulse_of(iq, scale, n + 1)
            c, d = pulse_of(iq, scale, n + 2), pulse_of(iq, scale, n + 3)
            for k in range(gates):
                g, gate = u64(k), u64(start) + u64(k)
                bits_a, bits_b = power_bits(a, gate, floor), power_bits(b, gate, floor)
                bits_c, bits_d = power_bits(c, gate, floor), power_bits(d, gate, floor)
                own[g] = i32(own[g] + _top(bits_a) + _top(bits_b) + _top(bits_c) + _top(bits_d))
                own[u64(_PEAKS) + g] = max(own[u64(_PEAKS) + g], bits_a, bits_b, bits_c, bits_d)
        for n in range(odd):
            a = pulse_of(iq, scale, n)
            for k in range(gates):
                g = u64(k)
                bits_a = power_bits(a, u64(start) + g, floor)
                own[g] = i32(own[g] + _top(bits_a))
                own[u64(_PEAKS) + g] = max(own[u64(_PEAKS) + g], bits_a)
        tile_logs, tile_peak = logs[start:], peak[start:]
        for k in range(gates):
            tile_logs[k] += own[k]
            tile_peak[k] = max(tile_peak[k], from_bits(own[_PEAKS + k]))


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
