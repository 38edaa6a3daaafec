"""Array files through the commands, and the real echoes of the DX50 cube."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest

import pulsewise
from consumers.archive.cfradial import read_sweep
from pipeline.model.fields import FLAG_MASKS
from pipeline.settings.load import load_settings
from producers.files import PulseFiles
from pulsewise.campaign import pulses as campaign
from pulsewise.campaign.journal import FILE_LOCK, Journal
from pulsewise.campaign.pools import open_pool
from pulsewise.campaign.tally import Tally
from pulsewise.planning import pose
from pulsewise.survey import describe_file, sweeps_in
from tests.support.array_files import START_S, cube, plain, write_hdf5, write_npz, write_v5, write_v73
from tests.support.signals import assert_same_sweeps, configured, sweeps_of

RECTANGULAR = "integrator.window=rectangular"


@pytest.fixture(scope="module")
def dx50(shared):
    settings = load_settings(shared / "arrays/dx50.toml", [RECTANGULAR])
    ((_, sweep),) = sweeps_in(shared / "arrays/dx50_cube.mat", settings, [])
    return sweep, np.load(shared / "arrays/dx50_expected.npz")


def written(folder):
    return [read_sweep(path) for path in sorted(folder.glob("*.nc"))]


def test_the_cube_meets_the_radar_s_own_reflectivity(dx50):
    sweep, radar = dx50
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], radar["azimuth"], atol=0.02)
    np.testing.assert_allclose(sweep.info.gates.range_m, radar["range_m"], atol=1)
    errors_db = np.nanmedian((sweep["DBZH"] - radar["DBZH"])[:, [1, 2, 10, 11]], axis=0)
    np.testing.assert_allclose(errors_db, [-0.06, 0.34, 0.65, 0.05], atol=0.3)


def test_the_cube_s_clutter_is_flagged_and_its_cloud_is_not(dx50):
    sweep, radar = dx50
    flagged, cloud = sweep.flags & FLAG_MASKS["clutter"] > 0, np.isfinite(radar["cloud_velocity"])
    assert flagged[radar["clutter"]].mean() > 0.9 and flagged[cloud].mean() < 0.1
    assert np.nanmedian(np.abs(sweep["VRADH"] - radar["cloud_velocity"])[cloud]) < 0.3


@pytest.mark.slow
def test_run_writes_what_process_does(cli, shared, tmp_path):
    path, options = shared / "arrays/dx50_cube.mat", ("--config", shared / "arrays/dx50.toml", "--set", RECTANGULAR)
    cli("process", path, "--out", "offline", *options)
    cli("run", "--source", path, "--out", "live", *options)
    assert [len(sweep.rays) for sweep in written(tmp_path / "live")] == [79]
    assert_same_sweeps(written(tmp_path / "live"), written(tmp_path / "offline"), packed=True)


def test_info_and_design_follow_the_settings(tmp_path):
    path = write_v73(tmp_path / "f", cube(rays=12, pri=None, prf=2000.0))
    settings = configured({"arrays.prt": "prf Hz", "radar.beam_width_deg": 1, "radar.pulse_width_s": 1e-6})
    lines = dict(describe_file(path, settings, []))
    assert (lines["format"], lines["radar"]) == ("MATLAB v7.3 pulses", "PX-1000")
    assert lines["sweep 0"] == "ppi at 2.6°, PRT 0.5 ms, 5 gates of 60 m from 30 m, 12 rays of 16 pulses"
    problem, _ = pose(str(path), settings, {})
    assert (problem.prt_s, problem.rate_deg_s) == pytest.approx((5e-4, 0.5 / 16 / 5e-4), rel=0.1)


def test_a_file_gives_the_moments_of_its_arrays(tmp_path):
    variables = plain() | {"phase_deg": np.arange(40.0) ** 2}
    settings = {"radar.wavelength_m": 0.1, "calibration.noise_h_dbm": 0, "calibration.noise_v_dbm": 0}
    found = pulsewise.process(write_npz(tmp_path / "f", variables), settings=settings)["sweep_0"]
    right = pulsewise.process(pulsewise.pulse_block(**variables, radar=pulsewise.Radar()), settings=settings)["sweep_0"]
    for name in ("VRADH", "ZDR", "PHIDP", "azimuth"):
        np.testing.assert_allclose(found[name], right[name], atol=1e-3)


def campaign_of(folder, out):
    settings = configured({"archive.packing": "float32"})  # the files are compared with sweeps in memory
    out.mkdir()
    with open_pool(1, None) as pool:
        campaign.process(PulseFiles([folder], settings).segments, settings, Tally(pool, Journal(out, settings), out))


def test_a_campaign_equals_one_pass_and_waits_for_the_file_lock(tmp_path):
    (tmp_path / "in").mkdir()
    for n, (write, elevation) in enumerate([(write_v5, 1.0), (write_v73, 2.0), (write_npz, 1.0), (write_hdf5, 2.0)]):
        write(tmp_path / f"in/{9 - n}", cube(el=elevation, scan_time=719_529 + (START_S + 20 * n) / 86_400))
    campaign_of(tmp_path / "in", tmp_path / "out")
    right = sweeps_of(PulseFiles([tmp_path / "in"]), base={})
    assert [(sweep.info.fixed_angle_deg, len(sweep.rays)) for sweep in right] == [(1, 6), (2, 6)] * 2
    assert_same_sweeps(written(tmp_path / "out"), right, tolerance=0.02)

    reading = threading.Thread(target=lambda: list(PulseFiles([tmp_path / "in/6"])))
    with FILE_LOCK:
        reading.start()
        reading.join(0.2)
        assert reading.is_alive()
    reading.join()


@pytest.mark.parametrize("command", [("design",), ("process", "--out", "out", "--workers", 2)])
def test_our_line_breaks_are_printed_and_the_user_s_are_not(cli, tmp_path, command):
    write_npz(tmp_path / "a\nb", {"x\nerror: \x1b[2J": np.ones((3, 4), "i2")})
    assert cli(*command, "a\nb", code=1).stderr.replace(f"{tmp_path}/", "").splitlines()[:3] == [
        r"error: a\nb: cannot tell which variables hold the pulses. It has",
        r"  x\nerror: \x1b[2J   int16  (3, 4)",
        "Describe it in a settings file, or with --set:",
    ]
    assert not written(tmp_path / "out")


def test_other_pulse_files_load_no_array_library():
    code = "import json, sys, producers.files; print(json.dumps(list(sys.modules)))"
    modules = json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    assert not {"h5py", "netCDF4", "scipy.io", "producers.formats.arrays.reader"} & set(modules)
