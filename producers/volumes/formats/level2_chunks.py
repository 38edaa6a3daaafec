"""The real-time feed of Level II, which sends a volume as many small files.

The start chunk holds the volume header and the metadata, and each later one a record of 120 rays. Chunks are told and
ordered by their content. Their names only keep volumes apart, and place a chunk whose rays cannot be read.
"""

import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from producers.formats.findings import Findings, FormatError
from producers.volumes.formats import level2_messages as messages

Source = tuple[Path, ...]  # files whose bytes, end to end, are one file of moments

LONGEST_CUT_MS = 100_000  # the slowest turn, in clear air, takes about 90 s
HEADER_LEAD_MS = 3000  # a header's time may lie just after that of the first ray
MAX_CHUNK_BYTES = 10**7
_FEED_NAME = re.compile(r"(.*\d{8}-\d{6})-\d{3}-[SIE]")


class Chunk(NamedTuple):
    station: str
    time_ms: int
    place: tuple[int, int]  # the cut and the number of its first ray; (0, 0) for the start chunk
    path: Path


def sources(paths: Sequence[Path]) -> list[Source]:
    """Each file alone, but the chunks of a volume together and in their order."""
    if len(paths) == 1:
        return [(paths[0],)]
    chunks = {path: _chunk(path) for path in paths}
    volumes: list[list[Chunk]] = []
    for chunk in sorted(filter(None, chunks.values())):
        if volumes and _follows(chunk, volumes[-1][-1]):
            volumes[-1].append(chunk)
        else:
            volumes.append([chunk])
    joined = [[chunk.path for chunk in volume] for volume in volumes]
    by_name = {name: files for files in joined if (name := _volume_name(files[0]))}
    alone: list[Source] = []
    for path in (path for path, chunk in chunks.items() if chunk is None):
        if (name := _volume_name(path)) and name in by_name and not path.name.endswith("S") and path.is_file():
            by_name[name].append(path)
        else:
            alone.append((path,))
    return alone + [tuple(files) for files in joined]


def _volume_name(path: Path) -> str | None:
    match = _FEED_NAME.fullmatch(path.name)
    return match[1] if match else None


def _follows(chunk: Chunk, last: Chunk) -> bool:
    if chunk.station != last.station or len({_volume_name(chunk.path), _volume_name(last.path)} - {None}) > 1:
        return False
    if (chunk.time_ms, chunk.place) == (last.time_ms, last.place):  # sent twice
        return True
    cuts = chunk.place[0] - max(last.place[0], 1) + 1
    return chunk.place > last.place and chunk.time_ms - last.time_ms <= cuts * LONGEST_CUT_MS


def _chunk(path: Path) -> Chunk | None:
    """None for any other file. What is wrong with one that cannot be read is said when it is opened."""
    try:
        if not path.is_file() or (size := path.stat().st_size) > MAX_CHUNK_BYTES:
            return None
        with path.open("rb") as file:
            start = file.read(64)
        if start.startswith(messages.VOLUME_MARKS):
            day, ms, station, record_bytes = struct.unpack_from(">II4si", start, 12)
            if size != messages.VOLUME_HEADER_BYTES + 4 + abs(record_bytes):
                return None
            return Chunk(messages.station_of(station), messages.epoch_ms(day, ms) - HEADER_LEAD_MS, (0, 0), path)
        if messages.is_record(start):
            record = next(messages.records(path.read_bytes(), 0, Findings(str(path), quiet=True)))
            for kind, message in messages.messages(record):
                if ray := messages.ray_of(kind, message):
                    return Chunk(ray.station, ray.time_ms, (ray.cut, ray.number), path)
    except (OSError, FormatError, struct.error, ValueError):
        return None
    return None
