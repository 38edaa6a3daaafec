"""What a stretch of range says of the echo at rest in it, where one gate alone cannot tell.

Only the core terms of the fit are used (see `detection`), so weather that moves over the ground does not hide it.
Snow at rest has the same polarisation from gate to gate, and the ground has not. The thresholds were set on simulated
snow of 0.1 to 0.5 m/s and 8 to 45 dB, and on clutter 4 to 8 dB under rain.
"""

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import f32, log

UNDECIDED, WEATHER, GROUND = range(3)

REACH_M = 1000.0  # of a stretch, each way from its middle
LEAST_REACH = 4  # gates; fewer agree by chance

# Likeness is the length of the mean of the gates' unit Stokes vectors: 1 if all are polarised alike.
WEATHER_LIKENESS = 0.88  # narrow echo with RHOHV of 0.98 gives about 0.94
GROUND_LIKENESS = 0.7  # a melting layer stays above this
LEAST_FILLED = 0.65  # the share of a stretch that must have echo at rest for it to be weather; some gates fade
PEAKED = 4.0  # a sharpness of 6 dB; single gates of clean rain reach it by chance
LEAST_PEAKED = 0.4  # the share of a stretch that must be so sharp for it to be ground

# A target within the snow, by its energy over the stretch's geometric mean.
STANDS_OUT = 30.0  # whatever its polarisation; fading does not reach this
STANDS_OUT_IF_UNLIKE = 2.0
UNLIKE = 0.7  # the cosine between its Stokes vector and the stretch's: 45°

# A second, moving echo shows in the differences of the samples, which a narrow echo at rest hardly enters.
_NOISE_IN_SECOND, _NOISE_IN_THIRD = 6, 20  # the power gains of those differences for white noise
MOVING_OVER_NOISE = 3.0
MOVING_GAIN = 0.5  # third over second difference; a tone gives this at 0.23 of the Nyquist velocity

# What is noted of each gate, and added up over a stretch. The first three are the Stokes vector.
_DIFFERENCE, _CROSS_RE, _CROSS_IM, _PRESENT, _PEAKED, _LOG_ENERGY = range(6)
_COLUMNS = 6
_TINY = 1e-37


def reach_gates(spacing_m: float) -> int:
    return max(LEAST_REACH, round(REACH_M / spacing_m))


@kernel
def judge(
    core: np.ndarray, samples: np.ndarray, gates: np.ndarray, sharpness: np.ndarray, noise: float, reach: int
) -> np.ndarray:
    """UNDECIDED, WEATHER or GROUND for each of the gates, from their core coefficients and their samples.

    A gate is weather if any stretch that holds it is, so that snow is kept up to its edge. It is ground if the stretch
    around it is.
    """
    count = len(gates)
    verdicts = np.full(count, UNDECIDED, np.uint8)
    if core.shape[1] < 2:
        return verdicts
    length = 2 * reach + 1
    notes = _notes(core, sharpness, noise)
    total = np.zeros(_COLUMNS)
    first = 0
    last = 0
    for k in range(count):
        while last < count and gates[last] <= gates[k] + reach:
            for column in range(_COLUMNS):
                total[column] += notes[last, column]
            last += 1
        while gates[first] < gates[k] - reach:
            for column in range(_COLUMNS):
                total[column] -= notes[first, column]
            first += 1
        present = total[_PRESENT]
        size = np.sqrt(total[_DIFFERENCE] ** 2 + total[_CROSS_RE] ** 2 + total[_CROSS_IM] ** 2)
        if size < GROUND_LIKENESS * present and total[_PEAKED] >= LEAST_PEAKED * length:
            if verdicts[k] == UNDECIDED:
                verdicts[k] = GROUND
        elif size > WEATHER_LIKENESS * present and present >= LEAST_FILLED * length:
            for j in range(first, last):
                if verdicts[j] != WEATHER and not _stands_out(notes, j, total, size):
                    verdicts[j] = WEATHER

    # Where weather moves in the same gate, what stands still beside it is not weather as well.
    for k in range(count):
        if verdicts[k] == WEATHER and sharpness[k] > PEAKED and _has_moving_echo(samples, k, noise):
            verdicts[k] = UNDECIDED
    return verdicts


@inline
def _notes(core: np.ndarray, sharpness: np.ndarray, noise: float) -> np.ndarray:
    """(gate, column). The Stokes vector is (Ph − Pv, 2 Re X, 2 Im X) / (Ph + Pv − noise), and at most 1 long."""
    notes = np.zeros((len(sharpness), _COLUMNS))
    for k in range(len(notes)):
        power_h = 0.0
        power_v = 0.0
        cross = 0j
        for term in range(len(core)):
            h = complex(core[term, 0, 2 * k], core[term, 0, 2 * k + 1])
            v = complex(core[term, 1, 2 * k], core[term, 1, 2 * k + 1])
            power_h += h.real**2 + h.imag**2
            power_v += v.real**2 + v.imag**2
            cross += v * h.conjugate()
        energy = power_h + power_v
        if not _TINY < energy < np.inf:
            continue
        polarised = np.sqrt((power_h - power_v) ** 2 + 4 * (cross.real**2 + cross.imag**2))
        signal = max(_TINY, polarised, energy - 2 * len(core) * noise)
        notes[k, _DIFFERENCE] = (power_h - power_v) / signal
        notes[k, _CROSS_RE] = 2 * cross.real / signal
        notes[k, _CROSS_IM] = 2 * cross.imag / signal
        notes[k, _PRESENT] = 1
        notes[k, _PEAKED] = 1 if sharpness[k] > PEAKED else 0
        notes[k, _LOG_ENERGY] = log(f32(energy))
    return notes


@inline
def _stands_out(notes: np.ndarray, k: int, total: np.ndarray, size: float) -> bool:
    """Whether the k-th gate is foreign to a stretch with these totals, whose Stokes vector is `size` long."""
    cosine = 0.0
    for column in (_DIFFERENCE, _CROSS_RE, _CROSS_IM):
        cosine += notes[k, column] * total[column] / size
    log_excess = notes[k, _LOG_ENERGY] - total[_LOG_ENERGY] / total[_PRESENT]
    return log_excess > (np.log(STANDS_OUT_IF_UNLIKE) if cosine < UNLIKE else np.log(STANDS_OUT))


@inline
def _has_moving_echo(samples: np.ndarray, k: int, noise: float) -> bool:
    """Each further difference multiplies the power at a phase step ω by 4 sin²(ω/2), which is small near rest."""
    second = 0.0
    third = 0.0
    for n in range(3, len(samples)):
        for at in (2 * k, 2 * k + 1):
            a, b, c, d = samples[n, 0, at], samples[n - 1, 0, at], samples[n - 2, 0, at], samples[n - 3, 0, at]
            second += (a - 2 * b + c) ** 2
            third += (a - 3 * b + 3 * c - d) ** 2
    floor = noise * (len(samples) - 3)
    if not third > MOVING_OVER_NOISE * _NOISE_IN_THIRD * floor > 0:
        return False
    return third - _NOISE_IN_THIRD * floor > MOVING_GAIN * (second - _NOISE_IN_SECOND * floor)
