import bz2
import gzip
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.files import PulseFiles
from producers.formats.findings import Findings
from producers.formats.iwrf.reader import Parser
from tests.support.iwrf_bytes import iwrf_file, preamble, pulse_packets
from tests.support.other_bytes import radarkit_parts, tsarchive_parts
from tests.support.signals import NOISE, RECTANGULAR, assert_same_sweeps, block, configured, sweeps_of, turning, white

RNG = np.random.default_rng(0)
SOURCE = block(white(RNG, 100, 2, 30, power=4 * NOISE), azimuth=turning(5, 0))
FORMATS = {
    "iwrf": lambda source: [preamble(), *pulse_packets(source)],
    "tsarchive": tsarchive_parts,
    "radarkit": radarkit_parts,
}
each_format = pytest.mark.parametrize("parts_of", FORMATS.values(), ids=FORMATS)


def sequence_in(tmp_path, data):
    (tmp_path / "f").write_bytes(data)
    files = PulseFiles([tmp_path / "f"])
    blocks = list(files)
    assert not files.errors
    sequence = np.concatenate([b.pulses["sequence"] for b in blocks])
    np.testing.assert_allclose(np.concatenate([b.iq for b in blocks]), SOURCE.iq[sequence], atol=2e-7)
    return sequence.tolist()


@each_format
def test_an_anticlockwise_sweep_cut_across_compressed_files_is_one_sweep(tmp_path, parts_of):
    (tmp_path / "parts/deeper").mkdir(parents=True)
    (tmp_path / "whole").write_bytes(b"".join(parts_of(SOURCE)))
    (tmp_path / "parts/c").write_bytes(gzip.compress(b"".join(parts_of(SOURCE[:33]))))
    (tmp_path / "parts/deeper/b").write_bytes(bz2.compress(b"".join(parts_of(SOURCE[33:70]))))
    (tmp_path / "parts/a.gz").write_bytes(b"".join(parts_of(SOURCE[70:])))
    (tmp_path / "parts/.hidden").write_text("not for us")
    whole = sweeps_of(PulseFiles([tmp_path / "whole"]))
    assert [len(sweep.rays) for sweep in whole] == [5]
    for names in (["parts"], ["parts/*", "parts/c"]):
        files = PulseFiles([tmp_path / name for name in names])
        assert_same_sweeps(sweeps_of(files), whole)
        assert not files.errors


@each_format
def test_rhis_and_changing_gates_with_no_sweep_numbers(tmp_path, parts_of):
    rhi = block(white(RNG, 200, 2, 12), azimuth=40.0, elevation=turning(0, 10), first=100)
    parts = parts_of(SOURCE) + parts_of(rhi)[1:]
    if parts_of is radarkit_parts:
        parts = radarkit_parts(SOURCE, markers=0) + radarkit_parts(rhi, markers=0)[1:]
    elif parts_of is not tsarchive_parts:
        parts[101:] = pulse_packets(rhi, scan_mode=3)
    (tmp_path / "f").write_bytes(b"".join(parts))
    found = [(s.info.mode, s.info.gates.count, len(s.rays)) for s in sweeps_of(PulseFiles([tmp_path / "f"]))]
    assert found == [("ppi", 30, 5), ("rhi", 12, 10)]


def test_an_iwrf_file_without_metadata_continues_the_one_before(tmp_path):
    paths = [iwrf_file(tmp_path / "a", SOURCE[:50]), tmp_path / "b"]
    iwrf_file(paths[1], SOURCE[50:], head=b"", extra=[(216, "2f", 1000, 250)])
    (sweep,) = sweeps_of(PulseFiles(paths))
    assert (len(sweep.rays), "DBZH" in sweep.fields) == (5, True)


def test_two_radars_and_repeated_times_are_kept_apart(tmp_path):
    for name, radar in (("a", b"ONE"), ("b", b"TWO"), ("c", b"ONE")):
        iwrf_file(tmp_path / name, SOURCE, head=preamble(name=radar))
    assert [(s.info.radar.name, len(s.rays)) for s in sweeps_of(PulseFiles([tmp_path]))] == [("ONE", 5)] * 2 + [
        ("TWO", 5)
    ]


