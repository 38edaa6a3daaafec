"""Headers that are silent on the polarisation or the transmit phase."""

import numpy as np
import pytest

from producers.files import PulseFiles
from producers.formats.findings import Findings
from producers.formats.iwrf.reader import Parser
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.other_bytes import tsarchive_parts
from tests.support.signals import NOISE, RECTANGULAR, block, configured, sweeps_of, turning, white

N = np.arange(192)
IS_H = N % 2  # V comes first
RNG = np.random.default_rng(0)
H = 0.01 * np.exp(-4j * np.pi * 11 * N * 1e-3 / 0.1)[:, None] * np.exp(2j * np.pi * RNG.random(8))
V = H / 2 * np.exp(1j * np.radians(40))
CROSS = white(RNG, 192, 8, power=1e-7)
CO = np.where(IS_H[:, None], H, V)
RANDOM_DEG = RNG.uniform(-180, 180, 192)
TURNED = np.exp(1j * np.radians(RANDOM_DEG))[:, None]
FIXED_RECEIVERS = [np.where(IS_H[:, None], H, CROSS), np.where(IS_H[:, None], CROSS, V)]
POLARIMETRIC = {"VRADH": 11, "ZDR": 6.02, "PHIDP": 40}


def source(channels):
    return block(np.stack(channels, axis=1), azimuth=turning(0, 3, 64))


def packets(channels, flag=3, *, cohered=1, burst_deg=0.0, burst_gates=0, tx_deg=0.0):
    pulses, found = source(channels), []
    for n, values in enumerate(np.broadcast(flag, burst_deg, tx_deg, N)):
        fields = [(120, "3i", values[0], 0, cohered), (172, "f", values[1]), (232, "f", values[2])]
        fields += [(108, "i", pulses.gates.count - burst_gates), (212, "i3f", burst_gates, 1000, 250, 0)]
        found += pulse_packets(pulses[n : n + 1], extra=fields)
    return found


@pytest.fixture
def read(tmp_path):
    def read(parts, setting="auto"):
        (tmp_path / "f").write_bytes(b"".join(parts))
        files = PulseFiles([tmp_path / "f"], configured({"input.polarization": setting, "input.packing": "high_snr"}))
        return list(files) or files.errors[0]

    return read


def live(parts):
    """One packet at a time."""
    parser = Parser(Findings("feed"), live=True)
    return [block for part in parts for block in parser.feed(part)] + list(parser.flush())


def assert_moments(blocks, right=POLARIMETRIC):
    (sweep,) = sweeps_of(blocks, RECTANGULAR, {"calibration.system_phidp_deg": 30, "radar.beam_width_deg": 1})
    for name, value in right.items():
        np.testing.assert_allclose(sweep[name], value, atol=0.05, err_msg=name)
    assert ("ZDR" in sweep.fields) == ("ZDR" in right)


def said(caplog):
    return [record.getMessage() for record in caplog.records if record.name.startswith("producers")]


@pytest.mark.parametrize("mode", [0, None])
@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    ("channels", "flag", "words", "right"),
    [
        ([CO], IS_H, "alternating", POLARIMETRIC),
        ([CO, CROSS], IS_H, "alternating", POLARIMETRIC),
        (FIXED_RECEIVERS, IS_H, "alternating", POLARIMETRIC),
        *(([H, V], flag, "simultaneous", POLARIMETRIC) for flag in (3, 1, 0, -9999)),
        ([H, CROSS], 0, "H only", {"VRADH": 11, "SNRH": 40}),
        ([CROSS, V], 0, "V only", {"VRADH": 11, "SNRH": 33.98}),
        ([H], 1, "H only", {"VRADH": 11}),
    ],
)
def test_the_polarisation_is_inferred_and_said_once(read, caplog, mode, is_live, channels, flag, words, right):
    assert_moments((live if is_live else read)([preamble(mode=mode), *packets(channels, flag)]), right)
    (message,) = said(caplog)
    assert words in message and "input.polarization" in message


def test_pol_mode_leaves_the_receivers_to_the_echoes(read):
    assert_moments(read([preamble(mode=0, pol_mode=3), *packets(FIXED_RECEIVERS, IS_H)]))


def test_lost_pulses_and_repeated_metadata_change_nothing(caplog):
    parts = [preamble(mode=0) + packet for n, packet in enumerate(packets([CO], IS_H)) if n % 23 != 5]
    assert_moments(live(parts))
    assert len(said(caplog)) == 1


