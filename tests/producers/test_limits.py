"""A refusal names the limit that was passed, and a wrong file is refused by its first bytes."""

import bz2
import gzip
import lzma
import struct

import numpy as np
import pytest

from producers.files import PulseFiles
from producers.formats.findings import Findings, FormatError
from producers.volumes import opening
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.other_bytes import radarkit_parts, tsarchive_parts
from tests.support.signals import block, turning

SMALL = block(np.ones((4, 2, 10), complex), azimuth=turning(0, 1)[:4])
TEXT = b"UFO watch: all is well\n" * 2**10


def with_number(data, offset, number):
    return data[:offset] + struct.pack("<i", number) + data[offset + 4 :]


def long_packets():
    return [with_number(packet, 4, 11 * 10**6) for packet in pulse_packets(SMALL)]


def radarkit_with_gates(count):
    header, *pulses = radarkit_parts(SMALL)
    return [header, *(with_number(pulse, 36, count) for pulse in pulses)]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (lambda: [preamble(), *long_packets()], "10 MB"),
        (long_packets, "10 MB"),
        (lambda: tsarchive_parts(SMALL, pulse={"iNumVecs": 70_000}), "65,536"),
        (lambda: tsarchive_parts(SMALL, pulse={"iVIQPerBin": 3}), "limit of 2"),
        (lambda: tsarchive_parts(SMALL, pulse={"sNote": "x" * 5000}), "4,096"),
        (lambda: tsarchive_parts(SMALL, info={"sNote": "x" * 70_000}), "65,536"),
        (lambda: radarkit_with_gates(70_000), "65,536"),
        (lambda: radarkit_parts(SMALL, groups=23), "22 groups"),
        (lambda: [lzma.compress(TEXT)], "packed with xz"),
    ],
)
def test_a_refused_pulse_file_names_the_cause(tmp_path, parts, cause):
    (tmp_path / "f").write_bytes(b"".join(parts()))
    (error,) = PulseFiles([tmp_path / "f"]).errors
    assert cause in error


def test_a_long_packet_among_others_is_named_and_passed_over(tmp_path, caplog):
    packets = pulse_packets(SMALL)
    (tmp_path / "f").write_bytes(b"".join([preamble(), *packets[:2], long_packets()[2], packets[3]]))
    assert list(PulseFiles([tmp_path / "f"]))
    assert "10 MB" in caplog.text


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_packed_text_is_not_unpacked_whole(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(opening, "MAX_UNPACKED_BYTES", 3 * 10**6)
    (tmp_path / "f").write_bytes(compress(TEXT) * 300)
    with pytest.raises(FormatError, match="not a radar file"), opening.open_volume((tmp_path / "f",), Findings("f")):
        pass
