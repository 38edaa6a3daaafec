"""The records and messages of Level II: which rays a file holds, and what it says of the radar.

The layouts are those of the NEXRAD interface control documents 2620002 (messages) and 2620010 (Archive II).
"""

import bz2
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from producers.formats.findings import Findings, FormatError

VOLUME_MARKS = (b"AR2V", b"ARCHIVE2")
VOLUME_HEADER_BYTES = 24
FRAME_BYTES = 2432  # of every message but a ray of type 31
BODY = 28  # a message's content follows 12 unused bytes and a header of 16
STATUS_AT = BODY + 21  # in message 31
STARTS_CUT, INSIDE_CUT, ENDS_CUT, ENDS_VOLUME = 0, 1, 2, 4
MAX_RECORD_BYTES = 10**8  # 120 rays take under 2 MB
MAX_VOLUME_BYTES = 2 * 10**9
_RECORD_START = re.compile(rb"BZh[1-9]1AY&SY")
_OLD_RAY, _COVERAGE_PATTERN, _ADAPTATION, _RAY = 1, 5, 18, 31
_DEG_PER_COUNT = 360 / 2**16
_LONG_PULSE = 4
_FREQUENCY_AT, _PULSE_WIDTHS_AT = BODY + 1092, BODY + 1276  # in the adaptation data: MHz; ns, short and then long


class Moment(NamedTuple):
    """Where a moment lies in a ray's message. Its values are (code - offset) / scale."""

    name: str
    at: int
    gates: int
    first_m: int
    spacing_m: int
    bits: int
    scale: float
    offset: float


class Ray(NamedTuple):
    message: memoryview
    is_old: bool  # message 1, used until 2008
    station: str
    time_ms: int
    cut: int  # from 1, in the coverage pattern
    number: int  # from 1, in the cut
    status: int
    azimuth_deg: float
    elevation_deg: float
    nyquist_m_s: float
    unambiguous_range_m: float
    site: tuple[float, float, float] | None  # latitude, longitude and the antenna's altitude
    moments: tuple[Moment, ...]


@dataclass
class Volume:
    station: str = ""
    has_start: bool = False
    cuts: list[list[Ray]] = field(default_factory=list)
    angles_deg: dict[int, float] = field(default_factory=dict)  # by the number of the cut
    frequency_hz: float | None = None
    pulse_width_s: float | None = None


def is_record(start: bytes) -> bool:
    """Whether these bytes begin a compressed record: its length, and then bzip2."""
    return bool(_RECORD_START.match(start, 4))


def epoch_ms(day: int, ms: int) -> int:
    return (day - 1) * 86_400_000 + ms  # 1 January 1970 is day 1


def read_volume(raw: bytes, findings: Findings) -> Volume:
    volume = Volume(has_start=raw.startswith(VOLUME_MARKS))
    rays: dict[tuple[int, int, int], Ray] = {}  # a chunk may have arrived twice
    others: dict[int, memoryview] = {}
    for record in records(raw, VOLUME_HEADER_BYTES if volume.has_start else 0, findings):
        for kind, message in messages(record):
            if ray := ray_of(kind, message):
                rays[ray.time_ms, ray.cut, ray.number] = ray
            elif struct.unpack_from(">H", message, BODY - 2)[0] == 1:  # the first segment
                others.setdefault(kind, message)
    for ray in rays.values():
        last = volume.cuts[-1][-1] if volume.cuts else None
        if last and ray.cut == last.cut and ray.number > last.number:
            volume.cuts[-1].append(ray)
        else:
            volume.cuts.append([ray])
    stated = station_of(raw[20:24]) if volume.has_start else ""
    volume.station = stated or next((ray.station for ray in rays.values()), "")
    _add_metadata(volume, others)
    return volume


def station_of(letters: bytes) -> str:
    return letters.decode() if letters.isalnum() else ""


def records(raw: bytes, at: int, findings: Findings) -> Iterator[bytes]:
    """The unpacked records from this offset. A file without compression is one record."""
    if not _RECORD_START.search(raw, at):
        yield raw[at:]
        return
    total = 0
    while at < len(raw):
        size = abs(int.from_bytes(raw[at : at + 4], "big", signed=True))
        record, is_whole = _unpacked(raw[at + 4 : at + 4 + size])
        if (total := total + len(record)) > MAX_VOLUME_BYTES:
            raise FormatError(f"it unpacks to over {MAX_VOLUME_BYTES / 1e9:g} GB")
        if not is_whole and len(record) == MAX_RECORD_BYTES:
            findings.over_limit(f"a record unpacks to over the limit of {MAX_RECORD_BYTES / 1e6:g} MB")
        yield record
        if is_whole:
            at += 4 + size
        elif following := _RECORD_START.search(raw, at + 5):
            findings.damage(at, following.start() - 4 - at, "a compressed record is damaged")
            at = following.start() - 4
        else:
            findings.truncation(at, "the last record is incomplete or damaged")
            return


