"""Pulsed interference: single samples that stand far above their gate's usual power, and above a neighbour in time.

The usual power is the geometric mean, which a few hits hardly move. Weather with a narrow spectrum can peak as high,
but not as suddenly. `packets.py` finds hits that are weaker but cover many gates.
"""

import numpy as np

from pipeline.averaging.lag_sums import HIGHEST, LOG_SHIFT, LOG_SUM, Survey, sums_of
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.packets import NEIGHBOUR_PULSES, PacketFinder, segment_of
from pipeline.cleaning.patches import Patch
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.places import places
from pipeline.kernels.vector import NAN, bits_of, f32, from_bits, i32, u64
from pipeline.model.fields import Flag
from pipeline.settings.schema import Settings

OVER_USUAL = 30.0  # 17 times the mean of a fluctuating echo, which one sample in a million reaches
OVER_NEIGHBOUR = 8.0  # 9 dB: an echo with a narrow spectrum does not rise so fast
FEWEST_PULSES = 8  # with fewer, a hit moves the geometric mean too far

_INTERFERENCE = int(Flag.INTERFERENCE)
_NO_PACKETS = np.zeros((0, 0), np.bool_)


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
        series, weights = cleaned.series, cleaned.weights
        if len(series.pulses) < FEWEST_PULSES:
            return cleaned
        packets = self._packets.find(series, weights.scale, cleaned.noise.h)
        packets = _NO_PACKETS if packets is None else packets
        suspects = _suspects(cleaned.survey.rows, len(series.pulses), packets)
        if not len(suspects):
            return cleaned
        patch = Patch.of(series, weights.scale, suspects)
        hit, hits = _blank(patch.samples, suspects, cleaned.survey.rows, packets)
        if not hits:
            return cleaned
        patch = patch.only(hit)
        sums = sums_of(patch.samples, weights.pulse, weights.pair)
        sums.flags[:] = _INTERFERENCE
        return cleaned.patched(patch, sums)


def leave_out_hits(samples: np.ndarray, survey: Survey) -> np.ndarray | None:
    """Turn hits into NaN, in the caller's own copy of the samples. Returns which gates had one, if any had."""
    if not len(_suspects(survey.rows, len(samples), _NO_PACKETS)):
        return None
    hit, hits = _blank(samples, np.arange(samples.shape[2] // 2), survey.rows, _NO_PACKETS)
    return hit if hits else None


@inline
def _threshold(survey: np.ndarray, g: int, pulses: int) -> float:
    """OVER_USUAL times the geometric mean power."""
    return f32(OVER_USUAL) * from_bits(i32(f32(bits_of(survey[LOG_SUM, g])) * f32((1 << LOG_SHIFT) / pulses)))


@kernel
def _suspects(survey: np.ndarray, pulses: int, packets: np.ndarray) -> np.ndarray:
    """The gates whose peak stands far above their usual power, or that lie under `packets` (pulse, segment)."""
    gates = survey.shape[1]
    over = np.empty(gates, np.bool_)
    for g in range(gates):
        over[g] = survey[HIGHEST, g] > _threshold(survey, g, pulses)
    if len(packets):
        is_hit = np.zeros(packets.shape[1], np.bool_)
        for n in range(len(packets)):
            for segment in range(len(is_hit)):
                is_hit[segment] |= packets[n, segment]
        for g in range(gates):
            over[g] |= is_hit[segment_of(g, len(is_hit))]
    return places(over)


@kernel
def _blank(iq: np.ndarray, gates: np.ndarray, survey: np.ndarray, packets: np.ndarray) -> tuple[np.ndarray, int]:
    """Put NaN into both channels of each sample that passes both tests, or lies under a packet.

    `iq` holds only `gates` of the survey. Returns which of them had such a sample, and how many samples there were.
    """
    pulses, count = len(iq), len(gates)
    thresholds, segments = np.empty(count, np.float32), np.zeros(count, np.uint64)
    for k in range(count):
        thresholds[k] = _threshold(survey, gates[k], pulses)
        segments[k] = segment_of(gates[k], packets.shape[1]) if len(packets) else 0
    powers, highs = np.empty((pulses, count), np.float32), np.zeros(pulses, np.int32)
    for n in range(pulses):
        h, v, row = iq[n, 0], iq[n, iq.shape[1] - 1], powers[n]
        for k in range(u64(count)):
            i, q = k + k, k + k + u64(1)
            row[k] = h[i] * h[i] + h[q] * h[q] + v[i] * v[i] + v[q] * v[q]
        high = i32(0)
        for k in range(count):  # counting vectorises, and spares most pulses the search below
            high = i32(high + (row[k] > thresholds[k]))
        highs[n] = high

    hit, hits = np.zeros(count, np.bool_), 0
    for n in range(pulses):
        marked = 0
        for segment in range(packets.shape[1]):
            marked += packets[n, segment]
        for k in range(count if highs[n] or marked else 0):
            if (marked and packets[n, segments[k]]) or (powers[n, k] > thresholds[k] and _is_sudden(powers, n, k)):
                for channel in range(iq.shape[1]):
                    iq[n, channel, 2 * k] = iq[n, channel, 2 * k + 1] = NAN
                hit[k] = True
                hits += 1
    return hit, hits


@inline
def _is_sudden(powers: np.ndarray, n: int, k: int) -> bool:
    quietest = f32(np.inf)
    for other in range(max(0, n - NEIGHBOUR_PULSES), min(len(powers), n + NEIGHBOUR_PULSES + 1)):
        if 0 < powers[other, k] < quietest:
            quietest = powers[other, k]
    return bool(f32(OVER_NEIGHBOUR) * quietest < powers[n, k] < np.inf)
