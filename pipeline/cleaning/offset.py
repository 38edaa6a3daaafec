"""A DC offset: the constant that a channel's converters add to every sample.

Clutter and snow are steady too, but their phase differs from gate to gate. An offset is the same in every gate and
every pulse, and is subtracted only where the dwell shows both. Each dwell has its own estimate.
"""

from dataclasses import replace

import numpy as np

from pipeline.averaging.lag_sums import surveyed_sums_of
from pipeline.cleaning.cleaned import Cleaned, StoredPulse
from pipeline.kernels.jit import kernel, reduction
from pipeline.kernels.vector import ZERO, f32
from pipeline.model.sums import PEAK, POWER_H, WEIGHT, Sums
from pipeline.settings.schema import Settings

FEWEST_GATES = 32  # two for each stretch
FEWEST_PULSES = 4

# The cheap look takes each of a few runs of gates from another pulse, so that steady echo counts only once.
LOOK_EVERY = 8  # dwells, as an offset lasts; once found, it is estimated in each dwell until it is gone
LOOK_RUNS = 8
LOOK_GATES = 48  # in a run, at most
LOOK_OVER_CHANCE = 8.0  # one clean channel in 3,000 passes; an offset 13 dB under the noise mostly does

STRETCHES = 16  # of range, whose scatter gives the estimate's error even if neighbouring gates are correlated
OVER_ERROR = 25.0  # the squared offset over its variance: five standard errors
ROUNDS = 3  # of weighing the gates by their power about the last estimate
_ROUNDING = 1e-6  # of a gate's power: what float32 leaves of it once the offset is out
_ABSURD_POWER = 1e30
_SUM_I, _SUM_Q, _CHANCE = range(3)  # the look's totals


class OffsetRemover:
    """Subtracts d = Σ m / P over Σ 1 / P from a channel, for each gate's mean voltage m and its power P about d."""

    def __init__(self, settings: Settings) -> None:
        self._dwells = 0
        self._was_found = False

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.clutter.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        series = cleaned.series
        if series.gates.count < FEWEST_GATES or len(series.pulses) < FEWEST_PULSES:
            return cleaned
        is_due = self._dwells % LOOK_EVERY == 0
        self._dwells += 1
        if not (self._was_found or (is_due and _is_suspect(cleaned))):
            return cleaned
        samples = series.samples()
        voltages = samples.view(np.complex64)
        if series.phased:  # the offset was added after the transmit phase, so cohering has turned it
            turn = np.exp(1j * np.radians(series.pulses["phase_deg"])).astype(np.complex64)
        else:
            turn = np.ones(len(samples), np.complex64)
        offsets = np.array([_offset(voltages, channel, turn) for channel in range(samples.shape[1])], np.complex64)
        self._was_found = bool(offsets.any())
        if not self._was_found:
            return cleaned
        _subtract(voltages, offsets, turn)
        return _with_samples(cleaned, samples)


def _with_samples(cleaned: Cleaned, samples: np.ndarray) -> Cleaned:
    """With a series of these scaled samples, and their sums. The flags and the peak stay the raw samples'."""
    series, weights = cleaned.series, cleaned.weights
    samples.flags.writeable = False
    pulses = series.pulses.copy()
    pulses["scale"] = 1
    sums, survey = surveyed_sums_of(samples, weights.pulse, weights.pair, cleaned.noise.h, cleaned.survey.run)
    sums.rows[PEAK] = cleaned.sums.rows[PEAK]
    return replace(
        cleaned,
        series=replace(series, pulses=pulses, pieces=[samples]),
        weights=replace(weights, scale=np.ones_like(weights.scale)),
        sums=Sums(sums.rows, cleaned.sums.flags),
        survey=survey,
        stored_last=StoredPulse(series.pieces[-1][-1, 0], weights.scale[-1]),
    )


def _is_suspect(cleaned: Cleaned) -> bool:
    series = cleaned.series
    totals = np.zeros((2, 3))
    suspect = False
    at = 0
    for piece in series.pieces:
        suspect = _look(piece, at, series.pulses, cleaned.weights.scale, series.phased, cleaned.sums.rows, totals)
        at += len(piece)
    return suspect


