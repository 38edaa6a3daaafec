import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from producers.files import PulseFiles
from producers.formats.sigmet import legacy_table
from tests.support import peers
from tests.support.other_bytes import tsarchive_parts
from tests.support.signals import NOISE, RECTANGULAR, block, configured, sweeps_of, turning, white

SOURCE = block(white(np.random.default_rng(0), 60, 2, 40, power=NOISE), azimuth=turning(359, 362), elevation=-0.2)


def read(tmp_path, *changes, source=SOURCE, **options):
    (tmp_path / "f").write_bytes(b"".join(tsarchive_parts(source, **options)))
    files = PulseFiles([tmp_path / "f"], configured(*changes))
    return next(iter(files), None) or files.errors[0]


def test_agrees_with_lrose(shared, caplog):
    sweeps = sweeps_of(PulseFiles([shared / "pulses/small_tsarchive.ts"]), RECTANGULAR)
    peers.assert_agrees_with_lrose(sweeps, np.load(shared / "pulses/expected/small_tsarchive.npz"), peers.SMALL)
    assert "packing" not in caplog.text


def test_legacy_check_values():
    assert legacy_table()[[0, 0xF000, 0xEC00, 0xFBFF, 0xFC00]].tolist() == [0, 1, -1, 3.998046875, -4]


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("marker", ["rvp8", "rvpts"])
@pytest.mark.parametrize("clock", [{}, {"fSyClkMHz": None, "fAqClkMHz": 72}])
def test_both_packings_markers_and_clock_keys(tmp_path, legacy, marker, clock):
    found = read(tmp_path, legacy=legacy, marker=marker, info=clock)
    np.testing.assert_allclose(found.iq, SOURCE.iq, atol=2e-7)
    assert found.gates == SOURCE.gates
    for name in ("time_ns", "prt_s", "azimuth_deg", "elevation_deg"):
        np.testing.assert_allclose(found.pulses[name] - SOURCE.pulses[name], 0, atol=0.003 if "deg" in name else 1e-9)


def test_the_packing_can_be_forced(tmp_path):
    assert abs(read(tmp_path, {"input.packing": "high_snr"}, legacy=True).iq).mean() > 10 * abs(SOURCE.iq).mean()


def test_a_mask_that_skips_bits_and_another_burst_count(tmp_path):
    found = read(tmp_path, info={"iRangeMask": "21845 " * 8}, pulse={"uiqOnce.iLong": "9999 4"}, burst=4)
    assert (found.gates.first_m, found.gates.spacing_m, found.gates.count) == (1500, 500, 40)


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        ({"fPWidthUSec[0]": 1}, "hybrid-pulse"),
        ({"iRangeMask": "65535 21845 21845"}, "uneven gate spacing"),
        ({"fSyClkMHz": None}, "fAqClkMHz"),
    ],
)
def test_refusals_name_the_cause(tmp_path, info, cause):
    assert cause in read(tmp_path, info=info)


def with_periods(prts_s):
    return replace(SOURCE, pulses=block(SOURCE.iq, prt_s=np.resize(prts_s, 60)).pulses)


@pytest.mark.parametrize(
    ("mode", "prts_s", "scheme"),
    [(5, [1e-3, 1.5e-3], "staggered"), (6, [1e-3], "dual"), (0, [1e-3], None)]
    + [(mode, [1e-3, 1.5e-3], "staggered") for mode in (12, 13, 14, 15)]
    + [(mode, [1e-3], None) for mode in (12, 13, 14, 15)],
)
def test_the_major_mode_or_else_the_periods_give_the_scheme(tmp_path, mode, prts_s, scheme):
    radar = read(tmp_path, source=with_periods(prts_s), info={"iMajorMode": mode, "iPhaseModSeq": 0}).radar
    assert (radar.prt_scheme, radar.prt_interval) == (scheme, "previous")


@pytest.mark.parametrize("mode", [12, 13, 14, 15])
def test_runs_of_two_periods_are_dual_whether_or_not_that_is_stated(tmp_path, mode):
    source, info = with_periods([3e-3] * 4 + [1e-3] * 16), {"iMajorMode": mode, "iPhaseModSeq": 0}
    assert read(tmp_path, source=source, info=info).radar.prt_scheme == "dual"
    assert read(tmp_path, source=source, info=info | {"iUnfoldMode": 1}).radar.prt_scheme == "dual"


def test_pulse_flags_leave_out_invalid_pulses_and_show_losses(tmp_path):
    flags = np.ones(60, int)
    flags[[0, 10]], flags[[11, 20]], flags[30] = 0, 3, 13
    numbers = read(tmp_path, pulse={"iFlags": flags}).pulses["sequence"]
    assert numbers.tolist() == [*range(1, 10), *range(11, 20), *range(21, 61)]
    assert len(read(tmp_path, pulse={"iFlags": 0})) == 60


KOUN = {
    "KOUN_RVP.20130520.194601.730.Ascope_DEFAULT.0.H+V.250": (
        (1830, 248, 500), 1369079161_730, (331.430, 3.999, 833.375e-6),
        (0.6416015625 + 0.1702880859375j, -0.882080078125 + 0.801025390625j),
    ),
    "KOUN_RVP.20130520.224139.456.Ascope_DEFAULT.0.H+V.150": (
        (1340, 596, 250), 1369089699_456, (113.483, 4.834, 1000.05e-6),
        (0.09759521484375 - 0.179931640625j, 0.040802001953125 + 0.011180877685546875j),
    ),
}  # fmt: skip


@pytest.mark.skipif("KOUN_RECORDINGS" not in os.environ, reason="KOUN_RECORDINGS names no folder of NSSL's recordings")
@pytest.mark.parametrize("name", KOUN)
def test_public_koun_recordings(name):
    """Against the values that the GenericRadar project reports for these files."""
    shape, time_ms, pointing, samples = KOUN[name]
    blocks = list(PulseFiles([Path(os.environ["KOUN_RECORDINGS"]) / name]))
    first, pulse = blocks[0], blocks[0].pulses[0]
    assert (sum(map(len, blocks)), first.gates.count, first.gates.spacing_m) == shape
    assert pulse["time_ns"] // 10**6 == time_ms
    assert pulse[["azimuth_deg", "elevation_deg", "prt_s"]].tolist() == pytest.approx(pointing, rel=2e-4)
    assert first.iq[0, :, 0] / 10 ** (first.radar.saturation_dbm / 20) == pytest.approx(samples, rel=1e-6)
    if name.endswith(".250"):
        # GenericRadar puts each gate one spacing farther out.
        blocks = PulseFiles(
            [Path(os.environ["KOUN_RECORDINGS"]) / name], configured({"input.first_gate_offset_m": 500})
        )
        sweep = sweeps_of(blocks, RECTANGULAR, {"rays.pulses": 32})[0]
        range_m = sweep.info.gates.range_m
        assert np.nanmax(sweep["DBZH"][0, (range_m >= 10e3) & (range_m <= 13e3)]) == pytest.approx(67.9, abs=0.5)
        assert sweep["VRADH"][0, range_m == 9000] == pytest.approx(12.4, abs=0.5)
