"""Blocks of pulses."""

from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag

import numpy as np

from pipeline.model.radar import Gates, Radar

# The same 56 bytes in memory and on the wire.
PULSE = np.dtype(
    [
        ("sequence", "<i8"),
        ("time_ns", "<i8"),
        ("azimuth_deg", "<f4"),
        ("elevation_deg", "<f4"),
        ("prt_s", "<f4"),
        ("scale", "<f4"),
        ("fixed_angle_deg", "<f4"),
        ("sweep", "<i4"),
        ("volume", "<i4"),
        ("markers", "u1"),
        ("scan", "u1"),
        ("sent", "u1"),
        ("spare_byte", "u1"),
        ("phase_deg", "<f4"),
        ("spare", "<u4"),
    ]
)

_NOT_STATED = -1  # in place of a sweep's or a volume's number


class Marker(IntFlag):
    SWEEP_END = 1
    VOLUME_END = 2
    SWEEP_START = 4
    VOLUME_START = 8
    BETWEEN_SWEEPS = 16
    RAY_START = 32  # the pulses from here to RAY_END are one ray, whatever their angles
    RAY_END = 64
    UNNUMBERED = 128  # the sequence number means nothing: the pulse follows the one before


class Scan(IntEnum):
    UNKNOWN = 0
    PPI = 1
    RHI = 2
    STILL = 3


class Sent(IntEnum):
    """The polarisation of one pulse of an alternating radar."""

    H = 1
    V = 2


def blank_pulses(count: int) -> np.ndarray:
    """Pulse records that state nothing optional."""
    pulses = np.zeros(count, PULSE)
    pulses["scale"] = 1
    pulses["fixed_angle_deg"] = np.nan
    pulses["sweep"] = _NOT_STATED
    pulses["volume"] = _NOT_STATED
    return pulses


@dataclass(frozen=True, slots=True)
class PulseBlock:
    """Consecutive pulses that share a radar and a range geometry.

    `pulses` holds a PULSE record for each. `iq` is complex64 (pulse, channel, gate), or int16 (pulse, channel, gate, 2)
    to be multiplied by each pulse's scale. A new `stream` number says that these pulses do not continue the last.
    """

    radar: Radar
    gates: Gates
    pulses: np.ndarray
    iq: np.ndarray
    stream: int = 0
    published_ns: int = 0  # since 1970, UTC; 0 if it never crossed a socket

    def __len__(self) -> int:
        return len(self.pulses)

    def __getitem__(self, which: slice) -> "PulseBlock":
        return replace(self, pulses=self.pulses[which], iq=self.iq[which])

    def samples(self) -> np.ndarray:
        """complex64 (pulse, channel, gate), whatever the encoding."""
        if self.iq.dtype == np.complex64:
            return self.iq
        return (self.iq * self.pulses["scale"][:, None, None, None]).view(np.complex64)[..., 0]
