from dataclasses import replace

import numpy as np
import pytest

from consumers.display.history import History
from consumers.display.overlay import read_overlay
from pipeline.errors import UsageError
from tests.support.signals import block, sweeps_of, turning, white


@pytest.fixture(scope="module")
def sweep():
    return sweeps_of([block(white(np.random.default_rng(0), 1400, 2, 50, power=1e-7), azimuth=turning(0, 70))])[0]


def starting(sweep, start_ns):
    return replace(sweep, info=sweep.info.model_copy(update={"start_ns": start_ns}))


def test_rows_come_back_within_a_step_and_nothing_is_clipped(sweep):
    history = History(10)
    history.add(replace(sweep, fields=sweep.fields | {"KDP": sweep["SNRH"] * 1e4}), 1, is_final=True)
    (stored,) = history.sweeps()
    np.testing.assert_allclose(stored.rows("DBZH", 30, 67), sweep["DBZH"][30:67], atol=1 / 32)
    np.testing.assert_allclose(stored.rows("KDP", 0, 70), sweep["SNRH"] * 1e4, atol=4)
    np.testing.assert_array_equal(stored.rows("QFLAGS", 69, 70), sweep.flags[69:])


def test_the_oldest_go_at_the_bound_and_a_final_sweep_keeps_its_place(sweep):
    history = History(0.5)
    for start_ns in range(40):
        history.add(starting(sweep, start_ns), 1, is_final=False)
    history.add(starting(sweep, 38), 1, is_final=True)
    held = history.sweeps()
    assert 0.4e6 < sum(one.size for one in held) <= 0.5e6
    assert [(one.info.start_ns, one.is_final) for one in held[-3:]] == [(37, False), (38, True), (39, False)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("[1]", "not GeoJSON"), ("{", "line 1"), ('{"type": "Point", "coordinates": [5e5, 6e6]}', "WGS 84")],
)
def test_a_wrong_overlay_is_named(tmp_path, text, cause):
    (tmp_path / "map.json").write_text(text)
    with pytest.raises(UsageError, match=f"map.json.*{cause}"):
        read_overlay(str(tmp_path / "map.json"))


def test_every_ring_of_an_overlay_is_a_line(tmp_path):
    (tmp_path / "map.json").write_text('{"type": "MultiPolygon", "coordinates": [[[[1, 2, 9], [3, 4]], [[5, 6]]]]}')
    assert read_overlay(str(tmp_path / "map.json"))["lines"] == [[(1, 2), (3, 4)], [(5, 6)]]
