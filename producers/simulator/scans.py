"""Where the antenna points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import UsageError
from pipeline.model.pulses import Scan

SECTOR_DEG = (250.0, 340.0)
RHI_DEG = (0.0, 30.0)
STILL_AZIMUTH_DEG = 295.0
STILL_S = 10.0
_LOW_DEG = (0.5, 0.9, 1.3, 1.8)  # the lowest cuts of a WSR-88D's storm pattern
_ANGLES_DEG = {"ppi": _LOW_DEG, "sector": _LOW_DEG, "rhi": (294.0, 295.0, 296.0), "still": (1.3,)}


@dataclass(frozen=True)
class Leg:
    """One sweep. The scanned angle is the elevation in an RHI and the azimuth otherwise."""

    scan: Scan
    fixed_deg: float
    start_deg: float
    rate_deg_s: float  # signed
    duration_s: float

    @classmethod
    def between(cls, scan: Scan, fixed_deg: float, start_deg: float, stop_deg: float, rate_deg_s: float) -> "Leg":
        span_deg = stop_deg - start_deg
        return cls(scan, fixed_deg, start_deg, float(np.copysign(rate_deg_s, span_deg)), abs(span_deg) / rate_deg_s)


def volume_plan(kind: str, angles_deg: Sequence[float] | None, rate_deg_s: float, overlap_deg: float = 0) -> list[Leg]:
    """Sectors and RHIs go back and forth, as a real antenna would."""
    legs = []
    for number, angle_deg in enumerate(angles_deg or _ANGLES_DEG[kind]):
        if kind != "rhi" and angle_deg > 90:
            raise UsageError(f"simulator.angles_deg: {angle_deg:g}° is no elevation; give at most 90")
        way = -1 if number % 2 else 1
        if kind == "ppi":
            legs.append(Leg.between(Scan.PPI, angle_deg, 0, 360 + overlap_deg, rate_deg_s))
        elif kind == "sector":
            start_deg, stop_deg = SECTOR_DEG[::way]
            legs.append(Leg.between(Scan.PPI, angle_deg, start_deg, stop_deg, rate_deg_s))
        elif kind == "rhi":
            start_deg, stop_deg = RHI_DEG[::way]
            legs.append(Leg.between(Scan.RHI, angle_deg, start_deg, stop_deg, rate_deg_s / 2))
        else:
            legs.append(Leg(Scan.STILL, angle_deg, STILL_AZIMUTH_DEG, 0.0, STILL_S))
    return legs
