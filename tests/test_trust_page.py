"""docs/trust.md against the masks, the flags and the product."""

import ast
import re

import numpy as np
import pytest

from consumers.masks import MASKS
from pipeline.model.fields import FLAG_MASKS, Flag
from tests.support.manual import ROOT, run_page
from validation import rig
from validation.flag_pictures import CASES, FOLDER, Case, draw, sweep_of

PAGE = ROOT / "docs" / "trust.md"
TEXT = PAGE.read_text()
NUMBERS = {use: sum(FLAG_MASKS[name] for name in names) for use, names in MASKS.items()}
LARGEST_PICTURE_BYTES = 60_000


def table():
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", TEXT))
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_table_is_that_of_the_masks():
    *rows, numbers = table()
    flags = {re.search(r"`(\w+)`", row["flag"])[1]: row for row in rows}
    assert {name: int(row["bit"]) for name, row in flags.items()} == FLAG_MASKS
    assert list(MASKS) == ["rain", "winds", "microphysics"]
    for use, left_out in MASKS.items():
        expected = {name: "**out**" if name in left_out else "keep" for name in FLAG_MASKS}
        assert {name: row[use] for name, row in flags.items()} == expected
        assert int(numbers[use]) == NUMBERS[use]


def test_the_example_has_the_same_masks():
    assert ast.literal_eval(re.search(r"(?m)^MASKS = (.*)", TEXT)[1]) == NUMBERS


def test_each_flag_has_a_section_with_a_small_picture():
    sections = dict(re.findall(r"(?ms)^### (\w+)\n(.*?)(?=^#|\Z)", TEXT))
    assert list(sections) == list(CASES) == list(FLAG_MASKS)
    for name, section in sections.items():
        assert f"(flags/{name}.png)" in section
        assert (FOLDER / f"{name}.png").stat().st_size < LARGEST_PICTURE_BYTES


@pytest.mark.slow
def test_the_page_runs_as_printed(tmp_path):
    printed = "".join(block.output for block in run_page(PAGE, tmp_path) if block.language == "python")
    rain, winds, microphysics, with_attenuated = map(int, re.findall(r"(\d+)%", printed))
    assert 0 < microphysics < with_attenuated < winds < rain < 100
    assert (tmp_path / "flags.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("flag", CASES)
def test_each_picture_shows_its_flag(flag, tmp_path):
    sweep = sweep_of(CASES[flag])
    flagged = sweep.flags[np.isfinite(sweep["DBZH"])] & FLAG_MASKS[flag] > 0
    assert 0.002 < flagged.mean() < 0.7
    assert draw(flag, sweep, tmp_path).stat().st_size < LARGEST_PICTURE_BYTES


@pytest.mark.slow
def test_clipping_takes_power_and_spares_velocity():
    clean, clipped = sweep_of(Case((), {})), sweep_of(CASES["saturated"])
    flagged = clipped.flags & Flag.SATURATED > 0
    assert np.nanmax((clean["DBZH"] - clipped["DBZH"])[flagged]) > 15
    assert np.mean(abs(clean["VRADH"] - clipped["VRADH"])[flagged] < 1) > 0.98


@pytest.mark.slow
def test_the_clutter_filter_bends_slow_rain():
    rng, gates = np.random.default_rng(0), 100
    polarimetry = {"rhohv": 0.8, "zdr_db": rng.normal(0, 4, gates), "phidp_deg": rng.uniform(0, 360, gates)}
    ground = rig.rain(55, velocity_m_s=0, width_m_s=0.3, **polarimetry)
    pulses = rig.pulses_of(rig.rain(20, velocity_m_s=2), ground, pulses=1280, gates=gates)
    fields = rig.moments(pulses, {"clutter.filter": "auto"}, skip=3)
    assert rig.mean_db(fields["Z"]) == pytest.approx(20 - 1.5, abs=0.3)
    assert np.nanmean(fields["VRADH"]) == pytest.approx(2 + 0.7, abs=0.15)