@each_format
@pytest.mark.parametrize("kept_bytes", [5, 60, 300])
def test_a_truncated_file_gives_its_whole_pulses(tmp_path, caplog, parts_of, kept_bytes):
    parts = parts_of(SOURCE)
    assert sequence_in(tmp_path, b"".join(parts[:61]) + parts[61][:kept_bytes]) == list(range(60))
    assert f"truncated at offset {sum(map(len, parts[:61]))}" in caplog.text


def test_a_truncated_gzip_file_gives_what_it_can(tmp_path, caplog):
    packed = gzip.compress(b"".join(FORMATS["iwrf"](SOURCE)))
    assert 40 < len(sequence_in(tmp_path, packed[: len(packed) // 2])) <= 50
    assert "truncated" in caplog.text


@each_format
@pytest.mark.parametrize(
    ("damage", "missing"),
    [
        (lambda a, b: a + RNG.bytes(777) + b, []),
        (lambda a, b: a[:-50] + b, [40]),
        (lambda a, b: a[:-50] + bytes(150) + b[100:], [40, 41]),  # the zeros could pass for samples of the first
    ],
)
def test_damage_is_skipped_and_reported_with_its_offset(tmp_path, caplog, parts_of, damage, missing):
    parts = parts_of(SOURCE)
    data = b"".join([*parts[:41], damage(parts[41], parts[42]), *parts[43:]])
    assert sequence_in(tmp_path, data) == [n for n in range(100) if n not in missing]
    assert f"at offset {sum(map(len, parts[: 41 if missing else 42]))}:" in caplog.text


@pytest.mark.parametrize(
    ("offset", "value"), [(4, 2**31 - 1), (4, 9_000_000), (4, -5), (108, 2**30), (112, 99), (116, 77)]
)
def test_absurd_iwrf_counts_cost_little(tmp_path, caplog, offset, value):
    parts = [bytearray(part) for part in FORMATS["iwrf"](SOURCE)]
    struct.pack_into("<i", parts[41], offset, value)
    assert {40} <= set(range(100)) - set(sequence_in(tmp_path, b"".join(parts))) <= {39, 40}
    assert "skipped" in caplog.text


@given(cuts=st.lists(st.integers(0, 75_000), max_size=30), live=st.booleans())
def test_iwrf_bytes_may_come_in_any_portions(cuts, live):
    data, parser = b"".join(FORMATS["iwrf"](SOURCE)), Parser(Findings("feed"), live=live)
    portions = np.split(np.frombuffer(data, np.uint8), sorted(cuts))
    blocks = [b for portion in portions for b in parser.feed(portion.tobytes())] + list(parser.feed(b"", final=True))
    np.testing.assert_array_equal(np.concatenate([b.iq for b in blocks]), SOURCE.iq)


def test_site_switches(tmp_path):
    path = iwrf_file(tmp_path / "f", block(white(RNG, 100, 2, 30) + 1, azimuth=turning(0, 5)))

    def moments(**switches):
        settings = configured({f"input.{key}": value for key, value in switches.items()})
        return sweeps_of(PulseFiles([path], settings), RECTANGULAR)[0]

    plain = moments()
    for switches, flipped in (
        ({"flip_velocity": True}, {"VRADH"}),
        ({"flip_phidp": True}, {"PHIDP"}),
        ({"swap_channels": True}, {"ZDR", "PHIDP"}),
    ):
        changed = moments(**switches)
        for name in {"VRADH", "ZDR", "PHIDP", "RHOHV"} - ({"VRADH"} if "ZDR" in flipped else set()):
            np.testing.assert_allclose(changed[name], -plain[name] if name in flipped else plain[name], atol=1e-3)
    np.testing.assert_allclose(moments(swap_channels=True)["DBZH"], plain["DBZH"] - plain["ZDR"], atol=1e-3)
    np.testing.assert_allclose(moments(first_gate_offset_m=1000)["DBZH"][:, 0] - plain["DBZH"][:, 0], 6.0206, atol=1e-3)


def test_a_noise_setting_leaves_strong_echo_where_it_was(tmp_path):
    path = iwrf_file(tmp_path / "f", block(azimuth=turning(0, 1)))
    change = {"calibration.noise_h_dbm": -77}
    (sweep,) = sweeps_of(PulseFiles([path], configured(change)), change)
    assert (sweep["DBZH"][0, 0], sweep["SNRH"][0, 0]) == pytest.approx((40, 77), abs=1e-3)
