"""A receiver that clips, where the calibration does not say at what level.

The samples of an echo thin out towards their largest value. Clipped ones pile up at it. That is sought in each end of
I and of Q, and in the magnitude, for each channel. Each dwell is judged alone.
"""

from dataclasses import replace

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.patches import Patch
from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import ZERO, bits_of, f32, i32
from pipeline.model.fields import Flag
from pipeline.model.sums import PEAK, POWER_H, POWER_V, WEIGHT
from pipeline.settings.schema import Settings

# The cheap look, at the strongest gate alone.
MOST_CREST = 2.5  # its peak over its mean power; I and Q clipped 1 dB under the echo's own level give 2.4
LOOK_TOLERANCE = 0.005  # of the largest value; allows for the rounding of a limited magnitude
LOOK_PULSES = 32  # about; they are spread over the dwell
LOOK_FEWEST = 3  # samples at the largest value

WEAKEST_PEAK = 1 / 8  # of the ray's, in a gate that may clip: 3 dB from corner to side, and 6 dB between channels
TOLERANCE = 1e-3  # of the limit; 16-bit floating encodings round by half of this
ROUNDING_STEPS = 1.5  # rounding I and Q spreads a limited magnitude over √2 steps
FEWEST_AT_LIMIT = 8  # samples in the ray
BENEATH = 0.95  # of the limit; from here up, the top of a smooth peak has six samples for each at the limit
PILE = 1.5  # samples at the limit for each beneath it
FEWEST_STEPS = 50  # of the converter, up to the limit; coarser samples pile up at every level
# A tone or a steady target is always at its largest value. A clipped echo also takes many magnitudes under it.
MAGNITUDE_BINS = 16
FEWEST_BINS = 6
_SAME = 1e-5  # of the largest value: float32 rounding, after a magnetron's phase was taken out and put back
_ABSURD = 1e14

_I_UP, _I_DOWN, _Q_UP, _Q_DOWN, _MAGNITUDE = range(5)
_MEASURES = 5
_NOWHERE = -1


class ClippingDetector:
    """Flags the gates that have a sample at a limit. It must see the samples as they came."""

    def __init__(self, settings: Settings) -> None:
        """It has nothing to set."""

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.interference.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        if cleaned.series.radar.saturation_dbm is not None or not _is_suspect(cleaned):
            return cleaned
        sums = cleaned.sums
        peak = sums.rows[PEAK]
        gates = np.flatnonzero(peak >= WEAKEST_PEAK * peak[sums.power_h.argmax()])
        samples = _received(cleaned, gates)
        clipped = np.zeros(len(gates), bool)
        for channel in range(samples.shape[1]):
            clipped |= _clipped(samples, channel)
        if not clipped.any():
            return cleaned
        flags = sums.flags.copy()
        flags[gates[clipped]] |= int(Flag.SATURATED)
        return replace(cleaned, sums=replace(sums, flags=flags))


def _is_suspect(cleaned: Cleaned) -> bool:
    """The cheap look, at the stronger channel of the strongest gate."""
    series, rows = cleaned.series, cleaned.sums.rows
    if not series.phased and len(series.pieces) == 1:
        return _look_in_place(series.pieces[0], cleaned.weights.scale, rows)
    gate, channel = _where_to_look(rows)
    if gate == _NOWHERE:
        return False
    samples = _received(cleaned, np.array([gate]))
    samples.flags.writeable = False  # as a dwell's are, so that one compiled kernel serves both
    return _has_flat_top(samples, np.ones(len(samples) + 1, np.float32), channel, 0)


@kernel
def _look_in_place(iq: np.ndarray, scale: np.ndarray, sums: np.ndarray) -> bool:
    gate, channel = _where_to_look(sums)
    return gate != _NOWHERE and _has_flat_top(iq, scale, channel, gate)


@kernel
def _where_to_look(sums: np.ndarray) -> tuple[int, int]:
    """The gate and the channel. Powers are compared by their bits, which sort alike and let the search vectorise."""
    power = sums[POWER_H]
    most = i32(0)
    for g in range(len(power)):
        most = max(most, bits_of(power[g]))
    gate = i32(0)
    for g in range(len(power)):
        gate = max(gate, i32(g) if bits_of(power[g]) == most else i32(0))
    power_h, power_v = sums[POWER_H, gate], sums[POWER_V, gate]
    has_low_crest = sums[PEAK, gate] * sums[WEIGHT, gate] < MOST_CREST * max(power_h, power_v)
    return (gate if has_low_crest else _NOWHERE), (1 if power_v > power_h else 0)


