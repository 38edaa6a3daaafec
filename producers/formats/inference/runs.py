"""Pulses as a reader found them, and what their header says of how to take them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Radar

# A pulse's flag, as in IWRF's hv_flag. A negative one is missing.
V_SENT, H_SENT, BOTH_SENT = 0, 1, 3


class Layout(NamedTuple):
    """Which polarisation the stored channels hold."""

    polarization: str
    first_channel: int = 0  # the first that is co-polar
    fixed_receivers: bool = False  # alternating, with V pulses co-polar in the second channel
    by_number: bool = False  # alternating, with flags that do not say which pulse is H


class Phase(Enum):
    """What a header says of the transmit phase."""

    COHERED = auto()  # the radar has taken it off
    RANDOM = auto()
    FIXED = auto()
    UNSTATED = auto()


class Code(Enum):
    """What a header says of a phase code."""

    UNDECLARED = auto()
    COMMANDED = auto()  # SZ(8/64), or any other
    RANDOM = auto()


# What a pulse's header may say of its transmit phase ψ; NaN where it is missing.
PHASES = np.dtype(
    [
        ("tx_deg", "f8"),  # ψ[n] as commanded
        ("burst_deg", "f8"),  # ψ[n] as measured
        ("turn_deg", "f8"),  # ψ[n−1] − ψ[n] as measured
    ]
)


class Wording(NamedTuple):
    """A format's own names, for messages."""

    mode: str
    flag: str


@dataclass(frozen=True, slots=True)
class Stated:
    """What holds for all pulses of a run."""

    layout: Layout | None  # None: the pulses must show it
    alternates: bool  # known to, though the layout is open
    phase: Phase
    radar_for: Callable[[Layout], Radar]  # raises for a layout that would be processed wrongly
    code: Code = Code.UNDECLARED
    stored_cohered: bool = False  # by the format's rule, with no flag to say so
    from_rvp8: bool = False  # converted from a TsArchive


@dataclass(frozen=True, slots=True)
class Run:
    """Consecutive pulses of one shape. Until a layout is applied, the block has the stored channels and no radar."""

    stated: Stated
    block: PulseBlock
    flags: np.ndarray
    burst_deg: np.ndarray | None  # (pulse, channel), NaN where missing; None if cohered
    phases: np.ndarray | None = None  # PHASES; None where no code is to be looked for

    def __len__(self) -> int:
        return len(self.flags)

    def __getitem__(self, which: slice) -> "Run":
        burst_deg = None if self.burst_deg is None else self.burst_deg[which]
        phases = None if self.phases is None else self.phases[which]
        return Run(self.stated, self.block[which], self.flags[which], burst_deg, phases)


NO_RADAR = Radar()


def chosen_layout(setting: str, channels: int) -> Layout | None:
    """The layout that `input.polarization` asks for. That of alternating pulses is left for them to show."""
    if setting == "hv" and channels < 2:
        raise UnsupportedError('input.polarization = "hv" needs two channels, and the pulses have one')
    if setting == "v":
        return Layout("v", first_channel=min(1, channels - 1))
    return None if setting == "alternating" else Layout(setting)
