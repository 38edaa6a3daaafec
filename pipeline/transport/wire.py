"""The wire format (docs/wire.md): a topic, a msgpack header, then raw little-endian arrays that are not copied."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import msgpack
import numpy as np
from pydantic import Field, ValidationError

from pipeline.errors import PulsewiseError
from pipeline.model.pulses import PULSE, PulseBlock
from pipeline.model.radar import Gates, Radar, Record
from pipeline.model.rays import (
    LATEST_NS,
    RAY,
    RAY_COLUMNS,
    End,
    Message,
    Neighbour,
    Ray,
    Revision,
    Sweep,
    SweepInfo,
    Time,
)

VERSION = 1
# Limits on what a message from outside can make a subscriber hold.
MAX_FRAME_BYTES = 64 * 2**20
MAX_HEADER_BYTES = 64 * 2**10
MAX_FIELDS = 64
# Most of a header is one record that seldom changes. It goes last, where its bytes can be reused and recognised.
_NIL = msgpack.packb(None)

Names = Annotated[tuple[Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9_]{0,31}$")], ...], Field(max_length=MAX_FIELDS)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Measure = Annotated[float, Field(allow_inf_nan=True)]
R = TypeVar("R", bound=Record)


class RejectedError(PulsewiseError):
    """A message that cannot be trusted. `reason` is its label in the metrics."""

    def __init__(self, reason: Literal["malformed", "version", "size"], detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Envelope(Record):
    """The keys that every header has."""

    kind: Literal["pulses", "ray", "sweep", "end"]
    lossless: bool = False
    published_ns: Time = 0
    number: Count | None = None  # counts a publisher's messages


class _PulsesHeader(Record):
    encoding: Literal["complex64", "int16"]
    stream: Count = 0


class _RayHeader(Record):
    fields: Names = Field(min_length=1)
    time_ns: Time
    azimuth_deg: float = Field(ge=-720, le=720)
    elevation_deg: float = Field(ge=-360, le=360)
    pulses: int = Field(ge=0, lt=2**31)
    prt_s: Measure
    nyquist_m_s: Measure
    beta: Measure
    noise_h_dbm: Measure
    noise_v_dbm: Measure


class _SweepHeader(Record):
    fields: Names = Field(min_length=1)
    neighbours: tuple[Neighbour, ...] = ()


class _EndHeader(Record):
    of: Literal["sweep", "volume", "stream"]
    last_sequence: int | None = Field(None, gt=-(2**62), lt=2**62)
    revision: Revision | None = None


class Received(NamedTuple):
    envelope: Envelope
    message: Message


class _HeaderEnding(NamedTuple):
    """The record that ended the last header."""

    packed: bytes
    key: str  # "radar" or "sweep"
    value: object  # unpacked, and not yet checked


class _CheckedRecord(NamedTuple):
    raw: object  # as it was unpacked
    record: Any  # the Record that it gave


class Encoder:
    """Turns a message into its frames: the topic, the header, then the arrays."""

    def __init__(self, topic: str) -> None:
        self._topic = topic.encode()
        self._record: Record | None = None
        self._packed_record = _NIL

    def __call__(self, message: Message, *, lossless: bool, published_ns: int, number: int) -> list[Any]:
        header: dict[str, Any] = {
            "version": VERSION,
            "lossless": lossless,
            "published_ns": published_ns,
            "number": number,
        }
        arrays: list[np.ndarray] = []
        last: Record | None = None
        if isinstance(message, PulseBlock):
            encoding = message.iq.dtype.type.__name__  # `dtype.name` would take half of the time here
            header |= {"kind": "pulses", "encoding": encoding, "stream": message.stream}
            header |= {"gates": vars(message.gates), "radar": None}
            arrays = [message.pulses, message.iq]
            last = message.radar
        elif isinstance(message, Ray):
            header |= {column: getattr(message, column) for column in RAY_COLUMNS}
            header |= {"kind": "ray", "fields": message.names, "sweep": None}
            arrays = [message.values, message.flags]
            last = message.sweep
        elif isinstance(message, Sweep):
            header |= {"kind": "sweep", "sweep": message.info.model_dump(), "fields": list(message.fields)}
            header["neighbours"] = [neighbour.model_dump() for neighbour in message.neighbours]
            arrays = [message.rays, message.flags, *message.fields.values()]
        else:
            header |= {"kind": "end", "of": message.of, "last_sequence": message.last_sequence}
            if message.revision:
                header["revision"] = message.revision.model_dump(exclude_none=True)
        packed = msgpack.packb(header)
        if last is not None:
            if last is not self._record:
                self._record = last
                self._packed_record = msgpack.packb(last.model_dump())
            packed = packed.removesuffix(_NIL) + self._packed_record
        return [self._topic, packed, *(np.ascontiguousarray(a).view(np.uint8) for a in arrays)]


class Decoder:
    """Checks every message. Records that repeat are checked once and come back as the same object."""

    def __init__(self) -> None:
        self._records: dict[type, _CheckedRecord] = {}
        self._ending: _HeaderEnding | None = None

    def __call__(self, frames: Sequence[Any]) -> Received:
        views = [memoryview(frame) for frame in frames]
        if len(views) < 2:
            raise RejectedError("malformed", "a message needs a topic and a header")
        _topic, packed_header, *arrays = views
        if packed_header.nbytes > MAX_HEADER_BYTES or any(view.nbytes > MAX_FRAME_BYTES for view in views):
            raise RejectedError("size", "a frame is over the size limit")
        try:
            header = self._unpack(packed_header.tobytes())
        except (ValueError, TypeError, msgpack.UnpackException):
            raise RejectedError("malformed", "the header is not msgpack") from None
        if not isinstance(header, dict) or type(header.get("version")) is not int:
            raise RejectedError("malformed", "the header has no version")
        if header["version"] != VERSION:
            raise RejectedError("version", f"wire version {header['version']}, where this release reads {VERSION}")
        try:
            envelope = Envelope.model_validate(header)
            return Received(envelope, self._message(envelope, header, arrays))
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"])) or error.title
            raise RejectedError("malformed", f"header key {where}: {problem['msg']}") from None

    def _unpack(self, packed: bytes) -> object:
        ending = self._ending
        if ending and packed.endswith(ending.packed):
            with suppress(ValueError):
                header = msgpack.unpackb(packed.removesuffix(ending.packed) + _NIL)
                if isinstance(header, dict) and header and header.popitem() == (ending.key, None):
                    return header | {ending.key: ending.value}
        header = msgpack.unpackb(packed)
        if isinstance(header, dict) and (key := next(reversed(header), "")) in ("radar", "sweep"):
            self._ending = _HeaderEnding(msgpack.packb(header[key]), key, header[key])
        return header

    def _message(self, envelope: Envelope, header: dict[str, Any], data: list[memoryview]) -> Message:
        if envelope.kind == "end":
            return End(**dict(_EndHeader.model_validate(header)))
        if len(data) < 2:
            raise RejectedError("malformed", f"a {envelope.kind} message needs two arrays")
        if envelope.kind == "pulses":
            block = _PulsesHeader.model_validate(header)
            radar = self._record(Radar, header.get("radar"))
            gates = self._record(Gates, header.get("gates"))
            pulse_bytes, iq_bytes, *_ = data
            pulses = _records(pulse_bytes, PULSE)
            shape = (len(pulses), radar.channels, gates.count)
            iq = _array(iq_bytes, np.dtype(block.encoding), (*shape, 2) if block.encoding == "int16" else shape)
            return PulseBlock(radar, gates, pulses, iq, block.stream, envelope.published_ns)
        info = self._record(SweepInfo, header.get("sweep"))
        if envelope.kind == "ray":
            ray = _RayHeader.model_validate(header)
            value_bytes, flag_bytes, *_ = data
            values = _array(value_bytes, np.dtype("<f4"), (len(ray.fields), info.gates.count))
            flags = _array(flag_bytes, np.dtype("<u2"), (info.gates.count,))
            columns = {column: getattr(ray, column) for column in RAY_COLUMNS}
            return Ray(info, ray.fields, values, flags, published_ns=envelope.published_ns, **columns)
        return _sweep(info, _SweepHeader.model_validate(header), data, envelope.published_ns)

    def _record(self, kind: type[R], raw: object) -> R:
        last = self._records.get(kind)
        if last is None or (last.raw is not raw and last.raw != raw):
            last = _CheckedRecord(raw, kind.model_validate(raw))
            self._records[kind] = last
        return last.record


def _sweep(info: SweepInfo, header: _SweepHeader, data: list[memoryview], published_ns: int) -> Sweep:
    ray_bytes, flag_bytes, *field_bytes = data
    if len(field_bytes) < len(header.fields):
        raise RejectedError("malformed", "a sweep needs an array for each field")
    rays = _records(ray_bytes, RAY)
    timely = (rays["time_ns"] >= 0) & (rays["time_ns"] <= LATEST_NS)
    if not (timely & np.isfinite(rays["azimuth_deg"]) & np.isfinite(rays["elevation_deg"])).all():
        raise RejectedError("malformed", "a ray of the sweep has no usable time or angle")
    shape = (len(rays), info.gates.count)
    fields = {
        name: _array(view, np.dtype("<f4"), shape) for name, view in zip(header.fields, field_bytes, strict=False)
    }
    return Sweep(info, rays, fields, _array(flag_bytes, np.dtype("<u2"), shape), header.neighbours, published_ns)


def _records(view: memoryview, dtype: np.dtype) -> np.ndarray:
    """As many records as the frame holds, which must be a whole number and at least one."""
    return _array(view, dtype, (max(1, view.nbytes // dtype.itemsize),))


def _array(view: memoryview, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    expected = math.prod(shape) * dtype.itemsize
    if view.nbytes != expected:
        raise RejectedError("malformed", f"an array has {view.nbytes} bytes where the header implies {expected}")
    array = np.frombuffer(view, dtype).reshape(shape)
    return array if array.flags.aligned else array.copy()  # ZeroMQ packs small frames without padding
