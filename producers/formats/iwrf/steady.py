"""Reading a steady run of like pulse packets with one copy: from the file straight into a block's array.

The packets are read on the guess that the run goes on, and their headers are checked afterwards. From the first that
differs, or that no packet follows, the `Framer` reads on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from producers.formats.contents import Plain
from producers.formats.iwrf.packets import HEADER_BYTES, OPENING_BYTES, SHAPE_BYTES, opening
from producers.formats.memory import borrow
from producers.formats.records import MOST_PULSES

LEAST_RUN_BYTES = 2**19  # between other packets; for shorter runs, a guess costs more than the copy that it spares

_KIND_BYTES = 8  # a packet's id and length
_ALIKE_BYTES = np.r_[:_KIND_BYTES, SHAPE_BYTES]


class Pulses(NamedTuple):
    """Pulse packets of one shape."""

    order: str  # "<" or ">"
    offset: int  # of the first
    headers: np.ndarray  # (packet, byte)
    bodies: np.ndarray  # (packet, byte): all that follows the header

    @property
    def length(self) -> int:
        return int(HEADER_BYTES + self.bodies.shape[1])

    @property
    def size(self) -> int:
        return len(self.headers) * self.length


class SteadyRun:
    """Follows the pulses that the framer finds, and reads on from them."""

    def __init__(self) -> None:
        self.end = -1  # the offset after the run's last packet
        self._order, self._length, self._alike = "<", 0, np.empty(0, np.uint8)
        self._size = self._size_before = 0  # in bytes, of this run so far and of the one before
        self._is_halted = False  # until the framer has passed the place where `read_on` stopped

    def note(self, order: str, offset: int, packets: np.ndarray) -> None:
        """`packets` is (packet, byte), of one shape."""
        alike = packets[0, _ALIKE_BYTES]
        if offset != self.end or alike.tobytes() != self._alike.tobytes():
            self._size_before, self._size = self._size, 0
        self._order, self._length, self._alike = order, packets.shape[1], alike
        self._size += packets.size
        self.end = offset + packets.size
        self._is_halted = False

    def is_promising(self) -> bool:
        return not self._is_halted and self._length > HEADER_BYTES and self._expected_bytes() >= LEAST_RUN_BYTES

    def read_on(self, file: Plain, block_bytes: int) -> Iterator[Pulses]:
        self._is_halted = True
        while True:
            wanted = min(max(1, min(self._expected_bytes(), block_bytes) // self._length), MOST_PULSES)
            headers = np.empty((wanted, HEADER_BYTES), np.uint8)
            bodies = borrow(wanted * (self._length - HEADER_BYTES)).reshape(wanted, -1)
            count = file.scatter(self.end, headers, bodies)
            differs = (headers[:count, _ALIKE_BYTES] != self._alike).any(axis=1)
            if differs.any():
                count = int(differs.argmax())
            after = file.read_at(self.end + count * self._length, OPENING_BYTES)
            is_followed = len(after) == OPENING_BYTES and opening(after) is not None
            if count and after and not is_followed:
                count -= 1  # only the framer can tell whether the last is whole
            if not count:
                return
            pulses = Pulses(self._order, self.end, headers[:count], bodies[:count])
            self.end += pulses.size
            self._size += pulses.size
            yield pulses
            if count < wanted or not after.startswith(self._alike[:_KIND_BYTES].tobytes()):
                return

    def _expected_bytes(self) -> int:
        """A run is taken to be as long as the one before, as where metadata recur; past that, to double."""
        return self._size_before - self._size if self._size < self._size_before else self._size
