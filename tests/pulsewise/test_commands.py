import re
import tomllib

import matplotlib.image
import numpy as np
import pytest

from consumers.archive.cfradial import read_sweep
from pipeline.model.fields import Flag
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import block, turning


@pytest.mark.slow
def test_demo_shows_flagged_wedges_behind_the_cores(cli, tmp_path):
    result = cli("demo", "--out", "d")
    files = sorted((tmp_path / "d").glob("cfrad.*.nc"))
    assert len(files) >= 3
    assert "60,000 pulses, 0 lost" in result.stdout
    predicted, observed = map(float, re.search(r"predicted (\S+), observed (\S+)", result.stdout).groups())
    assert predicted == pytest.approx(observed, rel=0.25)
    sweep = read_sweep(files[1])
    flagged = sweep.flags & Flag.NBF_RHOHV > 0
    behind_core = np.maximum.accumulate(np.nan_to_num(sweep["DBZH"]), axis=1) > 45
    assert flagged.mean() > 0.01
    assert behind_core[flagged].mean() > 0.95
    assert matplotlib.image.imread(tmp_path / "d/demo.png").std() > 0.1


@pytest.mark.parametrize("scan", [{"azimuth": turning(0, 9)}, {"elevation": turning(0, 9)}, {"azimuth": np.zeros(180)}])
def test_process_info_and_plot(cli, tmp_path, scan):
    iwrf_file(tmp_path / "in", block(**scan), scan_mode=0)
    (name,) = cli("process", "in", "--out", "out").stdout.split()
    assert "4 gates of 250 m" in cli("info", name).stdout
    cli("plot", name, "--out", "p.png", "--field", "dbzh,QFLAGS", "--view", -1, 3, 0, 3)
    assert matplotlib.image.imread(tmp_path / "p.png").std() > 0.1


def test_info_and_plot_take_pulses(cli, tmp_path):
    iwrf_file(tmp_path / "in.iwrf_ts", block(azimuth=turning(0, 9)))
    assert "9 rays of 20 pulses" in cli("info", "in.iwrf_ts").stdout
    assert cli("plot", "in.iwrf_ts", "--field", "DBZH").stdout == "in.png\n"


def test_config_prints_toml(cli):
    printed = tomllib.loads(cli("config", "--set", "integrator.beta=0.125").stdout)
    assert printed["integrator"]["beta"] == 0.125
    assert printed["transport"]["rays"] == cli.addresses["transport.rays"]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["config", "--set", "rays.widht_deg=1"], 2, "rays.width_deg"),
        (["replay", "x", "--speed", "fast"], 2, "positive number"),
        (["simulate", "--radar", "k-band"], 2, "s-band"),
        (["stage", "archive"], 2, "--out"),
        (["replay", "no\nsuch"], 1, "No such file"),
        (["info", "absent"], 1, "No such file"),
        (["process", "absent", "--out", "/proc/x"], 1, "cannot write"),
    ],
)
def test_an_expected_error_is_one_line(cli, arguments, code, words):
    (line,) = cli(*arguments, code=code).stderr.splitlines()
    assert words in line
