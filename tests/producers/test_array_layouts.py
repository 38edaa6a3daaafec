from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from pipeline.errors import UsageError
from pipeline.model.pulses import Marker, Scan
from pipeline.settings.load import load_settings, to_toml
from producers import pacing
from producers.files import PulseFiles
from producers.formats.arrays import reader
from pulsewise.survey import scan_events
from tests.support.array_files import (
    START,
    START_S,
    counts,
    cube,
    described,
    plain,
    read,
    refusal,
    write_hdf5,
    write_netcdf,
    write_npz,
    write_v5,
)
from tests.support.signals import assert_same_sweeps, configured, sweeps_of

N = np.arange(40)
TIMES_NS = START_S * 10**9 + N * 10**6
CALIBRATED = {"calibration.noise_h_dbm": 0, "calibration.noise_v_dbm": 0, "calibration.base_dbz_1km": -40}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_BYTES", 1000)


@pytest.mark.parametrize("in_attribute", [True, False])
@pytest.mark.parametrize(
    ("key", "values", "unit", "field", "right"),
    [
        ("azimuth", np.radians(N), "radians", "azimuth_deg", N),
        ("elevation", N / 4, "Degrees", "elevation_deg", N / 4),
        ("phase", np.radians(N), "rad", "phase_deg", N),
        ("prt", 1000, "Hertz", "prt_s", 1e-3),
        ("prt", 2.0, "kHz", "prt_s", 5e-4),
        ("prt", 800, "microseconds", "prt_s", 8e-4),
        ("prt", 800, "µs", "prt_s", 8e-4),
        ("prt", np.full(40, 2), "ms", "prt_s", 2e-3),
        ("time", TIMES_NS + 1, "ns", "time_ns", TIMES_NS + 1),
        ("time", TIMES_NS // 10**6, "ms", "time_ns", TIMES_NS),
        ("time", TIMES_NS / 1e9, "seconds", "time_ns", TIMES_NS),
        ("time", 719_529 + START_S / 86_400, "datenum", "time_ns", TIMES_NS),
        ("time", np.float32(N / 1000), f"seconds since {START}", "time_ns", TIMES_NS),
        ("time", N, "milliseconds since 2024-05-01 14:00:00 +02:00", "time_ns", TIMES_NS),
        ("time", N, "ms since 2024-05-01T06:30:00.000-0530", "time_ns", TIMES_NS),
        ("time", 12, "hours since 2024-5-1 0:00:00 0:00", "time_ns", TIMES_NS),
        ("time", 0.5, "days since 2024-05-01 UTC", "time_ns", TIMES_NS),
    ],
)
def test_units(tmp_path, in_attribute, key, values, unit, field, right):
    attributes = {"my value": {"units": unit if in_attribute else "furlongs"}}
    path = write_hdf5(tmp_path / "f", plain() | {"my value": values}, attributes)
    _, pulses, _ = read(path, **{key: "my value" if in_attribute else f"my value {unit}"})
    np.testing.assert_array_equal(pulses[field], np.broadcast_to(right, 40).astype(pulses[field].dtype))


def test_numbers_and_dates_in_a_settings_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[arrays]\ntime = 2024-05-01T14:00:00+02:00\nelevation = 3\nprt = "500 Hz"\ngate_spacing = "0.15 km"\n'
        'axes = ["pulse", "gate"]\n'
    )
    settings = load_settings(tmp_path / "s.toml")
    block = next(iter(PulseFiles([write_npz(tmp_path / "f", plain() | {"time_s": 0})], settings)))
    assert block.pulses["time_ns"][:2].tolist() == [START_S * 10**9, START_S * 10**9 + 2_000_000]
    assert (block.pulses["elevation_deg"][0], block.gates.spacing_m) == (3, 150)
    (tmp_path / "s.toml").write_text(to_toml(settings))
    assert load_settings(tmp_path / "s.toml").arrays == settings.arrays


@pytest.mark.parametrize("time", [np.datetime64(START[:-1]), TIMES_NS.astype("M8[ns]"), START])
def test_a_variable_may_hold_dates(tmp_path, time):
    _, pulses, _ = read(write_npz(tmp_path / "f", plain() | {"time_s": time}))
    np.testing.assert_array_equal(pulses["time_ns"], TIMES_NS)


