import pytest

from validation.checks import CHECKS
from validation.report import Table, near


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_quick_version(check):
    table = check(True)
    assert table.rows
    assert table.failures() == []


@pytest.mark.parametrize("value", [1.2, float("nan")])
def test_a_figure_out_of_tolerance_fails_and_shows(value):
    table = Table("t", "m", ("a",))
    table.add(near(value, 1, 0.1))
    assert len(table.failures()) == 1
    assert "(fails)" in table.markdown()