def _unpacked(packed: bytes) -> tuple[bytes, bool]:
    """What passes bzip2's checksums, and whether that is the whole record."""
    unpacker = bz2.BZ2Decompressor()
    try:
        return unpacker.decompress(packed, MAX_RECORD_BYTES), unpacker.eof
    except OSError:
        return b"", False


def messages(record: bytes) -> Iterator[tuple[int, memoryview]]:
    """Each whole message, with its type."""
    view, at = memoryview(record), 0
    while at + BODY <= len(record):
        halfwords, kind = struct.unpack_from(">HxB", record, at + 12)
        size = 12 + 2 * halfwords if kind == _RAY else FRAME_BYTES
        if halfwords == 0xFFFF:  # a long message has its length where others count their segments
            size = 12 + struct.unpack_from(">I", record, at + 24)[0]
        if size < BODY:
            raise FormatError("a damaged Level II file: a message is shorter than its header")
        if at + size > len(record):
            return
        yield kind, view[at : at + size]
        at += size


def ray_of(kind: int, message: memoryview) -> Ray | None:
    return _ray(message) if kind == _RAY else _old_ray(message) if kind == _OLD_RAY else None


def _ray(message: memoryview) -> Ray:
    station, ms, day, number, azimuth_deg, status, cut, elevation_deg, blocks = struct.unpack_from(
        ">4sIHHf5xBBxf2xH", message, BODY
    )
    moments, site, unambiguous_range, nyquist = [], None, 0, 0
    for pointer in filter(None, struct.unpack_from(f">{blocks}I", message, BODY + 32)):
        at = BODY + pointer
        name = bytes(message[at : at + 4])
        if name == b"RVOL":
            latitude_deg, longitude_deg, ground_m, tower_m = struct.unpack_from(">ffhH", message, at + 8)
            site = (latitude_deg, longitude_deg, float(ground_m + tower_m))
        elif name == b"RRAD":
            unambiguous_range, nyquist = struct.unpack_from(">H8xH", message, at + 6)
        elif name.startswith(b"D"):
            layout = struct.unpack_from(">Hhh5xBff", message, at + 8)
            moments.append(Moment(name[1:].decode().strip(), at + 28, *layout))
    return Ray(
        message=message,
        is_old=False,
        station=station_of(station),
        time_ms=epoch_ms(day, ms),
        cut=cut,
        number=number,
        status=status,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        nyquist_m_s=nyquist / 100,
        unambiguous_range_m=unambiguous_range * 100.0,
        site=site,
        moments=tuple(moment for moment in moments if moment.gates),
    )


def _old_ray(message: memoryview) -> Ray:
    ms, day, unambiguous_range, azimuth, number, status, elevation, cut = struct.unpack_from(">I5HhH", message, BODY)
    first_m, doppler_first_m, step_m, doppler_step_m, gates, doppler_gates = struct.unpack_from(
        ">2h4H", message, BODY + 18
    )
    power_at, velocity_at, width_at, resolution, nyquist = struct.unpack_from(">4H16xH", message, BODY + 36)
    doppler = (doppler_gates, doppler_first_m, doppler_step_m, 8)
    moments = (
        Moment("REF", BODY + power_at, gates, first_m, step_m, 8, 2.0, 66.0),
        Moment("VEL", BODY + velocity_at, *doppler, 1.0 if resolution == 4 else 2.0, 129.0),
        Moment("SW", BODY + width_at, *doppler, 2.0, 129.0),
    )
    return Ray(
        message=message,
        is_old=True,
        station="",
        time_ms=epoch_ms(day, ms),
        cut=cut,
        number=number,
        status=status,
        azimuth_deg=azimuth * _DEG_PER_COUNT,
        elevation_deg=elevation * _DEG_PER_COUNT,
        nyquist_m_s=nyquist / 100,
        unambiguous_range_m=unambiguous_range * 100.0,
        site=None,
        moments=tuple(moment for moment in moments if moment.gates and moment.at > BODY),
    )


def _add_metadata(volume: Volume, by_type: dict[int, memoryview]) -> None:
    """Old files and those of TDWRs lack these messages, or leave them empty."""
    pulse = 0
    if pattern := by_type.get(_COVERAGE_PATTERN):
        cuts, pulse = struct.unpack_from(">H3xB", pattern, BODY + 6)
        for number, at in enumerate(range(BODY + 22, FRAME_BYTES - 46, 46)[:cuts], 1):
            volume.angles_deg[number] = struct.unpack_from(">h", pattern, at)[0] * _DEG_PER_COUNT
    if adaptation := by_type.get(_ADAPTATION):
        (frequency_mhz,) = struct.unpack_from(">i", adaptation, _FREQUENCY_AT)
        short_ns, long_ns = struct.unpack_from(">2i", adaptation, _PULSE_WIDTHS_AT)
        if 2700 <= frequency_mhz <= 3000:
            volume.frequency_hz = frequency_mhz * 1e6
        if pulse and 1000 <= short_ns <= 2000 and 3000 <= long_ns <= 6000:
            volume.pulse_width_s = (long_ns if pulse == _LONG_PULSE else short_ns) * 1e-9
