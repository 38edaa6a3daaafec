"""Commands as people type them."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from pipeline.errors import UsageError
from pulsewise.cli.main import app
from pulsewise.cli.pictures import picture_target, store_picture
from pulsewise.cli.typed import parse_source, parse_speed, with_plain_dashes
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import block, turning

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
PULSES = block(np.full((100, 2, 8), 0.01, complex), azimuth=turning(0, 5))


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pulsewise.cli.main.set_up_logging", lambda: None)
    return tmp_path / "home"


def run(*words):
    return CliRunner().invoke(app, words)


def test_a_tilde_is_the_home_folder(home):
    iwrf_file(home / "in.iwrf_ts", PULSES)
    (home / "site.toml").write_text('[radar]\nname = "Home"\n')
    assert "Home" in run("info", "~/in.iwrf_ts", "--config=~/site.toml").stdout
    assert run("keys", "~/keys").exit_code == 0
    assert any((home / "keys").iterdir())
    assert not Path("~").exists()


def test_numbers_and_words_in_options():
    typed = run("Design", "S-Band", "--Accuracy-dB", "3/4", "--snr-db", "−2,5", "--json")
    assert typed.stdout == run("design", "s-band", "--accuracy-db", "0.75", "--snr-db", "-2.5", "--json").stdout != ""
    assert "from 0.1 to 500" in run("design", "--rate", "501").output
    assert "write 1.500 or 1500" in run("design", "--gate-m", "1,500").output
    assert [parse_speed(text) for text in ("MAX", "1/2", "0,5", "2x")] == [np.inf, 0.5, 0.5, 2]
    assert [parse_source(text) for text in ("Simulate", "IWRF://Host:1", "A.x")] == ["simulate", "iwrf://Host:1", "A.x"]
    assert with_plain_dashes(["–out", "—set", "−5", "-h"]) == ["--out", "--set", "−5", "-h"]
    with pytest.raises(UsageError, match="65535"):
        parse_source("iwrf://host:65536")


@pytest.mark.parametrize(("name", "start"), [("a.JPEG", b"\xff\xd8"), ("a.Tif", b"II*"), ("home", b"\x89PNG")])
def test_a_picture_has_the_format_of_its_name(name, start):
    from matplotlib.figure import Figure

    target = picture_target(Path(name), "default.png")
    stored = store_picture(target, lambda path, kind: Figure(figsize=(1, 1)).savefig(path, format=kind))
    assert stored.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("target", "cause"), [("a.bmp", "cannot draw"), ("file/a.png", "not a directory"), ("a" * 250 + ".png", "255")]
)
@pytest.mark.parametrize("words", [("plot", "--out"), ("calibrate", "--plot"), ("design", "--plot")])
def test_a_picture_is_refused_before_the_input_is_read(words, target, cause):
    Path("file").touch()
    assert cause in str(run(words[0], "missing", words[1], target).exception)


def test_an_unknown_field_is_refused_before_pulses_are_processed(tmp_path):
    iwrf_file(tmp_path / "in.iwrf_ts", PULSES)
    assert "pulses give no field DBX" in str(run("plot", "in.iwrf_ts", "--field", "zdr, dbx").exception)


@pytest.mark.slow
@pytest.mark.parametrize("locale", [ASCII_LOCALE, {"PYTHONIOENCODING": "ascii"}])
def test_an_ascii_locale(cli, tmp_path, locale):
    cli.environment |= locale
    assert "N_R" in cli("design", "--help").stdout
    assert tomllib.loads(cli("config", "--set", "radar.name=Ängelholm").stdout)["radar"]["name"] == "Ängelholm"
    cli("process", iwrf_file(tmp_path / "in.iwrf_ts", PULSES), "--out", "o", "--set", "radar.name=Ängelholm")
    assert any(tmp_path.glob("o/*Ängelholm*.nc"))


@pytest.mark.parametrize("own", ["pipeline.py", "consumers/__init__.py"])
def test_a_users_own_module_does_not_hide_ours(monkeypatch, own):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("STEPS = []\n")
    name = Path(own).parts[0].removesuffix(".py")

    def python(code):
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)

    assert python("import pulsewise, pipeline.errors, consumers.archive").returncode == 0
    for code in (f"import {name}, pulsewise", f"import pulsewise, {name}; {name}.STEPS"):
        assert "rename it" in python(code).stderr.splitlines()[-1]
