"""The beam-filling indexes against the simulator's true bias."""

import itertools
from collections.abc import Iterator

import numpy as np

from pipeline.model.pulses import Scan
from pipeline.model.rays import Sweep
from pipeline.quality.final import assess_volume
from pipeline.settings.schema import Quality, Settings
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import SquallLine
from producers.simulator.simulation import Simulation
from validation.report import Table, within
from validation.rig import process

ANGLES_DEG = (0.5, 0.9, 1.3, 1.8, 2.4)
_LIMITS = {"NBF_DZDR": Quality().zdr_db, "NBF_DPHIDP": Quality().phidp_deg, "NBF_RHOHV": 1 - Quality().rhohv_factor}
_PLACES = ("lowest", "inner", "inner", "inner", "top")


def storm(
    band: str, seed: int, angles_deg: tuple[float, ...] = ANGLES_DEG, span_deg: tuple[int, int] = (230, 360)
) -> Simulation:
    model = PRESETS[band]
    scene = SquallLine(model.radar.wavelength_m or 0, seed, 0.4 * model.gates.range_m[-1].item() / 1000)
    return Simulation(
        model, scene, [Leg.between(Scan.PPI, a, *span_deg, model.rate_deg_s) for a in angles_deg], seed=seed
    )


def _variants(sweeps: list[Sweep]) -> Iterator[tuple[str, int, Sweep]]:
    yield from (("default", k, sweep) for k, sweep in enumerate(sweeps))
    curved = assess_volume(sweeps, Settings(quality=Quality(curvature=True)), products=False)
    yield from (("curvature", k, sweep) for k, sweep in enumerate(curved))
    yield from (("one-sided", k, assess_volume(sweeps[k : k + 2], Settings(), products=False)[0]) for k in (1, 2, 3))


def index_skill(quick: bool) -> Table:
    table = Table(
        "Beam-filling indexes",
        "Noisy squall lines (three storms at each of S, C and X band; sweeps at 0.5°, 0.9°, 1.3°, 1.8° and 2.4°) "
        "with default settings, against the true bias of the beam. A hit is a flagged gate whose true bias passes "
        "the flag's threshold; the false-alarm ratio is the share of flagged gates whose true bias does not. "
        "*One-sided* uses only the sweep above, as the paper does; *curvature* is `quality.curvature`. Limit: the "
        "ρhv factor correlates at 0.85 on inner sweeps.",
        ("index", "sweeps", "method", "correlation", "hit rate", "false-alarm ratio", "false flags, % of good gates"),
    )
    pairs: dict[tuple[str, str, str], list[np.ndarray]] = {}
    for band, seed in [("c-band", 0)] if quick else itertools.product(("s-band", "c-band", "x-band"), range(3)):
        simulation = storm(band, seed, span_deg=(255, 300) if quick else (230, 360))
        sweeps = process(simulation)
        truths = [
            np.array([simulation.truth(*ray)[1:] for ray in sweep.rays[["azimuth_deg", "elevation_deg", "time_ns"]]])
            for sweep in sweeps
        ]
        for method, k, sweep in _variants(sweeps):
            for row, name in enumerate(_LIMITS):
                pair = np.array([truths[k][:, row], sweep[name]])[:, np.isfinite(sweep[name])]
                pairs.setdefault((name, _PLACES[k], method), []).append(1 - pair if name == "NBF_RHOHV" else pair)
    for name, place, method in itertools.product(
        _LIMITS, ("inner", "lowest", "top"), ("one-sided", "default", "curvature")
    ):
        if (name, place, method) in pairs and (method != "curvature" or name == "NBF_DPHIDP"):
            true, index = np.concatenate(pairs[name, place, method], axis=1)
            bad, flagged = abs(true) > _LIMITS[name], abs(index) > _LIMITS[name]
            least = 0.85 if (name, place, method) == ("NBF_RHOHV", "inner", "default") else -1
            rates = ((flagged & bad).sum() / max(bad.sum(), 1), (flagged & ~bad).sum() / max(flagged.sum(), 1))
            correlation = within(np.corrcoef(true, index)[0, 1], least, 1, 2)
            table.add(
                f"`{name}`",
                place,
                method,
                correlation,
                *(f"{r:.2f}" for r in rates),
                f"{100 * flagged[~bad].mean():.1f}",
            )
    return table