@pytest.mark.parametrize("is_live", [False, True])
def test_a_radar_may_start_to_alternate_but_a_glitch_is_no_change(read, is_live):
    flags = np.where(N < 100, N != 40, IS_H)
    blocks = (live if is_live else read)([preamble(mode=0), *packets([CO], flags)])
    kinds = [block.radar.polarization for block in blocks for _ in range(len(block))]
    assert kinds == ["h"] * 100 + ["alternating"] * 92


def test_receivers_are_judged_again_until_there_is_echo(read):
    noise = white(np.random.default_rng(1), 2, 192, 8, power=NOISE)
    blocks = read([preamble(mode=0), *packets(noise + (N >= 64)[:, None] * FIXED_RECEIVERS, IS_H)])
    np.testing.assert_allclose(np.concatenate([b.iq for b in blocks])[64:, 0], CO[64:], atol=5e-4)


def test_hhvv_is_refused_and_names_the_setting(read):
    parts = [preamble(mode=0), *packets([H, V], N // 2 % 2)]
    assert "HHVV" in read(parts) and "input.polarization" in read(parts)
    assert_moments(read(parts, "hv"))


@pytest.mark.parametrize(
    ("mode", "channels", "flag", "setting"), [(1, [CO], IS_H, "alternating"), (1, [H, V], 3, "hv")]
)
def test_flags_that_gainsay_the_header_name_the_setting(read, caplog, mode, channels, flag, setting):
    parts = [preamble(mode=mode), *packets(channels, flag)]
    assert_moments(read(parts, setting))
    assert not said(caplog)
    live(parts)
    assert ["input.polarization" in message for message in said(caplog)] == [True]


def test_the_setting_picks_a_channel_or_counts_the_pulses(read, caplog):
    both = [preamble(), *packets([H, V])]
    assert_moments(read(both, "h"), {"SNRH": 40})
    assert_moments(read(both, "v"), {"SNRH": 33.98})
    assert "needs two channels" in read([preamble(), *packets([H])], "hv")
    assert_moments(read([preamble(mode=0), *packets([CO], 0)], "alternating"))
    assert "input.swap_channels" in said(caplog)[-1]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    ("head", "pulses", "words"),
    [
        ({"phase_mode": 0}, packets([H * TURNED, V * TURNED], cohered=0, burst_deg=RANDOM_DEG), "is taken off"),
        ({"phase_mode": 1}, packets([H * TURNED, V * TURNED], cohered=0, burst_deg=RANDOM_DEG), "is taken off"),
        ({"mode": None}, packets([CO * TURNED], IS_H, cohered=-9999, burst_deg=RANDOM_DEG), "is taken off"),
        (
            {"phase_mode": 0},
            packets([np.c_[TURNED, x * TURNED] for x in (H, V)], cohered=0, burst_gates=1),
            "is taken off",
        ),
        ({"phase_mode": 0}, packets([H, V], cohered=0, burst_deg=RANDOM_DEG), "not taken off"),
        ({"phase_mode": 0}, packets([H, V], cohered=1, burst_deg=RANDOM_DEG), None),
        ({"phase_mode": 0}, packets([H, V], cohered=0, burst_deg=(RANDOM_DEG / 60) % 360 - 180), None),
        ({"phase_mode": 0}, packets([H, V], cohered=0, burst_deg=-9999), None),
        ({"phase_mode": 0, "mode": 2}, packets([CO], IS_H, cohered=0, burst_deg=100 * IS_H), None),
    ],
)
def test_the_burst_phase_is_taken_off_only_where_it_is_in_the_echo(read, caplog, is_live, head, pulses, words):
    assert_moments((live if is_live else read)([preamble(**head), *pulses]))
    about_phase = [message for message in said(caplog) if "the burst's" in message]
    assert [words in message for message in about_phase] == ([True] if words else [])


def test_a_tidy_feed_waits_for_nothing(caplog):
    parser = Parser(Findings("feed"), live=True)
    assert [len(list(parser.feed(part))) for part in [preamble(), *packets([H, V])]] == [0] + [1] * 192
    assert not caplog.text


@pytest.mark.parametrize(("channels", "bits"), [([CO], IS_H), (FIXED_RECEIVERS, IS_H), ([H, V], 3)])
def test_tsarchive_without_its_polarisation(read, caplog, channels, bits):
    assert_moments(read(tsarchive_parts(source(channels), info={"iPolarization": None}, pulse={"iPolarBits": bits})))
    assert len(said(caplog)) == 1


def test_tsarchive_follows_the_setting_and_the_burst(read):
    assert_moments(read(tsarchive_parts(source([H, V]), info={"iPolarization": 0}), "hv"))
    with_burst = source([np.c_[TURNED, TURNED, x * TURNED] for x in (H, V)])
    assert_moments(read(tsarchive_parts(with_burst, info={"iPhaseModSeq": 1}, burst=0)))
