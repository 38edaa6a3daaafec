"""A dwell: the pulses of one ray, with clean times and angles."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.model.radar import Gates, Radar

# What lies between two pulses, by rising consequence. Plain numbers, because kernels compare them.
NO_EDGE = 0
NO_PAIR = 1  # they form no lag pair
GAP = 2  # and the integrator starts afresh
SWEEP = 3
VOLUME = 4

# The angle that a sweep scans. The first two are also the places in `angle_deg`.
AZIMUTH, ELEVATION, STILL = range(3)

# How the pulse period varies. UNSTATED is for a header only.
UNIFORM, STAGGERED, DUAL, UNSTATED = range(4)

STILL_PULSES = 64  # in a ray of a still antenna
PRT_TOLERANCE = 0.04  # triggers wander by a few tenths of a per cent; the closest pair of PRTs, 6/7, differs by 14%

# A pulse as the scan has cleaned it.
TRACKED = np.dtype(
    align=True,
    dtype=[
        ("time_ns", "i8"),
        ("published_ns", "i8"),
        ("step", "i8"),  # pulse periods since the pulse before: over 1 where some were lost
        ("angle_deg", "f8", 2),  # azimuth in [0, 360), elevation in [−90, 270); NaN if it cannot be known
        ("prt_s", "f8"),  # since the pulse before
        ("scale", "f4"),
        ("phase_deg", "f4"),
        ("fixed_angle_deg", "f4"),
        ("sweep", "i4"),
        ("volume", "i4"),
        ("gates", "i4"),
        ("scan", "u1"),
        ("sent", "u1"),
        ("prt_scheme", "u1"),
        ("opens", "u1"),  # the edge before it
        ("closes", "u1"),  # the edge after it, where a marker says so
        ("hopped", "?"),  # the beam jumped to get here
        ("in_row", "?"),  # markers say where its ray begins and ends
        ("states_sweeps", "?"),  # this stream has been seen to mark or number its sweeps
        ("states_volumes", "?"),
    ],
)


@dataclass(slots=True)
class Dwell:
    radar: Radar
    gates: Gates
    pulses: np.ndarray  # TRACKED
    pieces: list[np.ndarray]  # views of the blocks' samples, (pulse, channel, 2 × gate)
    prt_s: float  # the mean
    axis: int
    rate_deg_s: float  # signed
    position_deg: float  # along the axis: the ray's lower edge, or the first pulse if rays are counted
    angles_deg: tuple[float, float]  # mean azimuth and elevation
    span_deg: float  # how far the antenna moved along the axis
    drift_deg: float  # and how far across it
    opens: int
    closes: int
    states_sweeps: bool
    phased: bool  # its pulses have a transmit phase to be removed
    first_ns: int
    published_ns: int  # of its last pulse
    incomplete: bool = False  # pulses were lost right after it, or it spans under half a ray
    usable: bool = True
    turns: bool = False  # it ends because the antenna turned back, stopped or left its fixed angle
    rests: bool = False  # one position of a beam that hops, or one marked row; it shares nothing with its neighbours
    pulses_each: int = 1  # that one of its samples stands for, once a scheme has prepared it
    ragged: bool = False  # its pieces differ in their number of gates
    stated_radar: Radar | None = None  # as the pulses have it, before the settings outrank it

    @property
    def across_deg(self) -> float:
        """The angle that its sweep holds fixed."""
        return self.angles_deg[AZIMUTH if self.axis == ELEVATION else ELEVATION]

    def samples(self) -> np.ndarray:
        """A scaled float32 copy of all pieces."""
        joined = np.concatenate(self.pieces, dtype=np.float32)
        if self.pieces[0].dtype == np.int16:
            joined *= self.pulses["scale"][:, None, None]
        return joined

    def fitted(self, gates: Gates) -> "Dwell":
        """With exactly these gates: longer pulses are cut, and what shorter ones lack is NaN."""
        width = 2 * gates.count
        samples = np.full((len(self.pulses), self.pieces[0].shape[1], width), np.nan, np.float32)
        at = 0
        for piece in self.pieces:
            samples[at : at + len(piece), :, : piece.shape[2]] = piece[:, :, :width]
            at += len(piece)
        samples *= self.pulses["scale"][:, None, None]
        samples.flags.writeable = False
        pulses = self.pulses.copy()
        pulses["scale"] = 1
        return replace(self, gates=gates, pulses=pulses, pieces=[samples], ragged=False)
