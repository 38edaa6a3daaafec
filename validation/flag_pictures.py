"""Draws the pictures of docs/trust.md from simulated pulses: `python -m validation.flag_pictures [FLAG…]`."""

import argparse
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from consumers.drawing.raster import Extent
from consumers.quicklook import sweep_figure
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import Sweep
from pipeline.settings.load import updated
from pipeline.settings.schema import Settings
from producers.simulator.simulation import Simulation
from validation.rig import process

FOLDER = Path(__file__).parents[1] / "docs" / "flags"
DOTS_PER_INCH = 80
COLOURS = 128  # with these two, a picture stays under 60 kB
ONE_SECTOR = {"simulator.scan": "sector", "simulator.angles_deg": "0.5", "simulator.volumes": 1}
LOST_DEG = ((270.2, 270.6), (300.0, 303.5))  # the azimuths whose pulses never arrive
CORE_DEG = (290, 300)
CORE_GATES = slice(60, 140)  # 15 to 35 km
CORE_DB = 40


def with_losses(blocks: Iterable[PulseBlock]) -> Iterator[PulseBlock]:
    for block in blocks:
        azimuth_deg = block.pulses["azimuth_deg"][0]
        if not any(start <= azimuth_deg < stop for start, stop in LOST_DEG):
            yield block


def with_sharp_core(blocks: Iterable[PulseBlock]) -> Iterator[PulseBlock]:
    """A made-up core that ends from one pulse to the next, so that all echo beyond its edge is the window's tail."""
    for block in blocks:
        azimuth_deg = block.pulses["azimuth_deg"]
        inside = (azimuth_deg >= CORE_DEG[0]) & (azimuth_deg < CORE_DEG[1])
        block.iq[inside, :, CORE_GATES] *= 10 ** (CORE_DB / 20)
        yield block


class Case(NamedTuple):
    """A scan that raises a flag."""

    fields: tuple[str, ...]  # drawn beside the flag
    settings: Mapping[str, Any]  # on top of ONE_SECTOR
    sweep: int = 0
    view: Extent | None = None
    feed: Callable[[Iterable[PulseBlock]], Iterator[PulseBlock]] = iter


THREE_SWEEPS = {"simulator.angles_deg": "0.5,0.9,1.3"}
BATCH_CUT = {"simulator.radar": "s-band", "simulator.scan": "vcp212", "simulator.angles_deg": "1.8"}
NEAR: Extent = (-60, 0, -20, 40)
CASES = {
    "nbf_zdr": Case(("NBF_DZDR",), THREE_SWEEPS, sweep=1),
    "nbf_phidp": Case(("KDP",), THREE_SWEEPS | {"kdp.skip_flagged": False}, sweep=1),
    "nbf_rhohv": Case(("RHOHV",), THREE_SWEEPS, sweep=1),
    "no_elevation_gradient": Case(("DBZH",), {"simulator.angles_deg": "4,6"}),
    "low_snr": Case(("ZDR_SD",), {"simulator.radar": "x-band"}),
    "missing_pulses": Case(("DBZH",), {}, feed=with_losses),
    "integrator_tail": Case(("DBZH",), {}, view=(-40, -5, -5, 30), feed=with_sharp_core),
    "range_gradient": Case(("DBZH",), {"integrator.receiver": "log", "integrator.range_gates": 16}),
    "saturated": Case(("SNRH",), {"simulator.impairments": "clipping"}),
    "clutter": Case(("DBTH", "DBZH"), {"simulator.clutter": True}, view=NEAR),
    "interference": Case(("DBZH",), {"simulator.radar": "x-band", "simulator.interference": 0.002}),
    "overlaid": Case(("DBZH", "VRADH"), BATCH_CUT, view=(-290, 110, -270, 130)),
    "low_sqi": Case(("SQIH",), {"simulator.radar": "x-band", "simulator.impairments": "spoke,sun,second_trip"}),
    "non_weather": Case(("RHOHV",), {"simulator.impairments": "sea,aircraft"}),
    "attenuated": Case(("DBZH", "DBZH_CORR"), {}),
}


def sweep_of(case: Case) -> Sweep:
    changes = {**ONE_SECTOR, **case.settings}
    pulses = Simulation.from_settings(updated(Settings(), changes).simulator)
    return process(case.feed(pulses), changes)[case.sweep]


def draw(flag: str, sweep: Sweep, folder: Path) -> Path:
    case = CASES[flag]
    figure = sweep_figure(sweep, [*case.fields, flag], case.view)
    figure.suptitle(f"Simulated: {figure.get_suptitle()}", y=0.97, fontsize=12)
    full_colour = io.BytesIO()
    figure.savefig(full_colour, dpi=DOTS_PER_INCH, format="png")
    picture = Image.open(full_colour).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    path = folder / f"{flag}.png"
    picture.save(path, optimize=True)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flags", nargs="*", metavar="FLAG", help="all of them by default")
    parser.add_argument("--out", type=Path, default=FOLDER, metavar="DIR", help="docs/flags by default")
    arguments = parser.parse_args()
    if unknown := [flag for flag in arguments.flags if flag not in CASES]:
        parser.error(f"there is no flag {unknown[0]}; choose from {', '.join(CASES)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for flag in arguments.flags or CASES:
        print(draw(flag, sweep_of(CASES[flag]), arguments.out), flush=True)


if __name__ == "__main__":
    main()
