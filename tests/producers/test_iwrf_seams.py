import numpy as np
import pytest

from producers.formats.findings import Findings
from producers.formats.iwrf.packets import Framer
from producers.formats.iwrf.reader import Parser
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.signals import block, white


def framed(portions):
    framer = Framer(Findings("file", quiet=True))
    packets = [packet for portion in portions for packet in framer.feed(portion)]
    parts = (run.part(k, k + 1) for run in (*packets, *framer.feed(b"", final=True)) for k in range(run.repeats))
    return [(part.offset, bytes(part.data)) for part in parts]


@pytest.mark.parametrize("gates", [300, 6000])  # packets smaller and larger than the seam
@pytest.mark.parametrize("seed", range(10))
def test_large_portions_give_every_packet_at_its_offset_around_inserted_garbage(gates, seed):
    rng = np.random.default_rng(seed)
    pulses = pulse_packets(block(white(rng, 60_000 // gates, 2, gates)))
    at = int(rng.integers(1, len(pulses) - 1))
    data = b"".join([preamble(), *pulses[:at], bytes(int(rng.integers(1, 90_000))), *pulses[at:]])
    size = int(rng.integers(66_000, 300_000))
    found = framed(data[start : start + size] for start in range(0, len(data), size))
    assert found == framed(data[start : start + 9000] for start in range(0, len(data), 9000))
    assert all(data[offset : offset + len(packet)] == packet for offset, packet in found)
    assert set(pulses) - {packet for _, packet in found} <= {pulses[at - 1]}


def test_packets_of_one_length_are_parted_where_their_shape_changes():
    iq = white(np.random.default_rng(0), 9, 2, 40)
    as_floats = pulse_packets(block(iq[:, :, :20]))
    as_integers = pulse_packets(block(iq, first=9), encoding=2)
    assert len(as_floats[0]) == len(as_integers[0])
    data = b"".join([preamble(), *as_floats, *as_integers, *as_floats])
    blocks = list(Parser(Findings("file", quiet=True)).feed(data, final=True))
    assert [(len(b), b.gates.count) for b in blocks] == [(9, 20), (9, 40), (9, 20)]
    np.testing.assert_array_equal(blocks[2].iq, iq[:, :, :20])
