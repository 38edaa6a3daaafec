"""RadarKit's compressed pulses (.rkc), format versions 5 to 8."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import Marker, PulseBlock, Scan, blank_pulses
from pipeline.model.radar import MAX_GATES, Gates, Radar
from producers.formats.findings import Findings, FormatError
from producers.formats.records import Head, Readable, Window, runs, walk

MAGIC = b"RadarKit/IQ"
MAX_WAVEFORM_BYTES = 64 * 2**20
MAX_WAVEFORM_GROUPS = 22

_FILE_HEADER_BYTES, _WAVEFORM_HEAD_BYTES, _ANCHOR_BYTES = 4096, 512, 64
_HOPPING, _MULTIPLEXED = 4 | 128, 16
_INSIDE, _SWEEP_START, _SWEEP_END, _VOLUME_START, _VOLUME_END = 1, 2, 4, 8, 16
_MARKERS = {
    _SWEEP_START: Marker.SWEEP_START,
    _SWEEP_END: Marker.SWEEP_END,
    _VOLUME_START: Marker.VOLUME_START,
    _VOLUME_END: Marker.VOLUME_END,
}


class _Offsets(NamedTuple):
    """In the file header."""

    data_type: int
    desc: int
    prt: int  # followed by the pulse widths
    noise: int  # followed by the calibrations
    waveform_name: int


_OFFSETS = {
    5: _Offsets(2645, 132, 1204 + 533, 1204 + 641, 1204 + 801),
    6: _Offsets(132, 256, 1328 + 20, 1328 + 132, 1328 + 292),
    7: _Offsets(132, 256, 1328 + 20, 1328 + 132, 1328 + 292),
    8: _Offsets(132, 256, 1328 + 36, 1328 + 148, 1328 + 308),
}
# Counter; gates before and after down-sampling; marker; seconds, microseconds; gate size, elevation, azimuth.
_LONG_HEADER = struct.Struct("<Q24xII4xIqq24x3f92x")
_SHORT_HEADER = struct.Struct("<Q24xIII4xqq22x3f8x")
_GATE_COUNTS = slice(32, 40)


class _Pulse(NamedTuple):
    sequence: int
    time_ns: int
    marker: int
    gates: int
    gate_size_m: float
    elevation_deg: float
    azimuth_deg: float


class _Waveform(NamedTuple):
    size: int
    kind: int
    groups: int
    sensitivity_db: float
    duration_s: float


def read_radarkit(file: Readable, findings: Findings) -> Iterator[PulseBlock]:
    window = Window(file)
    header = bytes(window.peek(_FILE_HEADER_BYTES))
    if len(header) < _FILE_HEADER_BYTES:
        raise FormatError("the RadarKit file header is incomplete")
    (version,) = struct.unpack_from("<I", header, 128)
    if version not in _OFFSETS:
        raise UnsupportedError(f"RadarKit format version {version} is not supported; 5 to 8 are")
    at = _OFFSETS[version]
    if header[at.data_type] != 2:
        raise UnsupportedError("uncompressed RadarKit pulses (.rkr) are not supported; compress them to .rkc first")
    (prt_s,) = struct.unpack_from("<f", header, at.prt)
    if not 1e-6 <= prt_s <= 1:
        raise FormatError(f"the RadarKit file header has no usable PRT: {prt_s:g} s is not from 1 µs to 1 s")
    ratio = struct.unpack_from("<H", header, at.desc + 8)[0] or 1
    window.advance(_FILE_HEADER_BYTES)

    waveform, layout, count_at = _probe(window, version, header)
    if waveform.kind & _HOPPING and waveform.groups != 1:
        raise UnsupportedError("frequency-hopping waveforms are not supported")
    if waveform.kind & _MULTIPLEXED:
        raise UnsupportedError("time-frequency multiplexed waveforms are not supported")
    window.advance(waveform.size)

    counts = bytes(window.peek(_GATE_COUNTS.stop)[_GATE_COUNTS])  # no sync word; these serve as one
    parse = partial(_parse, layout=layout, count_at=count_at, findings=findings)
    records = walk(window, findings, parse, layout.size, lambda: window.seek(counts, _GATE_COUNTS.start))
    last_marker, shape = 0, None
    for headers, data in runs(records, key=lambda pulse: (pulse.gates, pulse.gate_size_m)):
        first = headers[0]
        if shape != (first.gates, first.gate_size_m):
            shape = (first.gates, first.gate_size_m)
            radar = _radar(header, at, waveform, first.gate_size_m, findings)
            try:
                gates = Gates(count=first.gates, first_m=0, spacing_m=first.gate_size_m * ratio)
            except ValidationError:
                raise FormatError("the gate spacing is impossible") from None
        # RadarKit's velocity and PHIDP both have the other sign.
        iq = np.frombuffer(data, "<c8").reshape(len(headers), 2, -1).conj()
        yield PulseBlock(radar, gates, _records(headers, prt_s, last_marker), iq)
        last_marker = headers[-1].marker


def _probe(window: Window, version: int, header: bytes) -> tuple[_Waveform, struct.Struct, int]:
    """Files of versions 5 and 6 vary. The right guess finds a sound pulse, and another exactly one stride later."""
    doubts = Findings("", quiet=True)  # a limit that a wrong guess passes matters only if no guess is right
    waveforms = [_waveform(window, doubts)] if version >= 6 else []
    if version <= 6:
        waveforms.append(_implied_waveform(header, version))
    layouts = {5: [_SHORT_HEADER], 6: [_SHORT_HEADER, _LONG_HEADER]}.get(version, [_LONG_HEADER])
    guesses = []
    for waveform, layout, count_at in itertools.product(
        filter(None, waveforms), layouts, (1, 0) if version == 5 else (1,)
    ):
        if first := _parse(window.peek(layout.size, waveform.size), layout, count_at, doubts):
            after = window.peek(layout.size, waveform.size + first.header_bytes + first.sample_bytes)
            if _parse(after, layout, count_at, doubts):
                return waveform, layout, count_at
            guesses.append((waveform, layout, count_at))
    if not guesses:
        raise FormatError(f"no sound pulse follows the RadarKit file header{doubts.first_cause()}")
    return guesses[0]


def _waveform(window: Window, findings: Findings) -> _Waveform | None:
    head = bytes(window.peek(_WAVEFORM_HEAD_BYTES + _ANCHOR_BYTES))
    if len(head) < _WAVEFORM_HEAD_BYTES + _ANCHOR_BYTES:
        return None
    groups, depth, kind = struct.unpack_from("<BII", head)
    (rate_hz,) = struct.unpack_from("<d", head, 145)
    size = _WAVEFORM_HEAD_BYTES + sum(_ANCHOR_BYTES * filters + 12 * depth for filters in head[153 : 153 + groups])
    if groups > MAX_WAVEFORM_GROUPS or size > MAX_WAVEFORM_BYTES:
        findings.over_limit(
            f"the waveform is over the limit of {MAX_WAVEFORM_GROUPS} groups or {MAX_WAVEFORM_BYTES // 2**20} MiB"
        )
        return None
    sensitivity_db = struct.unpack_from("<f", head, _WAVEFORM_HEAD_BYTES + 28)[0] if groups and head[153] else 0.0
    return _Waveform(size, kind, groups, sensitivity_db, depth / rate_hz if rate_hz > 0 else 0)


def _implied_waveform(header: bytes, version: int) -> _Waveform:
    """Without a waveform block. Version 5 has the filters in its header; in 6 their gain is simply unknown."""
    hopping = _HOPPING if re.match(rb"h\d", header[_OFFSETS[version].waveform_name :]) else 0
    if version == 6:
        return _Waveform(0, hopping, 0, math.nan, 0)
    filters, sensitivity_db = struct.unpack_from("<B28xf", header, 1204 + 20)
    return _Waveform(0, hopping | (_MULTIPLEXED if filters > 1 else 0), 0, sensitivity_db, 0)


def _parse(data: memoryview, layout: struct.Struct, count_at: int, findings: Findings) -> Head[_Pulse] | None:
    if len(data) < layout.size:
        return None
    sequence, *counts, marker, seconds, microseconds, gate_size_m, elevation_deg, azimuth_deg = layout.unpack_from(data)
    gates = counts[count_at]
    timely = 0 < seconds < 2**32 and 0 <= microseconds <= 10**6
    if not (timely and gates >= 1 and 0.01 <= gate_size_m <= 1e5 and sequence < 2**62):
        return None
    if gates > MAX_GATES:
        findings.over_limit(f"a pulse states more gates than the limit of {MAX_GATES:,}")
        return None
    time_ns = seconds * 10**9 + microseconds * 1000
    return Head(
        _Pulse(sequence, time_ns, marker, gates, gate_size_m, elevation_deg, azimuth_deg),
        sequence,
        layout.size,
        16 * gates,
    )


def _radar(header: bytes, at: _Offsets, waveform: _Waveform, gate_size_m: float, findings: Findings) -> Radar:
    latitude_deg, longitude_deg, heading_deg, wavelength_m, name = struct.unpack_from(
        "<ddf4xf128s", header, at.desc + 140
    )
    (width_s,) = struct.unpack_from("<f", header, at.prt + 32)
    noise_h, noise_v, z_h, z_v, zdr_db, phase, filter_z_h, filter_z_v, filter_zdr_db, filter_phase = struct.unpack_from(
        "<8f56xf28xf", header, at.noise
    )
    z_h, z_v = z_h + filter_z_h, z_v + filter_z_v
    values: dict[str, Any] = {
        "name": name.split(b"\0")[0].decode(errors="replace") or None,
        "wavelength_m": round(wavelength_m, 7) or None,
        "noise_h_dbm": 10 * math.log10(noise_h) if noise_h > 0 else None,
        "noise_v_dbm": 10 * math.log10(noise_v) if noise_v > 0 else None,
        "zdr_offset_db": z_h - z_v + zdr_db + filter_zdr_db,
        "phidp_offset_deg": (math.degrees(phase + filter_phase) + 180) % 360 - 180,
    }
    if latitude_deg or longitude_deg:  # its height is above the ground, so the altitude stays unknown
        values |= {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    if not waveform.kind & 8:  # a chirp's compressed width is not stored
        values["pulse_width_s"] = width_s or waveform.duration_s or None
    if z_h and noise_h > 0 and math.isfinite(waveform.sensitivity_db):
        values["base_dbz_1km"] = (
            values["noise_h_dbm"] + z_h - waveform.sensitivity_db - 10 * math.log10(gate_size_m / 150)
        )
    if heading_deg:
        findings.note(f"the header's heading of {heading_deg:g}° is not added to the azimuths")
    return findings.radar(**values)


def _records(headers: list[_Pulse], prt_s: float, last_marker: int) -> np.ndarray:
    sequence, time_ns, marker, _, _, elevation_deg, azimuth_deg = zip(*headers, strict=True)
    pulses = blank_pulses(len(headers))
    pulses["sequence"], pulses["time_ns"], pulses["prt_s"] = sequence, time_ns, prt_s
    pulses["elevation_deg"], pulses["azimuth_deg"] = elevation_deg, azimuth_deg
    bits = np.array([last_marker, *marker])
    fresh, bits = bits[1:] & ~bits[:-1], bits[1:]  # a mark may stand on several pulses in a row
    pulses["scan"] = bits >> 5 & 3  # numbered as our Scan
    scanning = np.isin(pulses["scan"], (Scan.PPI, Scan.RHI))
    between = scanning & (bits & (_INSIDE | _SWEEP_START | _SWEEP_END) == 0)
    pulses["markers"] = sum((fresh & bit > 0) * int(ours) for bit, ours in _MARKERS.items()) + between * int(
        Marker.BETWEEN_SWEEPS
    )
    return pulses
