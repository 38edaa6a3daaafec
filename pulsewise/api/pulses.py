"""Pulses from files and from arrays."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from pipeline.errors import UsageError
from pipeline.model.pulses import Marker, PulseBlock, Sent, blank_pulses
from pipeline.model.radar import Gates, Radar
from producers.files import PulseFiles
from pulsewise.api.arguments import Files, SettingsLike, as_names, as_settings, raise_any

_SENT: dict[object, Sent] = {"H": Sent.H, "h": Sent.H, 1: Sent.H, "V": Sent.V, "v": Sent.V, 2: Sent.V}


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
    first_sequence: int | None = None,
    sweep: ArrayLike = -1,
    phase_deg: ArrayLike = 0,
    sent: ArrayLike | None = None,
) -> PulseBlock:
    """A block from complex (pulse, gate) arrays, which are copied.

    Times, angles, `prt_s`, `sweep` and `phase_deg` are one value, or one for each pulse.

    h, v: I + jQ of the H and the V receiver, in any linear unit; the radar's `noise_h_dbm` and `noise_v_dbm` are
        10 log10(I² + Q²) in that unit. The phase of an echo that moves away falls from pulse to pulse, which gives a
        positive VRADH in m/s. PHIDP is the phase of v less that of h, in degrees, and rises through rain. For samples
        of the other sense, set the radar's `flip_velocity` and `flip_phidp`.
    time_s: Unix time in seconds (UTC), kept to the microsecond. One value is that of the first pulse.
    azimuth_deg: degrees clockwise from north.
    elevation_deg: degrees above the horizon.
    prt_s: seconds since the pulse before.
    first_gate_m, gate_spacing_m: metres to the centre of the first gate, and from one gate to the next.
    first_sequence: the number of the first pulse; a jump from one block to the next counts as lost pulses. Without
        it, the block follows the one before.
    sweep: the sweep's number, or -1 to have sweeps found from the angles.
    phase_deg: the transmit phase in degrees, which is taken off: the samples are multiplied by exp(−j phase).
    sent: for alternating H and V, what each pulse was sent in: "H" or "V" in either case, or 1 for H and 2 for V.
        With one receiver, `h` holds all pulses. With two, `h` is read for the H pulses and `v` for the V pulses.
    """
    channels = [np.asarray(channel) for channel in (h, v) if channel is not None]
    if any(c.ndim != 2 or c.shape != channels[0].shape or c.dtype.kind != "c" or not c.size for c in channels):
        raise UsageError("h and v must be complex arrays of one shape, (pulse, gate)")
    pulses = blank_pulses(len(channels[0]))
    if sent is not None:
        if radar.polarization in ("h", "v"):
            raise UsageError(
                f'`sent` is for alternating H and V, but the radar has polarization="{radar.polarization}"'
            )
        pulses["sent"] = _sent_codes(sent, len(pulses))
        channels = [np.where((pulses["sent"] == Sent.H)[:, None], channels[0], channels[-1])]
        radar = radar.model_copy(update={"polarization": "alternating"})
    elif radar.polarization == "alternating":
        raise UsageError('for alternating H and V, give sent=: "H" or "V" for each pulse')
    elif len(channels) != radar.channels:
        radar = radar.model_copy(update={"polarization": "h" if v is None else "hv"})
    if first_sequence is None:
        pulses["markers"] = Marker.UNNUMBERED
    columns: dict[str, Any] = {
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "prt_s": prt_s,
        "sweep": sweep,
    }
    try:
        for name, values in (columns | {"phase_deg": phase_deg}).items():
            pulses[name] = values
        pulses["sequence"] = (first_sequence or 0) + np.arange(len(pulses))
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


def _sent_codes(sent: ArrayLike, count: int) -> list[Sent]:
    given = np.array(list(sent) if isinstance(sent, str) else sent, dtype=object)
    if given.shape != (count,):
        raise UsageError(f'sent must have one value, "H" or "V", for each of the {count} pulses')
    codes = []
    for value in given.tolist():
        name = value.decode(errors="replace") if isinstance(value, bytes) else value
        # Flags of 0 and 1, or of False and True, mean H by 1 in some formats and by 0 in others.
        if isinstance(name, bool) or not isinstance(name, str | Real) or name not in _SENT:
            raise UsageError(f'sent holds {value!r}; give "H" or "V", or 1 for H and 2 for V')
        codes.append(_SENT[name])
    if count > 2 and len(set(codes)) == 1:  # a lost pulse can leave two of a kind
        raise UsageError("sent never changes; for one polarisation, leave it out and set the radar's polarization")
    return codes
