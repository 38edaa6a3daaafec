"""However a file stores a phase code, the pulses arrive not cohered, each with its transmit phase."""

from dataclasses import replace

import numpy as np
import pytest

from consumers.archive.recorder import write_one_file
from producers.files import PulseFiles
from producers.formats.findings import Findings
from producers.formats.iwrf.reader import Parser
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.other_bytes import tsarchive_parts
from tests.support.signals import NOISE, RADAR, block, configured, cut, turning, white

N = np.arange(192)
SZ_DEG = -22.5 * np.cumsum((N + 3) ** 2) % 360
CODES = {"sz": SZ_DEG, "other sign": -SZ_DEG % 360, "random": np.random.default_rng(0).uniform(0, 360, len(N))}
MISSING = -9999


def turns(code_deg):
    return (np.roll(code_deg, 1) - code_deg) % 360


def phasors(angles_deg):
    return np.exp(1j * np.radians(angles_deg))[:, None, None]


def received(code_deg, cohered):
    """A tone from the first trip in six gates, and one from the second in six more."""
    iq = white(np.random.default_rng(1), len(N), 2, 16, power=NOISE)
    iq[:, :, :6] += 0.01 * phasors(40 * N + code_deg)
    iq[:, :, 6:12] += 0.01 * phasors(-70 * N + np.roll(code_deg, 1))
    return block(iq / phasors(code_deg) if cohered else iq, azimuth=turning(0, 3, 64))


def iwrf_parts(code_deg, mode, cohered, *, tx=0.0, burst=0.0, turn=0.0, encoding=1):
    source, parts = received(code_deg, cohered), [preamble(phase_mode=mode)]
    for n, *values in np.broadcast(N, tx, burst, turn):
        fields = [(offset, "f", value) for offset, value in zip((232, 172, 188), values, strict=True)]
        parts += pulse_packets(source[n : n + 1], encoding=encoding, extra=[(128, "i", cohered), *fields])
    return parts


@pytest.fixture
def read(tmp_path):
    def read(parts):
        (tmp_path / "f").write_bytes(b"".join(parts))
        files = PulseFiles([tmp_path / "f"], configured({"input.packing": "high_snr"}))
        return list(files) or files.errors[0]

    return read


def live(parts):
    parser = Parser(Findings("feed"), live=True)
    return [found for part in parts for found in parser.feed(part)] + list(parser.flush())


def column(blocks, name):
    return np.concatenate([found.pulses[name] for found in blocks])


def assert_both_trips_cohere(blocks):
    iq, phase_deg = np.concatenate([found.samples() for found in blocks]), column(blocks, "phase_deg")
    assert len(iq) == len(N)
    for gate, trip, step_deg in ((0, 0, 40), (6, 1, -70)):
        series = (iq / phasors(np.roll(phase_deg, trip)))[1:, 0, gate]
        np.testing.assert_allclose(np.angle(series[1:] / series[:-1], deg=True), step_deg, atol=4)


STORED = {
    "all three": lambda code: {"tx": code, "burst": code, "turn": turns(code)},
    "commanded": lambda code: {"tx": code, "burst": MISSING, "turn": MISSING},
    "commanded, negated": lambda code: {"tx": -code},
    "measured, with the command negated": lambda code: {"tx": -code, "burst": code},
    "measured": lambda code: {"burst": code},
    "differences": lambda code: {"tx": MISSING, "turn": turns(code)},
}


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("cohered", [0, 1])
def test_iwrf_from_a_file_and_one_pulse_at_a_time(read, code, stored, cohered):
    parts = iwrf_parts(CODES[code], 2 if code == "random" else 3, cohered, **STORED[stored](CODES[code]))
    assert_both_trips_cohere(read(parts))
    assert_both_trips_cohere(live(parts))


@pytest.mark.parametrize("cohered", [0, 1])
def test_an_undeclared_code_in_integer_samples(read, cohered):
    parts = iwrf_parts(SZ_DEG, 1, cohered, tx=SZ_DEG, encoding=2)
    assert_both_trips_cohere(read(parts))
    assert_both_trips_cohere(live(parts))


@pytest.mark.parametrize("mode", [0, 3])
@pytest.mark.parametrize("scale", [360 / 256, 256])
def test_a_tsarchive_that_lrose_converted(read, mode, scale):
    assert_both_trips_cohere(read(iwrf_parts(SZ_DEG, mode, 1, tx=SZ_DEG * scale, burst=turns(SZ_DEG))))


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("key", ["iTxPhase", "RX[0].iBurstArg"])
@pytest.mark.parametrize("info", [{"iPhaseModSeq": 1}, {"iPhaseModSeq": 2}, {"iPhaseModSeq": 3}, {"iMajorMode": 15}])
def test_tsarchive(read, code, key, info):
    angles_deg = CODES[code] if key == "iTxPhase" else turns(CODES[code])
    pulse = {key: np.rint(angles_deg * 65536 / 360).astype(int)}
    assert_both_trips_cohere(read(tsarchive_parts(received(CODES[code], True), info=info, pulse=pulse)))


@pytest.mark.parametrize("burst", [MISSING, 0, 130 + np.sin(N)])
def test_cohered_pulses_without_a_code_pass_as_they_are(read, burst):
    blocks = read(iwrf_parts(SZ_DEG, 3, 1, burst=burst))
    assert not column(blocks, "phase_deg").any()
    np.testing.assert_array_equal(np.concatenate([found.iq for found in blocks]), received(SZ_DEG, True).iq)


@pytest.mark.parametrize("mode", [2, 3])
def test_a_code_that_cannot_be_taken_off_is_refused(read, mode):
    assert "without its burst" in read(iwrf_parts(SZ_DEG, mode, 0, tx=MISSING, burst=MISSING, turn=MISSING))


@pytest.mark.parametrize("mode", [1, 3])
def test_a_code_that_begins_and_ends_under_one_header(read, mode):
    code_deg = np.where(N // 64 == 1, SZ_DEG, 0)
    parts = iwrf_parts(code_deg, mode, 0, tx=code_deg, burst=code_deg)
    for blocks in (read(parts), live(parts)):
        np.testing.assert_array_equal(column(blocks, "phase_deg"), code_deg)


def test_a_recording_keeps_phases_periods_and_gate_counts(tmp_path):
    whole, is_long = received(SZ_DEG, False), N % 64 < 8
    whole.pulses["phase_deg"], whole.pulses["prt_s"] = SZ_DEG, np.where(np.roll(is_long, 1), 3e-3, 1e-3)
    radar, sent = RADAR.model_copy(update={"prt_scheme": "dual"}), []
    for part, long in zip(cut(whole, N), is_long, strict=True):
        gates = part.gates.model_copy(update={"count": 16 if long else 5})
        sent.append(replace(part, radar=radar, gates=gates, iq=part.iq[:, :, : gates.count]))
    blocks = list(PulseFiles([write_one_file(tmp_path / "f", sent, "record")]))
    assert {found.radar for found in blocks} == {radar}
    for name in ("phase_deg", "prt_s"):
        np.testing.assert_array_equal(column(blocks, name), whole.pulses[name])
    for iq, part in zip((pulse for found in blocks for pulse in found.iq), sent, strict=True):
        np.testing.assert_array_equal(iq, part.iq[0])
