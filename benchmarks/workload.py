"""A storm's pulses, made once and then repeated with new numbers, times and angles at almost no cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pipeline.model.pulses import Marker, PulseBlock, Scan, blank_pulses
from pipeline.model.radar import Gates
from pipeline.settings.schema import Simulator
from producers.simulator.presets import DEFAULT_START_NS, PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import SquallLine
from producers.simulator.simulation import Simulation

FOURTEEN_SWEEPS_DEG = (0.5, 0.9, 1.3, 1.8, 2.4, 3.1, 4.0, 5.1, 6.4, 8.0, 10.0, 12.5, 15.6, 19.5)  # a WSR-88D's VCP 12
STOCK_RAYS = 16


@cache
def _stock(gates: int, pulses_per_ray: int, impaired: bool) -> PulseBlock:
    """Rays through a squall line, with echo in about half of their gates."""
    model = replace(PRESETS["s-band"], gates=Gates(count=gates, first_m=250, spacing_m=300_000 / gates))
    ray_s = pulses_per_ray * model.prt_s
    legs = [Leg(Scan.PPI, 0.5, 270, 1 / ray_s, STOCK_RAYS * ray_s)]
    blocks = list(
        Simulation(model, SquallLine(0.107), legs, extras=Simulator(clutter=impaired, interference=0.003 * impaired))
    )
    return replace(
        blocks[0], pulses=np.concatenate([b.pulses for b in blocks]), iq=np.concatenate([b.iq for b in blocks])
    )


@dataclass(frozen=True)
class Workload:
    """One gate-sample is one gate of one pulse, H and V together."""

    gates: int = 2000
    pulses_per_ray: int = 64
    angles_deg: Sequence[float] = (0.5, 0.9, 1.3, 1.8)
    prt_s: float = 1e-3
    impaired: bool = False

    def blocks(self, pulses: int, size: int | None = None, first: int = 0) -> Iterator[PulseBlock]:
        """Of at most `size` pulses. The samples are views of one stock."""
        stock, per_sweep = _stock(self.gates, self.pulses_per_ray, self.impaired), 360 * self.pulses_per_ray
        size = size or len(stock)
        for start in range(first, first + pulses, len(stock)):
            n = start + np.arange(min(len(stock), first + pulses - start))
            records = blank_pulses(len(n))
            records["sequence"], records["prt_s"], records["scan"] = n, self.prt_s, Scan.PPI
            records["time_ns"] = DEFAULT_START_NS + n * round(self.prt_s * 1e9)
            records["volume"], records["sweep"] = np.divmod(n // per_sweep, len(self.angles_deg))
            records["azimuth_deg"] = (n % per_sweep + 0.5) / self.pulses_per_ray
            records["elevation_deg"] = records["fixed_angle_deg"] = np.take(self.angles_deg, records["sweep"])
            records["markers"] = (n % per_sweep == per_sweep - 1) * int(Marker.SWEEP_END)
            for at in range(0, len(n), size):
                part = records[at : at + size]
                yield PulseBlock(stock.radar, stock.gates, part, stock.iq[at : at + len(part)])