def _received(cleaned: Cleaned, gates: np.ndarray) -> np.ndarray:
    """These gates' scaled samples, with the phase that they had at the converters."""
    series = cleaned.series
    samples = Patch.of(series, cleaned.weights.scale, gates).samples
    if series.phased:
        with np.errstate(all="ignore"):
            samples.view(np.complex64)[:] *= np.exp(1j * np.radians(series.pulses["phase_deg"]))[:, None, None]
    return samples


@inline
def _measure(samples: np.ndarray, n: int, channel: int, k: int, measure: int) -> float:
    """0 for a sample that is missing or absurd."""
    i, q = samples[n, channel, 2 * k], samples[n, channel, 2 * k + 1]
    if measure == _MAGNITUDE:
        value = np.sqrt(i * i + q * q)
    else:
        value = i if measure == _I_UP else -i if measure == _I_DOWN else q if measure == _Q_UP else -q
    return f32(value) if value < _ABSURD else ZERO


@kernel
def _has_flat_top(iq: np.ndarray, scale: np.ndarray, channel: int, gate: int) -> bool:
    """Whether the gate has more samples at a largest value than just beneath it. `scale` is that of `Weights`."""
    channel = min(channel, iq.shape[1] - 1)
    stride = max(1, len(iq) // LOOK_PULSES)
    samples = np.empty((len(iq) // stride, 1, 2), np.float32)
    for n in range(len(samples)):
        for part in range(2):
            samples[n, 0, part] = iq[n * stride, channel, 2 * gate + part] * scale[n * stride + 1]
    for measure in range(_MEASURES):
        top = ZERO
        for n in range(len(samples)):
            top = max(top, _measure(samples, n, 0, 0, measure))
        at_top = 0
        near_top = 0
        for n in range(len(samples)):
            value = _measure(samples, n, 0, 0, measure)
            at_top += 1 if value > f32(1 - LOOK_TOLERANCE) * top else 0
            near_top += 1 if value > f32(BENEATH) * top else 0
        if at_top >= LOOK_FEWEST and at_top > near_top - at_top:
            return True
    return False


def _clipped(samples: np.ndarray, channel: int) -> np.ndarray:
    """Which of the gates have a sample at one of this channel's limits."""
    parts = abs(samples[:, channel])
    levels = np.sort(parts[parts < _ABSURD])
    gaps = np.diff(levels)
    gaps = gaps[gaps > _SAME * levels.max(initial=0)]
    if not len(gaps):
        return np.zeros(samples.shape[2] // 2, bool)
    return _at_limits(samples, channel, float(gaps.min()))


@kernel
def _at_limits(samples: np.ndarray, channel: int, step: float) -> np.ndarray:
    """`step` is the converter's, or the least gap between values where they are not whole steps."""
    pulses, gates = len(samples), samples.shape[2] // 2
    clipped = np.zeros(gates, np.bool_)
    for measure in range(_MEASURES):
        limit = 0.0
        for n in range(pulses):
            for k in range(gates):
                limit = max(limit, _measure(samples, n, channel, k, measure))
        if limit < FEWEST_STEPS * step:
            continue
        tolerance = max(TOLERANCE * limit, ROUNDING_STEPS * step if measure == _MAGNITUDE else 0.0)
        touches = np.zeros(gates, np.bool_)
        at_limit = 0
        beneath = 0
        for n in range(pulses):
            for k in range(gates):
                value = _measure(samples, n, channel, k, measure)
                if value >= limit - tolerance:
                    at_limit += 1
                    touches[k] = True
                elif value > BENEATH * limit:
                    beneath += 1
        if at_limit >= FEWEST_AT_LIMIT and at_limit > PILE * beneath and _fades(samples, channel, touches, limit):
            for k in range(gates):
                clipped[k] |= touches[k]
    return clipped


@inline
def _fades(samples: np.ndarray, channel: int, touches: np.ndarray, limit: float) -> bool:
    """Whether the gates that touch the limit take many magnitudes, up to that of a corner of I and Q."""
    seen = np.zeros(MAGNITUDE_BINS, np.bool_)
    per_bin = np.sqrt(2) * limit / MAGNITUDE_BINS
    for n in range(len(samples)):
        for k in range(len(touches)):
            if touches[k]:
                seen[int(min(_measure(samples, n, channel, k, _MAGNITUDE) / per_bin, MAGNITUDE_BINS - 1))] = True
    return bool(seen.sum() >= FEWEST_BINS)
