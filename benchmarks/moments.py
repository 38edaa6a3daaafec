"""Pulses to moments on one core, from memory, beside NumPy."""

import time
from collections.abc import Callable

import numpy as np

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import Gates
from pipeline.model.stage import chain
from pipeline.settings.load import load_settings
from producers.simulator.presets import PRESETS

PULSES, GATES, RAYS = 64, 2000, 256  # 524 MB, far larger than the cache


def numpy_moments(iq: np.ndarray, noise: float) -> list[np.ndarray]:
    """The same eight moments in single precision, with the conjugate made once."""
    h, v = iq[:, 0], iq[:, 1]
    flat = iq.view(np.float32)
    squares = np.einsum("pcg,pcg->cg", flat, flat)
    power_h, power_v = (squares[:, ::2] + squares[:, 1::2]) / len(iq)
    conjugate = h.conj()
    lag, cross = (h[1:] * conjugate[:-1]).mean(axis=0), (v * conjugate).mean(axis=0)
    signal_h, signal_v, coherent = power_h - noise, power_v - noise, np.abs(lag)
    snr_db = 10 * np.log10(signal_h / noise)
    return [
        snr_db + 40,
        np.angle(lag) * -8,
        11 * np.sqrt(np.maximum(np.log(signal_h / coherent), 0)),
        10 * np.log10(signal_h / signal_v),
        np.angle(cross, deg=True),
        np.abs(cross) / np.sqrt(signal_h * signal_v),
        snr_db,
        coherent / power_h,
    ]


def rate(work: Callable[[], object]) -> float:
    """Million gate-samples a second, the best of five."""
    times_s = []
    for _ in range(5):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return PULSES * GATES * RAYS / min(times_s) / 1e6


def main() -> None:
    count = PULSES * RAYS
    iq = np.random.default_rng(0).standard_normal((count, 2, 2 * GATES), np.float32).view(np.complex64)
    pulses = blank_pulses(count)
    pulses["sequence"], pulses["prt_s"] = np.arange(count), 1e-3
    pulses["time_ns"], pulses["azimuth_deg"] = pulses["sequence"] * 10**6, (pulses["sequence"] + 0.5) / PULSES
    whole = PulseBlock(PRESETS["s-band"].radar, Gates(count=GATES, first_m=100, spacing_m=75), pulses, iq)
    blocks = [whole[start : start + PULSES] for start in range(0, count, PULSES)]
    settings = load_settings(assignments=["clutter.filter=off", "noise.source=calibration"])

    ours = rate(lambda: sum(1 for _ in chain(blocks, IntegrateStage(settings))))
    baseline = rate(lambda: sum(len(numpy_moments(block.iq, 1e-8)) for block in blocks))
    print(f"pulses to moments: {ours:.0f} million gate-samples/s; NumPy {baseline:.0f}; ratio {ours / baseline:.1f}")
