"""A segment's pulse headers without the samples: all that the driver needs to find where volumes begin."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass

import msgpack
import numpy as np
from isal import isal_zlib

from pipeline.model.pulses import PULSE, PulseBlock
from pipeline.model.radar import Gates, Radar
from pipeline.settings.schema import Settings
from producers.files import Segment
from pulsewise.campaign.journal import Journal, Outcome


@dataclass
class Survey:
    """Strips a segment to its pulse headers."""

    key: str
    segment: Segment
    settings: Settings

    @property
    def name(self) -> str:
        return str(self.segment.paths[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        for _ in self.blocks(outcome):
            pass

    def blocks(self, outcome: Outcome) -> Iterator[PulseBlock]:
        """The segment's pulses. After the last, `outcome` holds their headers, and what reading them logged."""
        runs: list[tuple[tuple[Radar, Gates, int, bool], list[bytes]]] = []
        blocks = self.segment.read(self.settings, [])
        while True:
            with outcome.listening():
                block = next(blocks, None)
            if block is None:
                break
            shape = (block.radar, block.gates, block.stream, block.iq.dtype == np.int16)
            if not runs or runs[-1][0] != shape:
                runs.append((shape, []))
            runs[-1][1].append(block.pulses.tobytes())
            yield block
        packed = [
            (r.model_dump(), g.model_dump(), stream, scaled, b"".join(parts)) for (r, g, stream, scaled), parts in runs
        ]
        outcome.data = base64.b64encode(isal_zlib.compress(msgpack.packb(packed), 1)).decode()


def without_samples(data: str | None) -> Iterator[PulseBlock]:
    for stated, gates, stream, scaled, records in (
        msgpack.unpackb(isal_zlib.decompress(base64.b64decode(data))) if data else ()
    ):
        radar, pulses = Radar(**stated), np.frombuffer(records, PULSE)
        iq = np.zeros((len(pulses), radar.channels, 0), np.int16 if scaled else np.complex64)
        yield PulseBlock(radar, Gates.model_construct(**gates), pulses, iq, stream)
