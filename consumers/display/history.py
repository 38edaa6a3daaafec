"""The last finished sweeps, compressed, within a bound on memory."""

import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from pipeline.model.fields import FIELDS, FLAGS_FIELD
from pipeline.model.rays import Sweep, SweepInfo

PART_RAYS = 32  # are compressed together, so that one ray can be had without unpacking its sweep
MOST_SWEEPS = 1000  # however small they are
STEPS_PER_SCALE = 1024  # at least so many steps span a field's colour scale
_MISSING = -32768


class _Packed(NamedTuple):
    step: float
    parts: list[bytes]


@dataclass(frozen=True)
class Stored:
    info: SweepInfo
    rays: np.ndarray  # RAY
    gates: int
    stride: int  # one gate in so many was kept
    is_final: bool
    fields: dict[str, _Packed]  # with the flags

    @property
    def size(self) -> int:
        return self.rays.nbytes + sum(len(part) for field in self.fields.values() for part in field.parts)

    def rows(self, name: str, first: int, stop: int) -> np.ndarray:
        """(ray, gate): float32, or uint16 for the flags. A field that the sweep lacks is all missing."""
        if name not in self.fields:
            return np.full((stop - first, self.gates), np.nan, np.float32)
        step, parts = self.fields[name]
        wanted = parts[first // PART_RAYS : math.ceil(stop / PART_RAYS)]
        planes = np.hstack([np.frombuffer(isal_zlib.decompress(part), np.uint8).reshape(2, -1) for part in wanted])
        counts = (planes[0] | planes[1].astype(np.uint16) << 8).reshape(-1, self.gates)
        counts = counts[first % PART_RAYS :][: stop - first]
        if name == FLAGS_FIELD:
            return counts
        signed = counts.view(np.int16)
        return np.where(signed == _MISSING, np.float32(np.nan), signed * np.float32(step))


class History:
    """One thread adds, and any may read."""

    def __init__(self, most_mb: float) -> None:
        self.most_mb = most_mb
        self.version = 0  # rises with every change
        self._sweeps: list[Stored] = []
        self._lock = threading.Lock()

    def sweeps(self) -> list[Stored]:
        """In the order in which they were scanned."""
        with self._lock:
            return list(self._sweeps)

    def find(self, start_ns: int) -> Stored | None:
        return next((sweep for sweep in self.sweeps() if sweep.info.start_ns == start_ns), None)

    def add(self, sweep: Sweep, stride: int, *, is_final: bool) -> None:
        """`sweep` is thinned already. A final sweep takes the place of its first results. The latest always stays."""
        fields = {name: _pack_field(name, values) for name, values in sweep.fields.items()}
        fields[FLAGS_FIELD] = _Packed(1, _compress(sweep.flags))
        new = Stored(sweep.info, sweep.rays.copy(), sweep.flags.shape[1], stride, is_final, fields)
        sweeps = self.sweeps()
        starts_ns = [old.info.start_ns for old in sweeps]
        place = len(sweeps)
        if new.info.start_ns in starts_ns:
            old_place = starts_ns.index(new.info.start_ns)
            del sweeps[old_place]
            place = old_place if is_final else len(sweeps)
        elif is_final:
            place = sum(start_ns < new.info.start_ns for start_ns in starts_ns)
        sweeps.insert(place, new)
        size = sum(old.size for old in sweeps)
        while len(sweeps) > 1 and (size > self.most_mb * 1e6 or len(sweeps) > MOST_SWEEPS):
            size -= sweeps.pop(0).size
        with self._lock:
            self._sweeps = sweeps
            self.version += 1


def _pack_field(name: str, values: np.ndarray) -> _Packed:
    """The step is a power of two, and large enough for every value to fit."""
    low, high = FIELDS[name].limits if name in FIELDS else (0, 1)
    is_known = np.isfinite(values)
    known = np.where(is_known, values, np.float32(0))
    largest = max(float(known.max()), -float(known.min()))
    step = 2.0 ** math.ceil(math.log2(max((high - low) / STEPS_PER_SCALE / 2, largest / 32_000)))
    counts = np.rint(known * np.float32(1 / step)).astype(np.int16)
    return _Packed(step, _compress(np.where(is_known, counts, np.int16(_MISSING))))


def _compress(counts: np.ndarray) -> list[bytes]:
    """Low and high bytes apart, as the high ones hardly vary."""
    parts = (counts[first : first + PART_RAYS].view(np.uint16) for first in range(0, len(counts), PART_RAYS))
    return [isal_zlib.compress(np.stack([part.astype(np.uint8), (part >> 8).astype(np.uint8)]), 1) for part in parts]
