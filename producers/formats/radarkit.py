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
from producers.formats.memory import borrow
from producers.formats.records import CHUNK_BYTES, MOST_PULSES, Head, Readable, Records, Window, walk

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
_GATE_COUNTS = slice(32, 40)
_SIGN_OF_Q = np.array([0, 1 << 31], np.uint32)  # in the bits of I and Q


def _layout(size: int, marker_at: int, angles_at: int) -> np.dtype:
    fields = {
        "sequence": ("<u8", 0),
        "gates": ("(2,)<u4", _GATE_COUNTS.start),  # before and after down-sampling
        "marker": ("<u4", marker_at),
        "seconds": ("<i8", 48),
        "microseconds": ("<i8", 56),
        "gate_size_m": ("<f4", angles_at),
        "elevation_deg": ("<f4", angles_at + 4),
        "azimuth_deg": ("<f4", angles_at + 8),
    }
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


_LONG_HEADER, _SHORT_HEADER = _layout(192, 44, 88), _layout(106, 40, 86)


class _Waveform(NamedTuple):
    size: int
    kind: int
    groups: int
    sensitivity_db: float
    duration_s: float


def read_radarkit(file: Readable, findings: Findings, chunk_bytes: int = CHUNK_BYTES) -> Iterator[PulseBlock]:
    window = Window(file, chunk_bytes)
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
    alike = partial(_parse_alike, count_at=count_at)
    records = walk(window, findings, parse, alike, layout.itemsize, lambda: window.seek(counts, _GATE_COUNTS.start))
    last_marker, shape = 0, None
    for run in records:
        headers = run.headers
        count, gate_size_m = headers["gates"].item(0, count_at), headers["gate_size_m"].item(0)
        if shape != (count, gate_size_m):
            shape = (count, gate_size_m)
            radar = _radar(header, at, waveform, gate_size_m, findings)
            try:
                gates = Gates(count=count, first_m=0, spacing_m=gate_size_m * ratio)
            except ValidationError:
                raise FormatError("the gate spacing is impossible") from None
        yield PulseBlock(radar, gates, _records(headers, prt_s, last_marker), _samples(run, count))
        last_marker = headers["marker"].item(-1)


def _samples(run: Records, gates: int) -> np.ndarray:
    """Conjugated, as RadarKit's velocity and PHIDP both have the other sign. Turning a bit is the fastest way."""
    count, stride = len(run.headers), run.headers.itemsize + 16 * gates
    stored: np.ndarray = np.ndarray((count, 4 * gates), "<u4", run.data, int(run.starts[0]), (stride, 4))
    iq = borrow(16 * count * gates).view(np.uint32).reshape(stored.shape)
    np.bitwise_xor(stored, np.tile(_SIGN_OF_Q, 2 * gates), out=iq)
    return iq.view(np.complex64).reshape(count, 2, gates)


def _probe(window: Window, version: int, header: bytes) -> tuple[_Waveform, np.dtype, int]:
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
        if first := _parse(window.peek(layout.itemsize, waveform.size), layout, count_at, doubts):
            after = window.peek(layout.itemsize, waveform.size + first.header_bytes + first.sample_bytes)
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


def _parse(data: memoryview, layout: np.dtype, count_at: int, findings: Findings) -> Head | None:
    if len(data) < layout.itemsize:
        return None
    fields = np.frombuffer(bytes(data[: layout.itemsize]), layout)
    gates = fields["gates"].item(0, count_at)
    if gates < 1 or not _are_plausible(fields)[0]:
        return None
    if gates > MAX_GATES:
        findings.over_limit(f"a pulse states more gates than the limit of {MAX_GATES:,}")
        return None
    return Head(fields, fields["sequence"].item(), layout.itemsize, 16 * gates)


def _are_plausible(headers: np.ndarray) -> np.ndarray:
    seconds, microseconds, size_m = headers["seconds"], headers["microseconds"], headers["gate_size_m"]
    timely = (seconds > 0) & (seconds < 2**32) & (microseconds >= 0) & (microseconds <= 10**6)
    return timely & (size_m >= 0.01) & (size_m <= 1e5) & (headers["sequence"] < 2**62)


def _parse_alike(data: np.ndarray, first: Head, count_at: int) -> tuple[np.ndarray, np.ndarray]:
    """The headers of the whole pulses of one shape that begin `data`, and where the samples of each start."""
    stride = first.header_bytes + first.sample_bytes
    count = min(len(data) // stride, MOST_PULSES)
    headers = (
        data[: count * stride].reshape(count, stride)[:, : first.header_bytes].copy().view(first.fields.dtype)[:, 0]
    )
    alike = _are_plausible(headers) & (headers["gate_size_m"] == first.fields["gate_size_m"])
    alike &= headers["gates"][:, count_at] == first.fields["gates"][:, count_at]
    if not alike.all():
        count = int(alike.argmin())
    return headers[:count], first.header_bytes + stride * np.arange(count)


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


def _records(headers: np.ndarray, prt_s: float, last_marker: int) -> np.ndarray:
    pulses = blank_pulses(len(headers))
    pulses["sequence"], pulses["prt_s"] = headers["sequence"], prt_s
    pulses["time_ns"] = headers["seconds"] * 10**9 + headers["microseconds"] * 1000
    pulses["elevation_deg"], pulses["azimuth_deg"] = headers["elevation_deg"], headers["azimuth_deg"]
    bits = np.append(last_marker, headers["marker"])
    fresh, bits = bits[1:] & ~bits[:-1], bits[1:]  # a mark may stand on several pulses in a row
    pulses["scan"] = bits >> 5 & 3  # numbered as our Scan
    scanning = (pulses["scan"] == int(Scan.PPI)) | (pulses["scan"] == int(Scan.RHI))
    between = scanning & (bits & (_INSIDE | _SWEEP_START | _SWEEP_END) == 0)
    pulses["markers"] = sum((fresh & bit > 0) * int(ours) for bit, ours in _MARKERS.items()) + between * int(
        Marker.BETWEEN_SWEEPS
    )
    return pulses
