import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

from consumers.archive.cfradial import write_sweep
from consumers.calibration_report import Report
from pipeline.calibration.sky import Sky
from pipeline.errors import UsageError
from pipeline.metrics import StageMetrics
from pipeline.model.stage import Counts, chain
from pipeline.scan.scanner import Scanner
from pulsewise.calibration.dwells import SkyDwells
from pulsewise.calibration.files import read_sky
from pulsewise.daemon import calibrating
from tests.support.iwrf_bytes import iwrf_file
from tests.support.processes import wait_until
from tests.support.signals import configured, sweeps_of
from tests.support.sky import SITE, birdbath, sun_sweeps

DASHBOARD = Path(__file__).parents[2] / "deploy/grafana/dashboards/pulsewise.json"
HARSH = {"clutter.filter": "always", "noise.source": "estimate", "integrator.beta": 0.02, "censor.snr_db": 30}


def sky_sweeps(blocks):
    scanner, dwells = Scanner(configured(), Counts()), SkyDwells(configured())
    return dwells.take([event for block in blocks for event in scanner.push(block)] + scanner.flush("stream"))


def sky_of(blocks):
    sky = Sky()
    for sweep in sky_sweeps(blocks):
        sky.add(sweep)
    return sky


@pytest.mark.parametrize(
    "variant",
    [{}, {"turns": 1.5}, {"turns": -1}, {"elevation": 88.6}, {"elevation": 90.4}, {"noise_h_dbm": None}],
    ids=str,
)
def test_a_birdbath_gives_the_offset(variant):
    offset = sky_of(birdbath(0.7, **variant)).zdr_offset()
    assert offset.to_add_db == pytest.approx(-0.7, abs=min(0.03, 4 * offset.sd_db))
    assert offset.sd_db < 0.02


@pytest.mark.parametrize(
    "variant",
    [{"turns": 0.8}, {"snr_db": 12}, {"snr_db": -99}, {"elevation": 80}, {"saturation_dbm": -48.0}],
    ids=str,
)
def test_a_poor_birdbath_gives_none(variant):
    assert sky_of(birdbath(0.7, **variant)).zdr_offset() is None


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"direction": -1, "offsets": (-0.8, 0.6)},
        {"snr_db": 3},
        {"snr_db": 30},
        {"noise_db": (2.0, -1.0)},
        {"noise_h_dbm": None, "noise_v_dbm": None},
        {"zdr_offset_db": -1.0},
        {"spoke_deg": 2.0},
        {"shower": True},
        {"beam_width_deg": 1.6},
        {"latitude_deg": -33.7, "longitude_deg": 151.2, "start_s": 74_900},
        {"latitude_deg": -50.0, "longitude_deg": -160.0, "elevations": (57.2, 57.8, 58.4, 59.0), "volumes": 3},
        {"rhi": True, "elevations": (-1, 0, 1), "start_s": 0, "volumes": 4},
    ],
    ids=str,
)
def test_the_sun_gives_pointing_and_zdr(variant):
    sun = sky_of(sun_sweeps(**variant)).sun()
    offsets_deg = variant.get("offsets", (0.3, -0.2))
    assert (sun.azimuth_offset_deg, sun.elevation_offset_deg) == pytest.approx(offsets_deg, abs=0.04)
    assert sun.zdr_db == pytest.approx(0.5, abs=min(0.15, 4 * sun.zdr_sd_db))


def test_a_spoke_on_the_suns_path_shows_in_the_error():
    sun = sky_of(sun_sweeps(spoke_deg=1.0)).sun()
    assert (sun.azimuth_offset_deg, sun.elevation_offset_deg) == pytest.approx((0.3, -0.2), abs=0.05)
    assert sun.zdr_db == pytest.approx(0.5, abs=3 * sun.zdr_sd_db)


def test_one_channel_gives_pointing_alone():
    sun = sky_of(sun_sweeps(polarization="h")).sun()
    assert (sun.azimuth_offset_deg, sun.zdr_db) == (pytest.approx(0.3, abs=0.03), None)


@pytest.mark.parametrize(
    "variant",
    [
        {"snr_db": -99},
        {"snr_db": -99, "spoke_deg": 0.3},
        {"volumes": 1, "elevations": (6.0,)},
        {"platform": "ship"},
        {"start_s": 3900, "elevations": (0.0, 0.5, 1.0), "volumes": 3},
    ],
    ids=str,
)
def test_no_sun_is_made_up(variant):
    assert sky_of(sun_sweeps(**variant)).sun() is None


