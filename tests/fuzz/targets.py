import io
from contextlib import suppress

import msgpack
import numpy as np

from consumers.archive.iwrf import IwrfEncoder
from pipeline.errors import PulsewiseError
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.transport.wire import Decoder, Encoder
from producers.formats.findings import Findings
from producers.formats.iwrf.reader import read_iwrf
from producers.formats.radarkit import read_radarkit
from producers.formats.tsarchive import read_tsarchive
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.other_bytes import radarkit_parts, tsarchive_parts
from tests.support.signals import block, configured, rays_of, sweeps_of, turning, white

SETTINGS = configured()
SOURCE = block(white(np.random.default_rng(0), 8, 2, 3), azimuth=turning(0, 2, 4))
SEPARATOR = b"\xfe|\xfe"  # between the frames of a message


def through_stages(messages):
    with suppress(PulsewiseError):
        for _ in chain(messages, IntegrateStage(SETTINGS), QualityStage(SETTINGS)):
            pass


def parser(read):
    return lambda data: through_stages(read(io.BytesIO(data), Findings("fuzz", quiet=True)))


def wire(data):
    with suppress(PulsewiseError):
        decode = Decoder()
        decode(TARGETS["wire"][1][1].split(SEPARATOR))  # so that it has a header to recognise
        message = decode(data.split(SEPARATOR)).message
        through_stages([message])
        for result in [message, *chain([message, message], QualityStage(SETTINGS))]:
            msgpack.unpackb(Encoder("rays")(result, lossless=False, published_ns=0, number=0)[1])


def wire_seed(message):
    return SEPARATOR.join(map(bytes, Encoder("pulses")(message, lossless=False, published_ns=0, number=0)))


# name: the target, and sound inputs to start from.
TARGETS = {
    "iwrf": (
        parser(read_iwrf),
        [IwrfEncoder("record")(SOURCE)]
        + [preamble(order) + b"".join(pulse_packets(SOURCE, order, encoding=e)) for order in "<>" for e in (1, 2, 5)],
    ),
    "tsarchive": (parser(read_tsarchive), [b"".join(tsarchive_parts(SOURCE, legacy=flag)) for flag in (False, True)]),
    "radarkit": (parser(read_radarkit), [b"".join(radarkit_parts(SOURCE, version)) for version in (5, 6, 7, 8)]),
    "wire": (wire, [wire_seed(message) for message in (SOURCE, rays_of([SOURCE])[0], sweeps_of([SOURCE])[0])]),
}
