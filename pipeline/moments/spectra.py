"""Doppler spectra of one ray: which of its pulses to take, and their periodogram."""

from dataclasses import replace

import numpy as np

from pipeline.model.dwell import NO_EDGE, PRT_TOLERANCE, Dwell
from pipeline.scan.periods import LEAST_DUAL_RATIO

FEWEST_SAMPLES = 4  # the main lobe of the Hann window is four bins wide
SAME_PERIOD = 2 * PRT_TOLERANCE  # two pulses of one period may wander to opposite sides


def periodogram(samples: np.ndarray, nyquist_m_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Rising velocities in m/s, and the power in each bin. The last axis of `samples`, M pulses, becomes velocity.

    S[k] = |Σ w[n] x[n] exp(−2πj kn/M)|² / (M Σ w²), with the Hann window w[n] = sin²(π (n + ½)/M), so that the sum over
    k is the weighted mean power. The phase of an echo that moves away falls, so bin k lies at −2 v_a k/M.
    A series with a sample that is not finite has a spectrum of NaN.
    """
    count = samples.shape[-1]
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    steps = np.arange(count) - count // 2
    is_finite = np.isfinite(samples)
    transform = np.fft.fft(np.where(is_finite, samples, 0) * window)[..., -steps % count]
    power = np.abs(transform) ** 2 / (count * np.sum(window**2))
    power[~is_finite.all(axis=-1)] = np.nan
    return 2 * nyquist_m_s * steps / count, power


def even_run(dwell: Dwell) -> Dwell | None:
    """The longest unbroken run of pulses at one period, scaled and with its usual gates; None if all are too short.

    In batch mode it is a run at the short period, which is the one meant for velocity.
    """
    prts_s = dwell.pulses["prt_s"]
    fewest = FEWEST_SAMPLES * dwell.radar.pulses_per_sample
    # A pulse's period is the interval before it, so that of a run's first pulse does not count.
    runs = [(run, float(prts_s[run][1:].mean())) for run in _runs(dwell) if run.stop - run.start >= fewest]
    if not runs:
        return None
    longest_s = min(prt_s for _, prt_s in runs) / LEAST_DUAL_RATIO
    run, prt_s = max((each for each in runs if each[1] <= longest_s), key=lambda each: each[0].stop - each[0].start)

    rows = [row[None] for piece in dwell.pieces for row in piece][run]
    pulses = dwell.pulses[run].copy()
    pulses["scale"][[row.dtype != np.int16 for row in rows]] = 1  # only integers are scaled
    counts = sorted(row.shape[2] // 2 for row in rows)
    gates = dwell.gates.model_copy(update={"count": counts[(len(counts) - 1) // 2]})
    return replace(dwell, pulses=pulses, pieces=rows, prt_s=prt_s, first_ns=pulses["time_ns"].item(0)).fitted(gates)


def _runs(dwell: Dwell) -> list[slice]:
    """Stretches of evenly spaced pulses. A pulse without one finite sample counts as lost."""
    pulses = dwell.pulses
    finite = (np.isfinite(piece[:, :, ::2]) & np.isfinite(piece[:, :, 1::2]) for piece in dwell.pieces)
    has_samples = np.concatenate([each.any(axis=(1, 2)) for each in finite])
    follows = (pulses["opens"] == NO_EDGE) & (pulses["step"] <= 1) & has_samples & np.roll(has_samples, 1)
    prts_s = pulses["prt_s"].tolist()
    runs, start = [], 0
    for n in range(1, len(pulses)):
        if not follows[n]:
            runs.append(slice(start, n))
            start = n
        elif abs(prts_s[n] - prts_s[start + 1]) > SAME_PERIOD * prts_s[start + 1]:
            runs.append(slice(start, n))
            start = n - 1  # the pulse between two periods belongs to both runs
    return [*runs, slice(start, len(pulses))]
