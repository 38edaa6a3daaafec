"""The readers' fast paths give the pulses and the findings of their careful ones."""

import gzip
import io
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest

from producers.formats import memory, radarkit, sigmet, tsarchive, tsarchive_kernels
from producers.formats.contents import Plain
from producers.formats.findings import Findings, FormatError
from producers.formats.iwrf import steady
from producers.formats.iwrf.reader import read_iwrf
from producers.formats.opening import read_pulse_file
from tests.support.iwrf_bytes import packet, preamble, pulse_packets
from tests.support.other_bytes import radarkit_parts, tsarchive_parts
from tests.support.signals import NOISE, block, white

SOURCE = block(white(np.random.default_rng(0), 400, 2, 30, power=4 * NOISE))


class Noted(Findings):
    def __init__(self):
        super().__init__("f", quiet=True)
        self.told = set()

    def damage(self, *found):
        self.told.add(found)

    def truncation(self, *found):
        self.told.add(found)

    def note(self, text):
        self.told.add(text)


def result(read):
    """Each pulse with its samples, and the findings."""
    findings = Noted()
    blocks = list(read(findings))
    assert all(b.iq.flags.c_contiguous for b in blocks)
    pulses = [(b.gates.count, p.tobytes(), iq.tobytes()) for b in blocks for p, iq in zip(b.pulses, b.iq, strict=True)]
    return pulses, findings.told


def damaged(parts, seed):
    """Seed 0 leaves the file whole."""
    rng, parts = np.random.default_rng(seed), list(parts)
    for at in rng.integers(40, len(parts), seed and 3):
        part, place = parts[at], rng.integers(100)
        changes = [part + rng.bytes(777), part[:-50], part[:place] + rng.bytes(2) + part[place + 2 :], b"", part + part]
        parts[at] = changes[rng.integers(len(changes))]
    data = b"".join(parts)
    return data[: len(data) - seed % 3 * rng.integers(500)]


@pytest.mark.parametrize("options", [{}, {"encoding": 2}, {"order": ">"}, {"burst": 2}], ids=str)
def test_iwrf(tmp_path, monkeypatch, options):
    monkeypatch.setattr(steady, "LEAST_RUN_BYTES", 1)
    scattered, scatter = [], Plain.scatter
    monkeypatch.setattr(Plain, "scatter", lambda *args: scattered.append(scatter(*args)) or scattered[-1])
    order = options.get("order", "<")
    shorter = block(SOURCE.iq[:50, :, :20].copy(), first=400)
    parts = [preamble(order), *pulse_packets(SOURCE, **options), *pulse_packets(shorter, **options)]
    parts[200:200] = [preamble(order), packet(1, 64, order=order)]
    for seed in range(15):
        (tmp_path / "f").write_bytes(data := damaged(parts, seed))
        fast = result(lambda findings: read_pulse_file(tmp_path / "f", findings, block_bytes=9000))
        assert fast == result(lambda findings, data=data: read_iwrf(io.BytesIO(data), findings))
    assert sum(scattered) > 15 * 300


@pytest.mark.parametrize("kind", ["tsarchive", 6, 8])
def test_tsarchive_and_radarkit(tmp_path, monkeypatch, kind):
    if kind == "tsarchive":
        flags = np.random.default_rng(0).choice([0, 1, 3], len(SOURCE), p=[0.02, 0.96, 0.02])
        keys = {"iFlags": flags, "iTxPhase": "-5 ", "iNanoUTC": "1x", "uiqOnce.iLong": "9999 3", "iAzV": 7}
        parts, place = tsarchive_parts(SOURCE, pulse=keys, burst=3), (tsarchive, "parse_alike")
    else:
        parts, place = radarkit_parts(SOURCE, kind), (radarkit, "_parse_alike")
    for seed in range(8):
        (tmp_path / "f").write_bytes(damaged(parts, seed))
        assert len(list(read_pulse_file(tmp_path / "f", Noted()))) < 20
        fast = result(lambda findings: read_pulse_file(tmp_path / "f", findings, block_bytes=40_000))
        with monkeypatch.context() as careful:
            careful.setattr(*place, lambda *_, **__: (np.empty(0), np.empty(0)))
            assert fast == result(lambda findings: read_pulse_file(tmp_path / "f", findings))


@pytest.mark.parametrize("legacy", [False, True])
def test_every_sigmet_code_is_decoded_as_its_table_has_it(legacy):
    data = np.append(np.uint8(0), np.arange(65536, dtype="<u2").view(np.uint8))  # samples may start at an odd byte
    gain, out = np.float32(1.995), np.empty((1, 1, 65536), np.float32)
    tsarchive_kernels.decode(data, np.array([1]), 0, legacy, gain, out)
    np.testing.assert_array_equal(out[0, 0], (sigmet.legacy_table if legacy else sigmet.high_snr_table)() * gain)


def test_memory_is_lent_again_only_when_no_view_of_it_is_left():
    view = memory.borrow(2**21).view(np.complex64).reshape(4, -1)[1:, ::2]
    address = view.ctypes.data - 2**19
    other = memory.borrow(2**21)
    assert not np.may_share_memory(view, other)
    del view
    assert memory.borrow(2**21).ctypes.data == address


def test_gzip_members_cuts_and_damage(tmp_path):
    data = b"".join([preamble(), *pulse_packets(SOURCE)])
    packed = gzip.compress(data[:9999]) + bytes(5) + gzip.compress(data[9999:])

    def read(stored):
        (tmp_path / "f").write_bytes(stored)
        return result(lambda findings: read_pulse_file(tmp_path / "f", findings, block_bytes=50_000))

    assert read(packed) == read(data)
    cut, whole = packed[:150_000], b""
    with gzip.GzipFile(fileobj=io.BytesIO(cut)) as stream, suppress(EOFError):
        while more := stream.read1():
            whole += more
    pulses, told = read(cut)
    assert pulses == read(whole)[0]
    assert (len(whole), "the compressed data end early") in told
    for broken in (packed[:-8] + struct.pack("<II", zlib.crc32(b"other"), 0), packed + b"trailing"):
        with pytest.raises(FormatError, match="compressed data are damaged"):
            read(broken)
