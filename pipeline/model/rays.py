"""Rays, finished sweeps, and the marks between them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Gates, Radar, Record

LATEST_NS = 7_000_000_000 * 10**9  # the year 2191, well clear of int64's end
MAX_SWEEP_GATES = 4_000_000  # rays × gates; bounds memory and message size
HOPPING_BEAM = "beam_hops"  # is among a sweep's settings if the beam stood still during each ray
Time = Annotated[int, Field(ge=0, le=LATEST_NS)]
Period = Annotated[float, Field(gt=0)]
TwoPeriods = tuple[Period, Period]
Mode = Literal["ppi", "rhi", "still"]

RAY = np.dtype(
    [
        ("time_ns", "<i8"),
        ("azimuth_deg", "<f4"),
        ("elevation_deg", "<f4"),
        ("pulses", "<i4"),
        ("prt_s", "<f4"),
        ("nyquist_m_s", "<f4"),
        ("beta", "<f4"),
        ("noise_h_dbm", "<f4"),
        ("noise_v_dbm", "<f4"),
    ]
)
RAY_COLUMNS: tuple[str, ...] = RAY.names or ()


def utc(time_ns: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=int(time_ns) // 1000)


class SweepInfo(Record):
    """What all rays of a sweep share."""

    radar: Radar
    gates: Gates
    mode: Mode
    fixed_angle_deg: float = Field(ge=-360, le=360)
    start_ns: Time
    volume_start_ns: Time
    number: int = Field(ge=0, lt=2**31)  # within the volume
    volume: int = Field(ge=0, lt=2**31)
    phidp_period_deg: float = Field(360, ge=90, le=360)
    system_phidp_deg: float | None = None  # estimated, for a final sweep
    two_prts_s: TwoPeriods | None = None  # short and long, for a final sweep of staggered PRT or dual PRF
    resumes: bool = False  # the volume before goes on with this sweep; those between were repeats within it
    settings: dict[str, str | int | float | bool] = Field(default_factory=dict)


class Revision(Record):
    """What is known of a sweep only at its end. None leaves a value as its rays gave it."""

    fixed_angle_deg: float | None = Field(None, ge=-360, le=360)
    prt_scheme: Literal["staggered", "dual"] | None = None
    two_prts_s: TwoPeriods | None = None

    def applied_to(self, info: SweepInfo) -> SweepInfo:
        radar = info.radar.model_copy(update={"prt_scheme": self.prt_scheme or info.radar.prt_scheme})
        return info.model_copy(update={"radar": radar} | self.model_dump(exclude={"prt_scheme"}, exclude_none=True))


class Neighbour(Record):
    """A sweep that gave gradients to another."""

    fixed_angle_deg: float
    start_ns: Time


@dataclass(slots=True)
class Ray:
    """One row of `values` per name, NaN where missing. `ray["DBZH"]` gives a field."""

    sweep: SweepInfo
    names: tuple[str, ...]  # of the fields
    values: np.ndarray  # float32 (field, gate)
    flags: np.ndarray  # uint16 (gate), the bits of `Flag`
    time_ns: int  # since 1970, UTC
    azimuth_deg: float
    elevation_deg: float
    pulses: int  # in its dwell
    prt_s: float
    nyquist_m_s: float
    beta: float  # NaN for the rectangular window
    noise_h_dbm: float
    noise_v_dbm: float
    published_ns: int = 0  # when its last pulse was published

    def __getitem__(self, name: str) -> np.ndarray:
        if name == FLAGS_FIELD:
            return self.flags
        if name not in self.names:
            raise KeyError(name)
        return self.values[self.names.index(name)]


@dataclass(slots=True)
class Sweep:
    """A RAY record per ray, and (ray, gate) arrays."""

    info: SweepInfo
    rays: np.ndarray  # RAY (ray)
    fields: dict[str, np.ndarray]  # float32 (ray, gate), NaN where missing
    flags: np.ndarray  # uint16 (ray, gate), the bits of `Flag`
    neighbours: tuple[Neighbour, ...] = ()
    published_ns: int = 0
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)  # long_name, units and so on of copied fields

    def __getitem__(self, name: str) -> np.ndarray:
        return self.flags if name == FLAGS_FIELD else self.fields[name]


@dataclass(frozen=True, slots=True)
class End:
    """A sweep, a volume or the whole stream is over. Each implies the ones before it."""

    of: Literal["sweep", "volume", "stream"]
    last_sequence: int | None = field(default=None, compare=False)  # shows pulses that were shed at the very end
    revision: Revision | None = field(default=None, compare=False)  # of the sweep that ends


Message = PulseBlock | Ray | Sweep | End