def test_sweeps_far_from_the_sun_are_not_integrated_again():
    assert sky_sweeps(sun_sweeps(elevations=(12.0,), volumes=2) + sun_sweeps(start_s=20_000, volumes=1)) == []


def test_the_line_to_paste_allows_for_the_offset_in_force(cli, tmp_path):
    iwrf_file(tmp_path / "up.iwrf_ts", *birdbath(0.7))
    options = ("up.iwrf_ts", "--set", "calibration.zdr_offset_db=-0.5")
    found = json.loads(cli("calibrate", *options, "--json", "--plot", "up.png").stdout)
    assert (found["zdr_offset_db"], found["zdr_setting_db"]) == pytest.approx((-0.2, -0.7), abs=0.03)
    assert found["sun"] is None
    assert (tmp_path / "up.png").stat().st_size > 10_000


def test_our_sweep_files_state_their_offset(tmp_path):
    write_sweep(*sweeps_of(birdbath(0.7, zdr_offset_db=-0.5)), tmp_path / "up.nc")
    text = "\n".join(Report(read_sky([tmp_path], configured(), [])).lines())
    pasted = tomllib.loads(re.search(r"\[calibration\]\n.*", text)[0])
    assert pasted["calibration"]["zdr_offset_db"] == pytest.approx(-0.7, abs=0.03)


def test_two_sites_are_refused(tmp_path):
    for name, site in (("a.nc", SITE), ("b.nc", SITE | {"latitude_deg": 36.0})):
        write_sweep(*sweeps_of(birdbath(0.7, turns=0.1, **site)), tmp_path / name)
    with pytest.raises(UsageError, match="one radar at a time"):
        read_sky([tmp_path], configured(), [])


def test_files_that_cannot_be_read_give_no_report(tmp_path):
    (tmp_path / "notes.txt").write_text("no radar here")
    errors = []
    assert read_sky([tmp_path / "notes.txt", tmp_path / "absent"], configured(), errors) is None
    assert len(errors) == 2


def test_a_real_birdbath(shared):
    """Read with netCDF4, the median ZDR of its snow is 2.63 to 2.75 dB from 1.2 to 6.8 km."""
    offset = read_sky(shared.glob("awkward/sgpxsaprcfrvpt*"), configured(), []).zdr_offset()
    assert offset.to_add_db == pytest.approx(-2.69, abs=0.03)


def test_every_picture_can_be_drawn(tmp_path):
    for name, blocks in (("none", []), ("both", birdbath(0.7) + sun_sweeps(spoke_deg=1.0))):
        Report(sky_of(blocks)).draw(tmp_path / f"{name}.png", "png")


def test_the_daemons_figures_do_not_depend_on_its_processing():
    blocks = birdbath(0.7) + sun_sweeps()
    stage, metrics = calibrating.CalibratingStage(configured(HARSH)), StageMetrics("integrate")
    list(chain(blocks, stage))
    metrics.set_from(stage.readings)
    exported = {sample.name: sample.value for family in metrics.snapshot()[0].families() for sample in family.samples}
    sky = sky_of(blocks)
    assert exported["pulsewise_birdbath_zdr_offset_db"] == pytest.approx(sky.zdr_offset().to_add_db, abs=0.005)
    assert exported["pulsewise_sun_azimuth_offset_degrees"] == pytest.approx(sky.sun().azimuth_offset_deg)
    assert exported["pulsewise_sun_zdr_db"] == pytest.approx(sky.sun().zdr_db)
    assert set(re.findall(r"pulsewise_(?:sun|birdbath)_\w+", DASHBOARD.read_text())) <= exported.keys()


def test_the_daemon_forgets_old_hits_so_that_a_drift_shows():
    stage = calibrating.CalibratingStage(configured())
    later = sun_sweeps((-0.1, 0.1), start_s=1950 + 2 * 86_400)
    list(chain(sun_sweeps() + [replace(block, stream=1) for block in later], stage))
    assert stage.readings["sun_azimuth_offset_degrees"] == pytest.approx(-0.1, abs=0.03)
    assert stage.readings["sun_hits"] < 50


def test_a_running_daemon_serves_the_offset(cli, tmp_path):
    iwrf_file(tmp_path / "up.iwrf_ts", *birdbath(0.7))
    cli.daemon()
    assert not [sample for sample in cli.samples() if "birdbath" in sample.name]
    cli("replay", "up.iwrf_ts", "--speed", "max")
    wait_until(lambda: cli.metric("birdbath_zdr_offset_db"))
    assert cli.metric("birdbath_zdr_offset_db") == pytest.approx(-0.7, abs=0.05)
