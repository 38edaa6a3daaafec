"""Finding whole packets in IWRF bytes that arrive in any portions, and the way back after damage."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.model import iwrf
from producers.formats.findings import Findings

MAX_PACKET_BYTES = 10_000_000  # LROSE's limit
OPENING_BYTES = 16
HEADER_BYTES = iwrf.LAYOUTS[iwrf.PULSE].itemsize
SHAPE_BYTES = np.r_[20:24, 104:120, 128:132, 212:224]  # of a pulse: radar id, pulse width, counts, encoding and ranges

_OPENINGS = {"<": struct.Struct("<iiq"), ">": struct.Struct(">iiq")}
_SEAM_BYTES = 2**16
_LEAST_BYTES = {kind: layout.itemsize for kind, layout in iwrf.LAYOUTS.items()}
_CANDIDATE = re.compile(rb"(?=.\x00\x77\x77|\x77\x77\x00.)", re.DOTALL)


class Packet(NamedTuple):
    """Or several pulse packets of one length, back to back."""

    kind: int
    order: str  # "<" or ">"
    offset: int
    data: memoryview
    repeats: int = 1

    @property
    def length(self) -> int:
        return len(self.data) // self.repeats

    def rows(self) -> np.ndarray:
        """(packet, byte), without a copy."""
        return np.frombuffer(self.data, np.uint8).reshape(self.repeats, -1)

    def part(self, start: int, stop: int) -> "Packet":
        data = self.data[start * self.length : stop * self.length]
        return Packet(self.kind, self.order, self.offset + start * self.length, data, stop - start)


def opening(data: bytes | memoryview, at: int = 0) -> tuple[int, int, int, str] | None:
    """Id, length, packet counter and byte order, if a packet can start here."""
    for order, layout in _OPENINGS.items():
        kind, length, counter = layout.unpack_from(data, at)
        if iwrf.FIRST_ID <= kind <= iwrf.LAST_ID:
            fits = _LEAST_BYTES.get(kind, iwrf.PREFIX_BYTES) <= length <= MAX_PACKET_BYTES
            return (kind, length, counter, order) if fits else None
    return None


def is_too_long(data: bytes, at: int = 0) -> bool:
    """Whether a packet of a kind that we know starts here, with a length over the limit."""
    if len(data) - at < OPENING_BYTES:
        return False
    openings = (layout.unpack_from(data, at) for layout in _OPENINGS.values())
    return any(kind in iwrf.LAYOUTS and length > MAX_PACKET_BYTES for kind, length, _ in openings)


def find_packet(data: bytes, start: int = 0) -> int | None:
    """The first safe place to begin: a packet that we know, with the length that its own fields imply."""
    for match in _CANDIDATE.finditer(data, start):
        at = match.start()
        if at + _LEAST_BYTES[iwrf.SYNC] > len(data):
            return None
        found = opening(data, at)
        if found is None or found[0] not in iwrf.LAYOUTS:
            continue
        kind, length, _, order = found
        (nanoseconds,) = struct.unpack_from(f"{order}i", data, at + 32)
        if 0 <= nanoseconds < 10**9 and (length == _LEAST_BYTES[kind] or (kind == iwrf.PULSE and length % 4 == 0)):
            return at
    return None


def _alike(data: bytes, at: int, length: int) -> int:
    """How many packets from here on are each followed by one with the same id and length."""
    openings: np.ndarray = np.ndarray((len(data) - at - OPENING_BYTES) // length + 1, np.uint64, data, at, (length,))
    return int((openings != openings[0]).argmax() or len(openings)) - 1


class Framer:
    """The format has no checksum. The only proof that a packet is whole is that another starts right after it."""

    def __init__(self, findings: Findings, *, live: bool = False) -> None:
        """A live stream does not wait for that proof when a packet ends the bytes at hand."""
        self._findings, self._live = findings, live
        self._rest = b""
        self._offset = 0  # of `_rest`
        self._lost_at: int | None = None
        self._doubtful: tuple[Packet, int] | None = None  # the packet before damage, and its counter

    def stands_at(self, offset: int) -> bool:
        """Whether all before this offset is framed, and a packet is expected there."""
        return self._lost_at is None and self._offset == offset

    def resume(self, offset: int) -> None:
        """The packets up to here were read elsewhere, and the next bytes are those from here on."""
        self._rest, self._offset = b"", offset

    def feed(self, more: bytes, *, final: bool = False) -> Iterator[Packet]:
        if self._live or len(more) <= _SEAM_BYTES:
            yield from self._scan(self._rest + more, 0, final)
            return
        # Joining only the seam spares a copy of every sample.
        yield from self._scan(self._rest + more[:_SEAM_BYTES], 0, False)
        if (start := _SEAM_BYTES - len(self._rest)) >= 0:
            self._offset -= start
            yield from self._scan(more, start, final)
        else:
            yield from self._scan(self._rest + more[_SEAM_BYTES:], 0, final)

    def _scan(self, data: bytes, at: int, final: bool) -> Iterator[Packet]:
        """`data` begins at `_offset`."""
        view, size, found = memoryview(data), len(data), None
        while size - at >= OPENING_BYTES:
            if self._lost_at is not None:
                start = find_packet(data, at)
                if start is None:
                    at = max(at, size - _LEAST_BYTES[iwrf.SYNC])
                    break
                at = start
                yield from self._recovered(at, opening(data, at))
            found = found or opening(data, at)
            if found is None:
                self._tell_if_too_long(data, at)
                self._lost_at = self._offset + at
                continue
            kind, length, counter, order = found
            end, found = at + length, None
            if end > size and final and find_packet(data, at + 1) is not None:
                self._lost_at, at = self._offset + at, at + 1  # a wrong length, not a cut file
                continue
            if end > size or (size - end < OPENING_BYTES and not final and not (self._live and end == size)):
                break
            packet = Packet(kind, order, self._offset + at, view[at:end])
            if size - end >= OPENING_BYTES and (found := opening(data, end)) is None:
                self._tell_if_too_long(data, end)
                self._lost_at, self._doubtful, at = packet.offset, (packet, counter), at + 1
                continue
            repeated = kind == iwrf.PULSE and found and data[at : at + 8] == data[end : end + 8]
            if repeated and (more := _alike(data, end, length)):
                end, found = end + more * length, None
                packet = packet._replace(data=view[at:end], repeats=1 + more)
            yield packet
            at = end
        self._rest, self._offset = data[at:], self._offset + at
        if final and self._lost_at is not None:
            self._findings.damage(self._lost_at, self._offset + len(self._rest) - self._lost_at, "no packet follows")
        elif final and self._rest:
            self._findings.truncation(self._offset)

    def _tell_if_too_long(self, data: bytes, at: int) -> None:
        if is_too_long(data, at):
            self._findings.over_limit(f"a packet states a length over the limit of {MAX_PACKET_BYTES / 1e6:g} MB")

    def _recovered(self, at: int, found: tuple[int, int, int, str] | None) -> Iterator[Packet]:
        assert self._lost_at is not None and found is not None
        lost_at, resumed_at = self._lost_at, self._offset + at
        if self._doubtful is not None:
            packet, counter = self._doubtful
            # If no packet is missing, the damage was put between the two and overwrote nothing.
            if found[2] == counter + 1 and resumed_at >= packet.offset + len(packet.data):
                lost_at += len(packet.data)
                yield packet
        self._lost_at = self._doubtful = None
        if lost_at or not self._live:  # joining in mid-packet is no damage
            self._findings.damage(lost_at, resumed_at - lost_at, "damaged packets")
