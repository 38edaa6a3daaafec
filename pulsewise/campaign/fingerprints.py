"""Telling whether two scanners saw the same volume."""

import hashlib
from dataclasses import fields
from operator import attrgetter

import msgpack
import numpy as np

from pipeline.model.dwell import TRACKED, Dwell
from pipeline.model.rays import End, Mode
from pipeline.scan.sweeps import Event, SweepStart

Plan = list[tuple[Mode, float]]  # the mode and the fixed angle of each sweep of a volume

_DESCRIPTIONS = ("radar", "stated_radar", "gates")
_descriptions = attrgetter(*_DESCRIPTIONS)
_numbers = attrgetter(*(one.name for one in fields(Dwell) if one.name not in ("pulses", "pieces", *_DESCRIPTIONS)))
# The bytes of a pulse's record that are not padding.
_FILLED = np.concatenate([at + np.arange(kind.itemsize) for kind, at, *_ in (TRACKED.fields or {}).values()])
_MASK = np.where(np.isin(np.arange(TRACKED.itemsize), _FILLED), 255, 0).astype(np.uint8)


class Fingerprints:
    """Follows a scanner's events. A volume's fingerprint covers all that its files depend on, but for the samples.

    Those are the same if the pulses are, as each pulse is labelled with its segment.
    """

    def __init__(self) -> None:
        self.plan_before: Plan = []
        self.plan: Plan = []  # of the open volume, or of the last
        self.last = ""  # of the volume that ended last
        self._hash = hashlib.sha256()
        self._dwells: list[tuple[bytes, tuple[object, ...]]] = []
        self._described: tuple[object, ...] = ()
        self._description = ""

    def push(self, event: Event) -> None:
        if isinstance(event, Dwell):
            self._take_dwell(event)
            return
        if isinstance(event, SweepStart):
            self._begin_sweep(event)
        elif event.of == "sweep":
            self._end_sweep(event)
        self._hash.update(repr(event).encode())
        if event == End("volume"):
            self.last = self._hash.hexdigest()

    def _begin_sweep(self, start: SweepStart) -> None:
        if start.number == 0:
            self.plan_before, self.plan = self.plan, []
            self._hash = hashlib.sha256(repr(self.plan_before).encode())
        if start.resumes:  # its sweeps have those of the volume before as their neighbours
            self.plan = self.plan_before + self.plan
            self._hash.update(self.last.encode())
        self.plan.append((start.mode, start.fixed_angle_deg))
        self._described, self._description = (), ""

    def _take_dwell(self, dwell: Dwell) -> None:
        described = _descriptions(dwell)
        if described != self._described:
            self._described = described
            description = repr([one and one.model_dump() for one in described])
            if description != self._description:
                self._description = description
                self._hash.update(f"{len(self._dwells)} {description}".encode(errors="replace"))
        self._dwells.append((dwell.pulses.tobytes(), (len(dwell.pulses), *_numbers(dwell))))

    def _end_sweep(self, end: End) -> None:
        if end.revision and end.revision.fixed_angle_deg is not None:
            self.plan[-1] = (self.plan[-1][0], end.revision.fixed_angle_deg)
        records = np.frombuffer(b"".join(pulses for pulses, _ in self._dwells), np.uint8)
        self._hash.update((records.reshape(-1, TRACKED.itemsize) & _MASK).tobytes())
        self._hash.update(msgpack.packb([numbers for _, numbers in self._dwells], default=lambda number: number.item()))
        self._dwells = []
