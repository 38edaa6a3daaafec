"""The stages on one core, from memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baselines import numpy_moments, numpy_sums
from benchmarks.timing import best_s, drain, show
from benchmarks.workload import Workload
from pipeline.averaging.lag_sums import sums_of
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.load import load_settings

STEPS_OFF = ("clutter.filter=off", "noise.source=calibration", "interference.filter=off", "moments.estimator=classic")
SAMPLES = 64 * 2000 * 256  # 524 MB, far more than the cache holds


def in_memory(workload: Workload, samples: int = SAMPLES) -> list[PulseBlock]:
    """A block a ray, each with samples of its own."""
    blocks = list(workload.blocks(samples // workload.gates, min(workload.pulses_per_ray, 64)))
    store = np.array([block.iq for block in blocks])
    store.flags.writeable = False
    return [replace(block, iq=iq) for block, iq in zip(blocks, store, strict=True)]


def integrate(blocks: list[PulseBlock], *assignments: str) -> None:
    drain(chain(blocks, IntegrateStage(load_settings(assignments=assignments))))


def _kernel(blocks: list[PulseBlock]) -> None:
    ones = np.ones(len(blocks[0]), np.float32)
    for block in blocks:
        sums_of(block.iq.view(np.float32), ones, ones)


def stages() -> None:
    """One core, 64 pulses × 2,000 gates a ray, in million gate-samples/s."""
    blocks, hilly = in_memory(Workload()), in_memory(Workload(impaired=True))
    rays = list(chain(blocks, IntegrateStage(load_settings())))[:-1]
    works: dict[str, Callable[[], object]] = {
        "reading the samples": lambda: drain(block.iq.view(np.int64).max() for block in blocks),
        "NumPy, lag sums": lambda: drain(numpy_sums(block.iq) for block in blocks),
        "NumPy, pulses to moments": lambda: drain(numpy_moments(block.iq, 1e-8) for block in blocks),
        "kernel, lag sums and survey": partial(_kernel, blocks),
        "pulses to moments, no error bars": partial(integrate, blocks, *STEPS_OFF, "uncertainty.enabled=false"),
        "pulses to moments, classic, no cleaning": partial(integrate, blocks, *STEPS_OFF),
        "  at default settings": partial(integrate, blocks),
        "  and hills and interference to clean": partial(integrate, hilly),
        "  and the filter at every gate": partial(integrate, hilly, "clutter.filter=always"),
        "quality stage, first and final": lambda: drain(chain(rays, QualityStage(load_settings()))),
    }
    rates = dict(zip(works, (SAMPLES / 1e6 / time_s for time_s in best_s(*works.values())), strict=True))
    for name, rate in rates.items():
        over_numpy, of_reading = rate / rates["NumPy, pulses to moments"], rate / rates["reading the samples"]
        show(name, f"{rate:5.0f}  {over_numpy:5.1f} × NumPy {of_reading:5.0%} of reading")


def scaling() -> None:
    """Time of pulses to moments for ten times the work."""
    small = in_memory(Workload(), SAMPLES // 4)
    larger = {
        "ten times the rays": Workload(),
        "ten times the gates": Workload(gates=20_000),
        "ten times the pulses a ray": Workload(pulses_per_ray=640),
    }
    for name, workload in larger.items():
        large = in_memory(workload, 10 * SAMPLES // 4)
        for label, assignments in (("", STEPS_OFF), (", all steps", ())):
            small_s, large_s = best_s(
                *(partial(integrate, blocks, *assignments) for blocks in (small, large)), repeats=3
            )
            show(name + label, f"{large_s / small_s:.1f} ×")
