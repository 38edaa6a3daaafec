import json

import netCDF4
import numpy as np
import pyart
import pytest
import xradar

import pulsewise
from consumers.archive.cfradial import read_sweep, sweep_mode
from consumers.archive.stage import Archive
from consumers.datatree import to_datatree
from consumers.quicklook import save_quicklook
from pipeline import __version__
from pipeline.model.radar import Radar
from tests.support.signals import RADAR, START_NS, block, configured, sweeps_of, turning, white

SITED = RADAR.model_copy(update={"latitude_deg": 47.0, "longitude_deg": 8.0, "altitude_m": 500.0})
SCANS = {
    "sector": {"azimuth": turning(10, 20)},
    "rhi": {"elevation": turning(0, 10)},
    "pointing": {"azimuth": np.zeros(200)},
}


def make_sweep(mode="sector", radar=SITED, seed=0):
    iq = white(np.random.default_rng(seed), 200, 2, 30)
    iq[:, :, 20:] *= 1e-6
    return sweeps_of([block(iq, radar=radar, **SCANS[mode])])[0]


def archived(folder, *sweeps):
    """As float32, since these tests are about exact values; test_packing.py has those of int16."""
    paths = []
    archive = Archive(folder, configured({"archive.packing": "float32"}).archive, paths.append)
    for sweep in sweeps:
        archive.push(sweep)
    return paths


@pytest.mark.parametrize("mode", SCANS)
def test_opens_in_xradar_and_pyart(tmp_path, mode):
    sweep = make_sweep(mode)
    (path,) = archived(tmp_path, sweep)
    assert path.name.startswith("cfrad.20231114_221320.000_TEST_")
    tree, radar = xradar.io.open_cfradial1_datatree(path), pyart.io.read_cfradial(str(path))
    assert str(tree["sweep_0"]["sweep_mode"].values) == mode
    assert (float(tree["latitude"]), radar.latitude["data"][0]) == (47, 47)
    assert radar.get_nyquist_vel(0) == pytest.approx(25)
    for name in [*sweep.fields, "QFLAGS"]:
        np.testing.assert_array_equal(tree["sweep_0"][name].values, sweep[name])
        np.testing.assert_array_equal(np.ma.filled(radar.fields[name]["data"].astype(float), np.nan), sweep[name])
    np.testing.assert_allclose(tree["sweep_0"]["time"].values.astype("i8") - sweep.rays["time_ns"], 0, atol=1000)


def test_a_radar_of_which_nothing_is_known_still_opens(tmp_path):
    (path,) = archived(tmp_path, make_sweep(radar=Radar()))
    assert np.isnan(xradar.io.open_cfradial1_datatree(path)["latitude"])
    assert set(pyart.io.read_cfradial(str(path)).fields) == {"PHIDP", "SQIH", "QFLAGS"}


def test_records_flags_settings_and_version_and_reads_back(tmp_path):
    sweep = make_sweep()
    (path,) = archived(tmp_path, sweep)
    with netCDF4.Dataset(path) as file:
        meanings = dict(zip(file["QFLAGS"].flag_meanings.split(), file["QFLAGS"].flag_masks, strict=True))
        assert (meanings["nbf_rhohv"], meanings["missing_pulses"], meanings["interference"]) == (4, 32, 1024)
        assert file.pulsewise_version == __version__
        assert json.loads(file.pulsewise_settings)["quality.rhohv_factor"] == 0.98
    copy = read_sweep(path)
    assert copy.info.model_dump() == sweep.info.model_dump()
    np.testing.assert_equal(copy.fields, sweep.fields)


def test_different_data_never_replace_a_file(tmp_path, caplog):
    first, same, other = archived(tmp_path, make_sweep(), make_sweep(), make_sweep(seed=1))
    assert first == same != other
    assert sorted(tmp_path.iterdir()) == [first, other]
    np.testing.assert_equal(read_sweep(first).fields, make_sweep().fields)
    assert "holds different data" in caplog.text


def test_a_radar_name_stays_text(tmp_path):
    name = "../../up\n$\\frac{$ <b>"
    sweep = make_sweep(radar=SITED.model_copy(update={"name": name}))
    (path,) = archived(tmp_path, sweep)
    assert path.parent == tmp_path
    assert read_sweep(path).info.radar.name == name
    save_quicklook(sweep, tmp_path / "p.png", ["DBZH"])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("scheme", ["staggered", "dual"])
def test_both_periods_are_stated_and_survive_assessment(tmp_path, scheme):
    prts_s = np.resize([1e-3, 1.5e-3] if scheme == "staggered" else np.repeat([1e-3, 1.5e-3], 20), 200)
    times_ns = START_NS + np.rint(np.cumsum(prts_s) * 1e9)
    pulses = block(azimuth=turning(10, 20), prt_s=prts_s, time_ns=times_ns)
    (sweep,) = sweeps_of([pulses], {"radar.prt_scheme": scheme})
    (path,) = archived(tmp_path, sweep)
    for tree in (to_datatree([sweep]), xradar.io.open_cfradial1_datatree(path), pulsewise.assess(path)):
        assert str(tree["sweep_0"]["prt_mode"].values.astype(str)) == scheme
        np.testing.assert_allclose(tree["sweep_0"]["prt"], 1e-3, rtol=1e-5)
        np.testing.assert_allclose(tree["sweep_0"]["prt_ratio"], 2 / 3, rtol=1e-5)
    np.testing.assert_array_equal(read_sweep(path).rays["prt_s"], sweep.rays["prt_s"])


@pytest.mark.parametrize(("platform", "stated", "mobile"), [(None, "fixed", "false"), ("ship", "ship", "true")])
def test_a_moving_platform_is_marked_with_one_warning(tmp_path, caplog, platform, stated, mobile):
    sweep = make_sweep(radar=SITED.model_copy(update={"platform": platform}))
    path, _ = archived(tmp_path, sweep, sweep)
    assert caplog.text.count("motion is not corrected") == (mobile == "true")
    assert pyart.io.read_cfradial(str(path)).metadata["platform_type"] == stated
    for tree in (to_datatree([sweep]), xradar.io.open_cfradial1_datatree(path), pulsewise.assess(path)):
        assert (str(tree["platform_type"].values.astype(str)), tree.attrs["platform_is_mobile"]) == (stated, mobile)


@pytest.mark.parametrize(
    ("elevation", "mode"), [(90, "vertical_pointing"), (89.5, "vertical_pointing"), (85, "sector")]
)
def test_a_turning_birdbath_points_vertically(elevation, mode):
    assert sweep_mode(sweeps_of([block(azimuth=turning(0, 20), elevation=elevation)])[0]) == mode
