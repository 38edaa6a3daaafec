"""Weak wireless packets: too weak to stand out in one gate, but they raise one pulse over many gates at once.

The mean of ln P over a segment of range differs little from pulse to pulse, whatever the echo's profile is.
"""

import math

import numpy as np

from pipeline.averaging.lag_sums import floor_power
from pipeline.kernels.jit import inline, kernel, reduction
from pipeline.kernels.vector import bits_of, f32, i32, u64
from pipeline.model.dwell import Dwell
from pipeline.model.radar import LIGHT_SPEED_M_S

SEGMENT_GATES = 32  # a packet of 0.2 ms covers 120 gates of 250 m
LOG_POWER_SD = math.pi / math.sqrt(6)  # of ln P in one gate of a fluctuating echo
PACKET_SIGMAS = 4.5  # clean echo reaches this in about one pulse and segment of a million
FURTHER_SIGMAS = 3.5  # for the other packets of a dwell that has shown one
FEW_PULSES = 16  # a scatter that was measured on so many is widened by √2, as it may be low by chance
NEIGHBOUR_PULSES = 2  # each way, as hits come in bursts
SUDDEN_SHARE = 0.8  # of the threshold, by which a packet must also stand over a neighbour; the beam's flank does not
MOST_HIT = 0.4  # of the pulses; beyond that the median is no longer the echo's
PROBED_PULSES = 10  # the last of a dwell, which weigh most; the others are read only if these hold a packet
ALERT_RAYS = 8  # or if one of so many rays before did
_SHIFT = 16  # the top bits of a float are its logarithm, near enough
_LEVEL_PER_COUNT = math.log(2) / (1 << (23 - _SHIFT)) / SEGMENT_GATES  # from a segment's Σ of top bits to its mean ln P


class PacketFinder:
    def __init__(self) -> None:
        self._alert_rays = 0

    def find(self, dwell: Dwell, scale: np.ndarray, noise: float) -> np.ndarray | None:
        """Which (pulse, segment) to leave out, or None. `scale` is that of `Weights`."""
        pulse_m = (dwell.radar.pulse_width_s or 0) * LIGHT_SPEED_M_S / 2
        independent_gates = max(1.0, SEGMENT_GATES / max(1.0, pulse_m / dwell.gates.spacing_m))
        chance = LOG_POWER_SD / math.sqrt(independent_gates)
        if self._alert_rays:
            self._alert_rays -= 1
        elif not _any_packet(_levels(max(0, len(dwell.pulses) - PROBED_PULSES), dwell, scale, noise), chance):
            return None
        levels = _levels(0, dwell, scale, noise)
        if not _any_packet(levels, chance):
            return None
        self._alert_rays = ALERT_RAYS
        return _marked(levels, chance, FURTHER_SIGMAS)


@inline
def segment_of(gate: int, segments: int) -> int:
    """Gates that fill no segment go with the last one."""
    return min(gate // SEGMENT_GATES, segments - 1)


def _levels(first: int, dwell: Dwell, scale: np.ndarray, noise: float) -> np.ndarray:
    """(pulse, segment), for the pulses from `first` on."""
    levels = np.empty((len(dwell.pulses) - first, dwell.gates.count // SEGMENT_GATES), np.float32)
    at = 0
    for piece in dwell.pieces:
        if at + len(piece) > first:
            _measure(piece, scale, at, noise, at - first, levels)
        at += len(piece)
    return levels


@kernel
def _measure(iq: np.ndarray, scale: np.ndarray, at: int, noise: float, row: int, levels: np.ndarray) -> None:
    """The mean of ln P in each segment, plus a constant. Pulse n goes into `row` + n, unless that is negative.

    These pulses begin at pulse `at` of the dwell.
    """
    floor = floor_power(noise)
    logs = np.empty(levels.shape[1] * SEGMENT_GATES, np.int32)
    for n in range(max(0, -row), len(iq)):
        h, v, square = iq[n, 0], iq[n, iq.shape[1] - 1], scale[at + n + 1] ** 2
        for g in range(u64(len(logs))):
            i, q = g + g, g + g + u64(1)
            power = square * (f32(h[i]) ** 2 + f32(v[i]) ** 2 + (f32(h[q]) ** 2 + f32(v[q]) ** 2))
            logs[g] = i32(bits_of(power if power > floor else floor) >> i32(_SHIFT))
        for s in range(levels.shape[1]):
            total = i32(0)
            for k in range(SEGMENT_GATES):
                total = i32(total + logs[u64(s * SEGMENT_GATES) + u64(k)])
            levels[row + n, s] = f32(total) * f32(_LEVEL_PER_COUNT)


@kernel
def _any_packet(levels: np.ndarray, chance: float) -> bool:
    return bool(_marked(levels, chance, PACKET_SIGMAS).any())


@kernel
def _marked(levels: np.ndarray, chance: float, sigmas: float) -> np.ndarray:
    """Try each segment alone, and with the next. `chance` is the SD of one segment's level in clean echo."""
    pulses, segments = levels.shape
    hit = np.zeros((pulses, segments), np.bool_)
    for extra in range(min(2, segments)):
        least = sigmas * chance / math.sqrt(1 + extra)
        total = np.zeros(segments - extra, np.float32)
        highest = np.full(segments - extra, -np.inf, np.float32)
        for n in range(pulses):
            for s in range(len(total)):
                level = f32(0.5) * (levels[n, s] + levels[n, u64(s) + u64(extra)])
                total[s] += level
                highest[s] = level if level > highest[s] else highest[s]
        for s in range(len(total)):
            if highest[s] - total[s] / pulses > SUDDEN_SHARE * least:  # packets raise the mean too
                _mark_segment(levels, s, s + extra, least, sigmas, hit)
    return hit


@kernel
def _mark_segment(levels: np.ndarray, first: int, last: int, least: float, sigmas: float, hit: np.ndarray) -> None:
    """Mark the pulses that stand out suddenly, here and in the segments beside, where a packet's ends lie."""
    pulses = len(levels)
    level = np.empty(pulses, np.float32)
    for n in range(pulses):
        level[n] = f32(0.5) * (levels[n, first] + levels[n, last])
    usual = _median(level)
    # Correlated gates scatter more than chance. Packets only raise a level, so the lower half shows by how much.
    shortfall = 0.0
    for n in range(pulses):
        shortfall += max(0.0, usual - level[n])
    scatter = math.sqrt(2 * math.pi) * shortfall / pulses
    threshold = max(least, sigmas * scatter * math.sqrt(1 + FEW_PULSES / pulses))
    raised = 0
    for n in range(pulses):
        raised += level[n] > usual + threshold
    if raised > MOST_HIT * pulses:
        return

    for n in range(pulses):
        if level[n] > usual + threshold:
            quietest = level[n]
            for k in range(max(0, n - NEIGHBOUR_PULSES), min(pulses, n + NEIGHBOUR_PULSES + 1)):
                quietest = min(quietest, level[k])
            if level[n] - quietest > SUDDEN_SHARE * threshold:
                for s in range(max(0, first - 1), min(hit.shape[1], last + 2)):
                    hit[n, s] = True


@reduction
def _median(values: np.ndarray) -> float:
    """The least value that half of them do not exceed, without the sorting code that takes seconds to compile."""
    median = f32(np.inf)
    for value in values:
        if value < median:
            within = 0
            for k in range(len(values)):
                within += values[k] <= value  # counting booleans vectorises
            if 2 * within > len(values):
                median = value
    return median
