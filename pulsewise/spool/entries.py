"""One file for each sweep. Its name says which sweep it is, and how far that has got.

A file is `MAGIC` and then records. A record is `_HEAD` and the frames of one wire message, as a msgpack list: the
sweep's rays, and last the end of the sweep. Whatever follows a record that is cut short or damaged is not read.
"""

import math
import os
import re
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

import msgpack
from isal.isal_zlib import crc32

from pipeline.errors import PulsewiseError
from pipeline.model.rays import End, Message, Ray
from pipeline.transport.wire import Decoder, Encoder

MAGIC = b"pulsewise spool 1\n"
_HEAD = struct.Struct("<II?")  # length and CRC-32 of what follows, and whether it is a ray
_LIST = struct.Struct(">BH")  # msgpack's "array 16": 0xDC, and the number of items
_BYTES = struct.Struct(">BI")  # its "bin 32": 0xC6, and the length
_NAME = re.compile(r"(\d+)_(\d+)_(\d+)_(\d+)\.(open|finished|stored|recovered)")


class State(StrEnum):
    OPEN = "open"  # still being scanned
    FINISHED = "finished"
    STORED = "stored"  # in its file, or counted as a write error; kept for a while as a neighbour of others
    RECOVERED = "recovered"  # likewise, but from the spool, so the quality stage's result may still come


@dataclass(frozen=True, order=True)
class Entry:
    """Entries compare by their place in the spool alone, so one stays the same while its state changes."""

    serial: int
    folder: Path = field(compare=False)
    volume_start_ns: int = field(compare=False)
    start_ns: int = field(compare=False)
    first_ray_ns: int = field(compare=False)  # a sweep that is too large for one message takes several entries
    state: State = field(default=State.OPEN, compare=False)

    @property
    def path(self) -> Path:
        return self.folder / f"{self.serial}_{self.volume_start_ns}_{self.start_ns}_{self.first_ray_ns}.{self.state}"

    @property
    def is_settled(self) -> bool:
        return self.state in (State.STORED, State.RECOVERED)

    def mark(self, state: State) -> None:
        self.path.rename(replace(self, state=state).path)

    def age_s(self) -> float:
        """Since it was last written to."""
        try:
            return abs(time.time() - self.path.stat().st_mtime)
        except OSError:
            return math.inf

    def count_rays(self) -> int:
        count = 0
        with suppress(OSError), self.path.open("rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            file.seek(len(MAGIC))
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                length, _, is_ray = _HEAD.unpack(head)
                if is_ray and file.seek(length, os.SEEK_CUR) <= size:
                    count += 1
                else:
                    break
        return count

    def messages(self) -> Iterator[Message]:
        """Its sound rays, and the end of the sweep."""
        decode = Decoder()
        with self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise PulsewiseError("it is damaged, or was written by a later Pulsewise")
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                length, checksum, _ = _HEAD.unpack(head)
                if not 0 < length <= size or crc32(packed := file.read(length)) != checksum:
                    break
                message = decode(msgpack.unpackb(packed)).message
                yield message
                if isinstance(message, End):
                    return
        yield End("sweep")


def record(message: Ray | End, encode: Encoder) -> list[memoryview]:
    """The head and the body, in pieces. The arrays are not copied, which would be done holding the GIL."""
    published_ns = message.published_ns if isinstance(message, Ray) else 0
    frames = [
        memoryview(frame).cast("B") for frame in encode(message, lossless=False, published_ns=published_ns, number=0)
    ]
    body = [memoryview(_LIST.pack(0xDC, len(frames)))]
    for frame in frames:
        body += [memoryview(_BYTES.pack(0xC6, len(frame))), frame]
    checksum = 0
    for piece in body:
        checksum = crc32(piece, checksum)
    return [memoryview(_HEAD.pack(sum(map(len, body)), checksum, isinstance(message, Ray))), *body]


def list_entries(folder: Path) -> list[Entry]:
    """Oldest first; none if the folder cannot be read."""
    entries = []
    with suppress(OSError):
        for path in folder.iterdir():
            if match := _NAME.fullmatch(path.name):
                serial, volume_start_ns, start_ns, first_ray_ns = map(int, match.groups()[:4])
                entries.append(Entry(serial, folder, volume_start_ns, start_ns, first_ray_ns, State(match[5])))
    return sorted(entries)


def finish_open_entries(folder: Path) -> None:
    """After their writer has died."""
    for entry in list_entries(folder):
        if entry.state == State.OPEN:
            with suppress(OSError):
                entry.mark(State.FINISHED)
