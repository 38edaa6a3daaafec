"""Pulses from files and from arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from pipeline.errors import UsageError
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import Gates, Radar
from producers.files import PulseFiles
from pulsewise.api.arguments import Files, SettingsLike, as_names, as_settings, raise_any


def read_pulses(files: Files, *, settings: SettingsLike = None) -> Iterator[PulseBlock]:
    """Blocks of pulses from files, folders or globs, in time order. Raises PulsewiseError for a file it cannot read."""
    pulses = PulseFiles(as_names(files), as_settings(settings))
    raise_any(pulses.errors)
    for block in pulses:
        raise_any(pulses.errors)
        yield block
    raise_any(pulses.errors)


def pulse_block(
    h: ArrayLike,
    v: ArrayLike | None = None,
    *,
    radar: Radar,
    time_s: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    prt_s: ArrayLike,
    first_gate_m: float,
    gate_spacing_m: float,
    first_sequence: int = 0,
    sweep: ArrayLike = -1,
    phase_deg: ArrayLike = 0,
) -> PulseBlock:
    """A block from complex (pulse, gate) arrays, which are copied.

    The angles, PRT and sweep number are one value, or one per pulse. `time_s` is Unix time: of each pulse, or of the
    first. `first_sequence` counts the pulses before this block, so that a loss can be seen. `phase_deg` is a
    transmit phase to be removed.
    """
    channels = [np.asarray(channel) for channel in (h, v) if channel is not None]
    if any(c.ndim != 2 or c.shape != channels[0].shape or c.dtype.kind != "c" or not c.size for c in channels):
        raise UsageError("h and v must be complex arrays of one shape, (pulse, gate)")
    if radar.polarization == "alternating":
        raise UsageError('for alternating H/V, build a PulseBlock and fill in pulses["sent"]')
    if len(channels) != radar.channels:
        radar = radar.model_copy(update={"polarization": "h" if v is None else "hv"})
    pulses = blank_pulses(len(channels[0]))
    columns: dict[str, Any] = {
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "prt_s": prt_s,
        "sweep": sweep,
    }
    try:
        for name, values in (columns | {"phase_deg": phase_deg}).items():
            pulses[name] = values
        pulses["sequence"] = first_sequence + np.arange(len(pulses))
        pulses["time_ns"] = np.rint(np.asarray(time_s, float) * 1e6).astype(np.int64) * 1000
        if np.ndim(time_s) == 0:
            pulses["time_ns"][1:] += np.rint(np.cumsum(pulses["prt_s"][1:], dtype=float) * 1e9).astype(np.int64)
        gates = Gates(count=channels[0].shape[1], first_m=first_gate_m, spacing_m=gate_spacing_m)
    except ValidationError as error:
        raise UsageError(f"gates: {error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None
    except ValueError:
        raise UsageError(
            f"times, angles and PRTs must be one number, or one for each of the {len(pulses)} pulses"
        ) from None
    return PulseBlock(radar, gates, pulses, np.stack(channels, axis=1).astype(np.complex64, copy=False))