@reduction
def _look(
    iq: np.ndarray, at: int, pulses: np.ndarray, scale: np.ndarray, phased: bool, sums: np.ndarray, totals: np.ndarray
) -> bool:
    """Add the runs within this piece, which begins at pulse `at`, to `totals`. Returns the verdict so far.

    With y = x / P for a sample x and its gate's power P, chance makes |Σ y|² as large as Σ |y|².
    """
    gates = sums.shape[1]
    width = min(LOOK_GATES, gates // LOOK_RUNS)
    suspect = False
    for channel in range(iq.shape[1]):
        for run in range(LOOK_RUNS):
            n = run * len(pulses) // LOOK_RUNS
            if not at <= n < at + len(iq):
                continue
            first = (run + 1) * gates // LOOK_RUNS - width
            row = iq[n - at, channel][2 * first :]
            power, weight = sums[POWER_H + channel][first:], sums[WEIGHT][first:]
            sum_i, sum_q, chance = ZERO, ZERO, ZERO
            for g in range(width):
                factor = scale[n + 1] * weight[g] / power[g]
                i, q = f32(row[2 * g]) * factor, f32(row[2 * g + 1]) * factor
                square = i * i + q * q
                usable = square < f32(_ABSURD_POWER)  # NaN is not
                sum_i += i if usable else ZERO
                sum_q += q if usable else ZERO
                chance += square if usable else ZERO
            total = complex(sum_i, sum_q)
            if phased:
                total *= np.exp(1j * np.radians(pulses[n]["phase_deg"]))
            totals[channel, _SUM_I] += total.real
            totals[channel, _SUM_Q] += total.imag
            totals[channel, _CHANCE] += chance
        aligned = totals[channel, _SUM_I] ** 2 + totals[channel, _SUM_Q] ** 2
        suspect |= aligned > LOOK_OVER_CHANCE * totals[channel, _CHANCE]
    return suspect


def _offset(voltages: np.ndarray, channel: int, turn: np.ndarray) -> complex:
    """The channel's offset, or 0 unless it is the same all along the range and all through the dwell."""
    mean, power = _means(voltages, channel, turn)
    gates = np.flatnonzero((power > 0) & (power < _ABSURD_POWER))  # neither blanked nor with a sample missing
    if len(gates) < FEWEST_GATES:
        return 0j
    mean, power = mean[gates], power[gates]
    varying = np.maximum(power - abs(mean) ** 2, _ROUNDING * power)
    offset = 0j
    for _ in range(ROUNDS):
        weight = 1 / (varying + abs(mean - offset) ** 2)
        weight /= weight.sum()
        offset = complex((weight * mean).sum())

    edges = np.arange(STRETCHES) * len(gates) // STRETCHES
    shares = np.add.reduceat(weight, edges)
    errors = np.add.reduceat(weight * (mean - offset), edges)
    # A stretch that holds most of the weight pulls the estimate to itself, and so understates its own error.
    variance_in_range = (abs(errors / np.maximum(1 - shares, _ROUNDING)) ** 2).sum()
    variance_in_time = np.var(_of_each_pulse(voltages, channel, gates, weight) * turn) / len(turn)
    return offset if abs(offset) ** 2 > OVER_ERROR * max(variance_in_range, variance_in_time) else 0j


@kernel
def _means(voltages: np.ndarray, channel: int, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gate's mean voltage, as the converters gave it, and its mean power."""
    mean = np.zeros(voltages.shape[2], np.complex128)
    power = np.zeros(voltages.shape[2])
    for n in range(len(voltages)):
        row = voltages[n, channel]
        for g in range(len(row)):
            mean[g] += row[g] * turn[n]
            power[g] += row[g].real * row[g].real + row[g].imag * row[g].imag
    return mean / len(voltages), power / len(voltages)


@kernel
def _of_each_pulse(voltages: np.ndarray, channel: int, gates: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted mean over the gates."""
    out = np.zeros(len(voltages), np.complex128)
    for n in range(len(voltages)):
        total = 0j
        for k, g in enumerate(gates):
            total += weight[k] * voltages[n, channel, g]
        out[n] = total
    return out


@kernel
def _subtract(voltages: np.ndarray, offsets: np.ndarray, turn: np.ndarray) -> None:
    """In place. Two zeros in a row were blanked after the converters, and stay; one may be a coarse sample."""
    gates = voltages.shape[2]
    for n in range(len(voltages)):
        for channel in range(len(offsets)):
            row = voltages[n, channel]
            turned = offsets[channel] * np.conj(turn[n])
            was_zero = False
            for g in range(gates):
                is_zero = row[g] == 0
                if not (is_zero and (was_zero or (g + 1 < gates and row[g + 1] == 0))):
                    row[g] -= turned
                was_zero = is_zero
