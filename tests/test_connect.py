"""The commands of the README and of "Connect your radar" run as printed, and the page's quotations are true."""

import ast
import re
import threading
from collections.abc import Callable
from pathlib import Path

import pytest

from pipeline.scan.findings import WORDS
from pipeline.settings.load import to_toml
from pipeline.settings.schema import Settings
from tests.support.iwrf_server import serving
from tests.support.manual import ROOT, Block, blocks_of, run_page
from tests.support.processes import free_ports

PAGE = ROOT / "docs" / "connect.md"


def run_beside_a_radar(page: Path, folder: Path, only: Callable[[str], bool] = lambda code: True) -> list[Block]:
    """The radar is a loopback server that plays the page's own recording. The daemon runs until it writes a sweep."""
    (port,), done = free_ports(1), threading.Event()
    script = [lambda: next(folder.glob("*.iwrf_ts")).read_bytes(), lambda: done.wait(90)]
    with serving(port, script):
        try:
            return run_page(
                page,
                folder,
                only=only,
                stand_ins={"iwrf://radar:12000": f"iwrf://127.0.0.1:{port}"},
                stop_when={"pulsewise run": lambda _: any(folder.glob("live/cfrad.*.nc"))},
            )
        finally:
            done.set()


@pytest.mark.slow
def test_the_readme_runs_as_printed(tmp_path: Path) -> None:
    run_beside_a_radar(ROOT / "README.md", tmp_path, only=lambda code: code.startswith("pulsewise "))
    for made in ("sweeps/*.nc", "first.png", "assessed/*.nc", "live/*.nc"):
        assert any(tmp_path.glob(made)), made


@pytest.mark.slow
def test_the_page_runs_as_printed(tmp_path: Path) -> None:
    blocks = run_beside_a_radar(PAGE, tmp_path)
    assert not [block.output for block in blocks if re.search("warning:|not stated", block.output)]
    for made in ("trial/*_MINE_*.nc", "first.png", "live/*_MINE_*.nc"):
        assert any(tmp_path.glob(made)), made

    (signs,) = [block for block in blocks if block.language == "python"]
    (shown,) = [block.code for block in blocks_of(PAGE) if block.language == "text"]
    assert medians(signs.output) == pytest.approx(medians(shown), abs=0.25)


@pytest.mark.slow
def test_each_switch_turns_the_signs_that_the_page_says(tmp_path: Path) -> None:
    run_page(PAGE, tmp_path, only=lambda code: code.startswith("pulsewise simulate"))
    turns = {"swap_channels": {"ZDR", "KDP"}, "flip_phidp": {"KDP"}, "flip_velocity": {"VRADH"}}
    right = {"VRADH": -1, "KDP": 1, "ZDR": 1}
    for switch, turned in turns.items():
        assert f"`{switch} = true`" in PAGE.read_text()
        (tmp_path / "site.toml").write_text(f"[input]\n{switch} = true\n")
        (signs,) = run_page(PAGE, tmp_path, only=lambda code: code.startswith("import pulsewise"))
        assert {name for name, value in medians(signs.output).items() if value * right[name] < 0} == turned


def medians(printed: str) -> dict[str, float]:
    return {name: float(value) for name, value in map(str.split, printed.splitlines())}


def quotations() -> list[list[str]]:
    """Each message in the first column of the tables of warnings, as its fixed parts."""
    cells = re.findall(r"^\| (`.*?) \|", PAGE.read_text().partition("\n## Warnings\n")[2], re.MULTILINE)
    quoted = [text for cell in cells for text in re.findall("`(.*?)`", cell)]
    return [[part.strip() for part in text.split("…") if part.strip()] for text in quoted]


def texts_in_the_source() -> list[str]:
    """Every string that is not a docstring, with those that span lines joined."""
    texts = []
    for package in ("pipeline", "producers", "consumers", "pulsewise"):
        for file in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.JoinedStr):
                    texts.append("…".join(str(part.value) for part in node.values if isinstance(part, ast.Constant)))
                elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                    texts.append(node.value)
    return texts


def says(text: str, parts: list[str]) -> bool:
    return re.search(".*".join(map(re.escape, parts)), text) is not None


def test_the_quoted_warnings_occur_in_the_source() -> None:
    texts, quoted = texts_in_the_source(), quotations()
    assert len(quoted) > 30
    assert [parts for parts in quoted if not any(parts[0] in text and says(text, parts) for text in texts)] == []


def test_every_warning_about_antenna_and_clock_is_quoted() -> None:
    assert [words for words in WORDS.values() if not any(says(words, parts) for parts in quotations())] == []


def test_the_settings_that_the_page_names_exist() -> None:
    sections = dict(re.findall(r"^\[(\w+)\]\n(.*?)(?=^\[|\Z)", to_toml(Settings()), re.MULTILINE | re.DOTALL))
    named = re.findall(rf"`({'|'.join(sections)})\.(\w+)`", PAGE.read_text())
    assert named
    assert [(section, key) for section, key in named if not re.search(rf"\b{key} =", sections[section])] == []
