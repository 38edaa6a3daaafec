"""`plot`: which sweeps and names reach the picture, and what its panels show."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from typer.testing import CliRunner

from consumers import quicklook
from consumers.archive.cfradial import read_sweep
from consumers.drawing.panels import FLAGGED, FLAGGED_WITHOUT_ECHO
from pipeline.model.fields import FLAG_MASKS, Flag
from pulsewise.cli.main import app
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import block, turning

ANGLES = ["0.5° elevation", "1.5° elevation", "2.5° elevation"]


def run(*words):
    return CliRunner().invoke(app, words)


@pytest.fixture(autouse=True)
def figures(tmp_path, monkeypatch):
    """The figures that were saved, in a folder with three sweeps as pulses and as sweep files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pulsewise.cli.main.set_up_logging", lambda: None)
    saved, save = [], quicklook.save_figure
    monkeypatch.setattr(quicklook, "save_figure", lambda figure, *rest: (saved.append(figure), save(figure, *rest)))
    blocks = [block(azimuth=turning(0, 9), elevation=0.5 + n, first=180 * n) for n in range(3)]
    iwrf_file(Path("in.iwrf_ts"), *blocks, scan_mode=0)
    assert run("process", "in.iwrf_ts", "--out", "sweeps").exit_code == 0
    return saved


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def angles(figure):
    return [title.split(",")[0] for title in titles(figure)]


def sweep_files():
    return sorted(map(str, Path("sweeps").glob("*.nc")))


@pytest.mark.parametrize(
    ("words", "picture"),
    [(["sweeps"], "sweeps.png"), (["sweeps/*.nc"], "sweeps.png"), (["in.iwrf_ts", "--sweep", "ALL"], "in.png")],
)
def test_a_volume_has_a_panel_for_each_sweep(figures, words, picture):
    assert run("plot", *words).stdout == f"{picture}\n"
    assert angles(figures[0]) == ANGLES
    assert all("DBZH" in title for title in titles(figures[0]))


def test_sweep_files_are_drawn_as_they_are_named(figures):
    run("plot", *sweep_files()[::-1])
    assert angles(figures[0]) == ANGLES[::-1]


def test_a_folder_with_one_file_of_many_sweeps(figures):
    run("process", "in.iwrf_ts", "--out", "odim", "--format", "odim")
    assert run("plot", "odim", "--field", "zdr,attenuated").exit_code == 0
    assert angles(figures[0]) == [angle for angle in ANGLES for _ in range(2)]


@pytest.mark.parametrize(
    ("words", "angle"), [(["in.iwrf_ts"], 0), (["in.iwrf_ts", "--sweep", "2"], 2), (["sweeps", "--sweep", "1"], 1)]
)
def test_one_file_or_one_number_gives_one_sweep(figures, words, angle):
    run("plot", *words, "--field", "DBZH")
    assert titles(figures[0]) == ["DBZH: Reflectivity"]
    assert figures[0].get_suptitle().endswith(ANGLES[angle])


@pytest.mark.parametrize("name", ["in.iwrf_ts", "sweeps"])
def test_flags_go_by_name_in_any_case(figures, name):
    run("plot", name, "--sweep", "0", "--field", "Clutter,NBF_ZDR")
    assert [title.split(":")[0] for title in titles(figures[0])] == ["clutter", "nbf_zdr"]


@pytest.mark.parametrize("name", ["in.iwrf_ts", "sweeps"])
def test_an_unknown_name_lists_the_choices(name):
    error = run("plot", name, "--field", "cluter").exception
    assert error.exit_code == 2
    assert [word for word in ("CLUTER", "DBZH", *FLAG_MASKS) if word not in str(error)] == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--sweep", "3"], "no sweep 3"),
        (["--sweep", "-1"], "whole number"),
        (["--sweep", "1.5"], "whole number"),
        (["--sweep", "every"], "or all"),
        (["--sweep", "all", "--azimuth", "3"], "spectra"),
    ],
)
def test_a_sweep_that_cannot_be_had(words, cause):
    assert cause in str(run("plot", "sweeps", *words).exception)


def test_an_earlier_picture_in_the_folder_is_passed_over():
    for _ in range(2):
        assert run("plot", "sweeps", "--out", "sweeps").exit_code == 0


def test_a_bad_file_is_reported_and_the_others_are_drawn(figures, caplog):
    Path("sweeps/notes.txt").write_text("no radar data")
    assert run("plot", "sweeps").exit_code == 1
    assert "notes.txt" in caplog.text
    assert angles(figures[0]) == ANGLES


def test_a_picture_holds_only_so_many_sweeps(figures, caplog, monkeypatch):
    monkeypatch.setattr("pulsewise.cli.plot.MOST_SWEEPS", 2)
    assert run("plot", "sweeps").exit_code == 0
    assert "only the first 2 sweeps" in caplog.text
    assert angles(figures[0]) == ANGLES[:2]


def test_a_flag_is_drawn_where_it_is_set_even_without_a_value():
    sweep = read_sweep(Path(sweep_files()[0]))
    sweep.flags[:] = Flag.CLUTTER
    sweep.flags[:, 2:] |= np.uint16(Flag.OVERLAID)
    sweep["DBZH"][:] = [30, 30, 30, np.nan]
    (axes,) = quicklook.sweep_figure(sweep, ["overlaid"]).axes
    assert axes.get_title() == "overlaid: 33.3% of the echo"
    image = axes.images[0].get_array()
    north_km = np.linspace(*axes.get_ylim(), len(image))
    for colour, gate in ((FLAGGED, 2), (FLAGGED_WITHOUT_ECHO, 3)):
        rows, _ = np.nonzero(np.isclose(image, to_rgba(colour)).all(axis=2))
        assert north_km[rows].mean() == pytest.approx(sweep.info.gates.range_m[gate] / 1000, rel=0.03)


def test_sweeps_share_their_area_and_may_lack_a_field():
    low, high, _ = (read_sweep(Path(name)) for name in sweep_files())
    high = replace(high, fields={"DBZH": high["DBZH"]})
    high["DBZH"][:, 2:] = np.nan
    first, second = quicklook.volume_figure([low, high], ["zdr"]).axes
    assert second.get_title().endswith("ZDR: not in this sweep")
    assert first.get_ylim() == second.get_ylim()