def test_one_time_is_followed_at_each_pulse_s_own_prt(tmp_path):
    prt_ms = np.resize([2, 3], 40)
    path = write_npz(tmp_path / "f", plain() | {"prt_s": prt_ms / 1000, "sweep": N // 25})
    _, pulses, _ = read(path)
    np.testing.assert_array_equal(np.diff(pulses["time_ns"]), prt_ms[1:] * 10**6)
    np.testing.assert_array_equal(pulses["sweep"], N // 25)
    times_ns = [b.pulses["time_ns"] for b in PulseFiles([path], configured({"radar.prt_interval": "next"}))]
    np.testing.assert_array_equal(np.diff(np.concatenate(times_ns)), prt_ms[:-1] * 10**6)


def test_a_pulse_without_a_time_is_counted(tmp_path):
    path = write_npz(tmp_path / "f", plain() | {"time_s": np.where(N % 20 == 0, np.nan, TIMES_NS / 1e9)})
    tally = Counter()
    list(scan_events(PulseFiles([path]), configured(), tally))
    assert (tally["pulses",], tally["pulses_lost", "invalid"], tally["pulses_lost", "gap"]) == (38, 2, 0)


def test_rows_are_marked_and_timed(tmp_path):
    starts_s = START_S + np.arange(6) / 10
    path = write_v5(tmp_path / "f", cube(t=starts_s[:, None], pri=np.resize([1e-3, 2e-3], 6)))
    _, pulses, _ = read(path, time="t")
    rows = pulses.reshape(6, 16)
    right_ms = 100 * np.arange(6)[:, None] + np.outer(np.resize([1, 2], 6), np.arange(16))
    np.testing.assert_array_equal(rows["time_ns"], START_S * 10**9 + right_ms * 10**6)
    markers = np.zeros((6, 16), int)
    markers[:, 0], markers[:, -1] = Marker.RAY_START, Marker.RAY_END
    markers[0, 0] |= Marker.SWEEP_START
    markers[-1, -1] |= Marker.SWEEP_END
    np.testing.assert_array_equal(rows["markers"], markers)


def test_a_paced_block_ends_with_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_BYTES", 2**20)
    files = PulseFiles([write_v5(tmp_path / "f", cube(az_set=np.full(6, 10.0)))])
    assert [len(block) for block in pacing.paced(files, 1e6, 1, 1)] == [16] * 6


@pytest.mark.parametrize(
    ("azimuth", "elevation", "scan"),
    [
        ([359, 359.5, 0, 0.5, np.nan, 1.5], 2.0, Scan.PPI),
        (10 - np.arange(6) / 10, 55.0, Scan.PPI),
        (10.0, np.arange(6.0), Scan.RHI),
        (10.0, 90.0, Scan.STILL),
        ([0, 1, 2, 2, 2, 2], [1, 1, 1, 2, 3, 4], Scan.UNKNOWN),
        ([10, 10.1, 10, 10.1, 10, 10.1], 2.0, Scan.UNKNOWN),
    ],
)
def test_the_scan_is_stated_only_when_it_is_plain(tmp_path, azimuth, elevation, scan):
    assert set(read(write_npz(tmp_path / "f", cube(az_set=azimuth, el=elevation)))[1]["scan"]) == {scan}


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({"prt_s": None, "time_s": None}, {}, "arrays.time, arrays.prt"),
        ({"first_gate_m": None}, {}, "arrays.range"),
        ({}, {"v": "vv"}, "arrays.v is 'vv'"),
        ({}, {"sweep": "number"}, "arrays.sweep is 'number'"),
        ({"azimuth_deg": np.ones(39)}, {}, "azimuth_deg (arrays.azimuth) has length 39"),
        ({"azimuth_deg": np.ones((4, 10))}, {}, "the shape (4, 10)"),
        ({}, {"axes": "gate,pulse"}, "each of the 5 pulses"),
        ({}, {"axes": "pulse,gate,ray"}, "arrays.axes is pulse,gate,ray"),
        ({"v": counts(40, 4)}, {}, "v (arrays.v) has the shape (40, 4)"),
        ({"h": np.ones((40, 5))}, {}, "must be complex"),
        ({}, {"h_i": "h", "h_q": "v"}, "must be real"),
        ({}, {"h_i": "h"}, "arrays.h_q"),
        ({}, {"range": "r", "first_gate": 0}, "not both"),
        ({"h": np.ones((40, 5, 3)), "v": None}, {"axes": "pulse,gate,iq"}, "iq must have length 2"),
        ({"h": counts(40, 5, 3)}, {"axes": "pulse,gate,channel"}, "channel must have length 1 or 2"),
        ({"h": counts(0, 5), "v": None}, {}, "is empty"),
        ({"r": [1, 2, 3, 4.2, 5]}, {"range": "r km"}, "r (arrays.range) is not evenly spaced"),
        ({"r": [1, 2, 3]}, {"range": "r"}, "each of the 5 gates"),
        ({"gate_spacing_m": 0}, {}, "arrays.gate_spacing"),
        ({}, {"azimuth": "azimuth_deg mil"}, "the unit 'mil'"),
        ({}, {"time": "time_s s since launch"}, "the unit 's since launch'"),
        ({}, {"time": "2024-13-01"}, "write a date as"),
        ({"time_s": START_S * 1000}, {}, "not between 1970 and 2191"),
        ({"prt_s": 1000}, {}, "1000 s, which no radar has"),
        ({"elevation_deg": np.nan}, {}, "elevation_deg (arrays.elevation) is not a number"),
        ({"sweep": N / 3}, {}, "whole numbers"),
    ],
)
def test_nothing_is_invented(tmp_path, changes, keys, words):
    variables = {name: value for name, value in (plain() | changes).items() if value is not None}
    assert words in refusal(write_npz(tmp_path / "f", variables), **keys)


@pytest.mark.parametrize("axes", ["pulse", "pulse,gate,gate", "pulse,gate,beam"])
def test_wrong_axes_are_a_wrong_setting(axes):
    with pytest.raises(UsageError, match=r"arrays\.axes"):
        described(axes=axes)


def test_a_file_that_is_not_understood_is_listed(tmp_path):
    samples = np.ones((30, 64), "i2")
    path = write_netcdf(tmp_path / "f", {"I_h": samples, "Q_h": samples, "az": np.ones(64, "f4")})
    assert refusal(path).splitlines()[:4] == [
        "cannot tell which variables hold the pulses. It has",
        "  I_h, Q_h   int16    (30, 64)",
        "  az         float32  (64)",
        "Describe it in a settings file, or with --set:",
    ]


def test_a_sweep_cut_across_files_of_several_kinds_is_one_sweep(tmp_path):
    whole = plain(100)
    (tmp_path / "parts").mkdir()
    for name, write, start, stop in (("c", write_npz, 0, 33), ("a", write_v5, 33, 34), ("b", write_hdf5, 34, 100)):
        samples = {channel: whole[channel][start:stop] for channel in "hv"}
        write(tmp_path / "parts" / name, plain(stop - start, first=start) | samples)
    right = sweeps_of(PulseFiles([write_npz(tmp_path / "whole", whole)]), CALIBRATED)
    assert [len(sweep.rays) for sweep in right] == [10]
    assert_same_sweeps(sweeps_of(PulseFiles([tmp_path / "parts"]), CALIBRATED), right)


@pytest.mark.parametrize("later_s", [0, 0.01, 1, 20])
def test_no_file_is_dropped_as_a_repeat_of_another(tmp_path, later_s):
    write_npz(tmp_path / "a", plain())
    write_npz(tmp_path / "b", plain() | {"time_s": START_S + later_s})
    tally = Counter()
    list(scan_events(PulseFiles([tmp_path]), configured(), tally))
    assert (tally["pulses",], tally["pulses_skipped", "repeated"], tally["pulses_lost", "gap"]) == (80, 0, 0)


@pytest.mark.parametrize("cuts", [(0, 3, 6), range(7), (0, 1, 5, 6)])
def test_rows_cut_across_files_are_the_rays_of_one_sweep(tmp_path, cuts):
    samples, azimuth = counts(6, 16, 5), 10 + np.arange(6) / 2
    for start, stop in pairwise(cuts):
        rows = {"h": samples[start:stop], "v": samples[start:stop], "azimuth_deg": azimuth[start:stop]}
        write_npz(tmp_path / f"{start}", plain(first=16 * start) | rows)
    (sweep,) = sweeps_of(PulseFiles([tmp_path], described(axes="ray,pulse,gate")), CALIBRATED)
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], azimuth, atol=1e-4)


@pytest.mark.parametrize("base", [{}, {"clutter.filter": "off", "noise.source": "calibration"}])
def test_a_missing_sample_spoils_no_other_gate_and_no_later_ray(tmp_path, base):
    variables = plain(400, 20) | {"azimuth_deg": (np.arange(400) + 0.5) / 40}
    (right,) = sweeps_of(PulseFiles([write_npz(tmp_path / "a", variables)]), CALIBRATED, base=base)
    variables["h"][50, 2] = np.nan
    (found,) = sweeps_of(PulseFiles([write_npz(tmp_path / "b", variables)]), CALIBRATED, base=base)
    np.testing.assert_allclose(np.delete(found["DBZH"], 2, axis=1), np.delete(right["DBZH"], 2, axis=1), atol=0.1)
    np.testing.assert_allclose(found["DBZH"][4:, 2], right["DBZH"][4:, 2], atol=0.5)
