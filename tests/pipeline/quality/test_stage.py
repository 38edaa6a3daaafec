from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pipeline.beam_filling.indexes import INDEXES
from pipeline.model.fields import Flag
from pipeline.model.rays import End, Ray, Sweep
from pipeline.model.stage import chain
from pipeline.quality import store
from pipeline.quality.stage import QualityStage
from tests.support.fields import painted, plane
from tests.support.signals import configured, turning

ACROSS_NORTH = turning(-4, 4, 1)
PAPER = {"quality.method": "paper"}  # whose check values are exact; the stage treats both methods alike
# Beam width; gradients of Z, ZDR and PHIDP; the three indexes by Ryzhkov's formulas.
CHECKS = [
    (1, (10, 1, 20), (0.200, 3.80, 0.9945)),
    (1, (-20, 1, 50), (-0.400, -20.50, 0.9663)),
    (0.93, (15, -0.5, -30), (-0.130, -7.91, 0.9894)),
]


def assessed(messages, *changes, kind=Sweep):
    results = [m for m in chain(messages, QualityStage(configured(PAPER, *changes))) if isinstance(m, kind)]
    return sorted(results, key=lambda s: s.info.fixed_angle_deg) if kind is Sweep else results


def assert_indexes(result, expected):
    for name, value, tolerance in zip(INDEXES, expected, (6e-4, 6e-3, 6e-5), strict=True):
        np.testing.assert_allclose(result[name], value, atol=tolerance)


@pytest.mark.parametrize(("beam_deg", "gradient", "expected"), CHECKS)
class TestCheckValues:
    """PHIDP starts at 175° and so crosses 180°; the sector crosses north."""

    @pytest.mark.parametrize("way", [1, -1])
    def test_in_azimuth(self, beam_deg, gradient, expected, way):
        messages = painted(0, ACROSS_NORTH[::way], plane(per_azimuth=gradient), beam_deg=beam_deg)
        for result in [*assessed(messages), *assessed(messages, kind=Ray)]:
            assert_indexes(result, expected)
            assert (result.flags & Flag.NO_ELEVATION_GRADIENT).all()

    def test_in_elevation(self, beam_deg, gradient, expected):
        paint = plane(per_elevation=gradient)
        messages = [m for angle in (1.5, 0.5, 2.2) for m in painted(angle, ACROSS_NORTH, paint, beam_deg=beam_deg)]
        for sweep in assessed(messages):
            assert_indexes(sweep, expected)
            assert not (sweep.flags & Flag.NO_ELEVATION_GRADIENT).any()

    def test_azimuth_is_scaled_by_the_cosine_of_elevation(self, beam_deg, gradient, expected):
        (sweep,) = assessed(painted(60, ACROSS_NORTH, plane(np.multiply(gradient, 0.5)), beam_deg=beam_deg))
        assert_indexes(sweep, expected)

    def test_in_an_rhi_both_ways(self, beam_deg, gradient, expected):
        options = {"mode": "rhi", "beam_deg": beam_deg}
        (sweep,) = assessed(painted(10, turning(0, 6, 1), plane(per_elevation=gradient), **options))
        assert_indexes(sweep, expected)
        messages = [m for azimuth in (-0.5, 0.5) for m in painted(azimuth, [0, 0.5], plane(gradient), **options)]
        assert_indexes(assessed(messages)[0], expected)


def test_both_directions_add_though_rays_and_gates_of_the_sweeps_do_not_line_up():
    paint = plane((10, 1, 20), (-20, 1, 50))
    lower, _ = assessed(painted(0, ACROSS_NORTH, paint) + painted(1, ACROSS_NORTH[::-1] + 0.4, paint, gates=(40, 500)))
    assert_indexes(lower, (0.2 - 0.4, 3.8 - 20.5, np.exp(-1.37e-5 * 2900)))


def test_phidp_that_folds_at_180_degrees():
    (sweep,) = assessed(painted(0, ACROSS_NORTH, plane(CHECKS[1][1]), phidp_period_deg=180))
    assert_indexes(sweep, CHECKS[1][2])


def test_thresholds_set_the_flags_and_moments_are_left_alone():
    messages = painted(0, ACROSS_NORTH, plane((-20, 1, 50)))
    (sweep,) = assessed(messages)
    assert (sweep.flags & 7 == 7).all()
    np.testing.assert_array_equal(sweep["ZDR"], [ray["ZDR"] for ray in messages[:-1]])
    assert (assessed(messages, {"quality.zdr_db": 0.5, "quality.rhohv_factor": 0.9})[0].flags & 7 == 2).all()


def test_where_the_next_sweep_has_no_echo_only_the_azimuth_term_is_given():
    def topped(azimuth, elevation, range_km):
        z, zdr, phidp = plane((10, 1, 20), (0, 0, 50))(azimuth, elevation, range_km)
        return np.where((range_km > 9) & (elevation > 0.5), np.nan, z), zdr, phidp

    lower, _ = assessed(painted(0, ACROSS_NORTH, topped) + painted(1, ACROSS_NORTH, topped))
    telling = Flag.NBF_RHOHV | Flag.NO_ELEVATION_GRADIENT
    assert (lower.flags[3, [5, 55]] & int(telling)).tolist() == [Flag.NBF_RHOHV, Flag.NO_ELEVATION_GRADIENT]
    assert lower["NBF_RHOHV"][3, 55] == pytest.approx(0.9945, abs=1e-4)


def test_sweeps_too_far_or_at_the_same_angle_are_no_neighbours():
    messages = [m for angle in (0.5, 0.52, 3.5) for m in painted(angle, ACROSS_NORTH, plane())]
    assert [sweep.neighbours for sweep in assessed(messages)] == [()] * 3


def test_a_ray_comes_out_one_ray_late():
    stage, messages = QualityStage(configured()), painted(0, [0.5, 1.5, 2.5], plane())
    heard = [[m.azimuth_deg for m in stage.push(message) if isinstance(m, Ray)] for message in messages]
    assert heard == [[], [0.5], [1.5], [2.5]]


@pytest.mark.parametrize(("later_s", "has_neighbour"), [(300, True), (2000, False)])
def test_the_first_result_uses_the_last_volume_while_it_is_young(later_s, has_neighbour):
    paint = plane(per_elevation=(0, 0, 50))
    again = painted(0.5, ACROSS_NORTH, paint, at_s=later_s, volume_s=later_s)
    last = assessed([*painted(1.5, ACROSS_NORTH, paint), End("volume"), *again], kind=Ray)[-1]
    assert (last.flags == (Flag.NBF_RHOHV if has_neighbour else Flag.NO_ELEVATION_GRADIENT)).all()


def test_when_sweeps_become_final():
    stage = QualityStage(configured({"quality.timeout_s": 100}))

    def finals(messages):
        results = [m for message in messages for m in stage.push(message) if isinstance(m, Sweep)]
        return [(s.info.fixed_angle_deg, [n.fixed_angle_deg for n in s.neighbours]) for s in results]

    def scan(angle, at_s, volume_s):
        return finals(painted(angle, ACROSS_NORTH, plane(), at_s=at_s, volume_s=volume_s))

    assert [scan(0.5, 0, 0), scan(1.5, 10, 0), scan(2.5, 20, 0)] == [[], [(0.5, [1.5])], [(1.5, [0.5, 2.5])]]
    assert finals([End("volume")]) == [(2.5, [0.5, 1.5])]
    assert [scan(0.5, 30, 30), scan(1.5, 40, 30)] == [[], [(0.5, [1.5])]]
    assert scan(10, 150, 30) == [(1.5, [0.5])]  # timed out


def test_a_sweep_with_more_rays_than_expected_is_whole():
    messages = painted(0, turning(0, 300, 3), plane(per_azimuth=(0.1, 0, 0)))
    (sweep,) = assessed(messages)
    np.testing.assert_array_equal(sweep["DBZH"], [ray["DBZH"] for ray in messages[:-1]])
    assert len(sweep.rays) == 900


def test_the_highest_sweeps_stop_waiting_as_the_volume_fills_the_room(monkeypatch):
    gates = len(ACROSS_NORTH) * len(painted(0, ACROSS_NORTH, plane())[0].flags)
    monkeypatch.setattr(store, "ROOM_GATES", 3.5 * gates)
    monkeypatch.setattr(store, "LEAST_ROOM_GATES", gates)
    stage = QualityStage(configured())
    finals = [
        [
            r.info.fixed_angle_deg
            for m in painted(angle, ACROSS_NORTH, plane())
            for r in stage.push(m)
            if type(r) is Sweep
        ]
        for angle in (0, 5, 10, 15, 20, 25)
    ]
    assert finals == [[], [0], [], [], [15, 10], [20]]


def test_without_a_beam_width_the_moments_pass_with_no_index(caplog):
    (sweep,) = assessed(painted(0, ACROSS_NORTH, plane(), beam_deg=None))
    assert not set(INDEXES) & set(sweep.fields)
    assert "radar.beam_width_deg" in caplog.text


def test_the_curvature_option_adds_half_the_beams_variance_times_the_laplacian():
    def bowl(azimuth, elevation, _):
        return 30, 0.1 * azimuth**2, 3 * elevation**2

    messages = [m for angle in (0, 0.5, 1.5) for m in painted(angle, ACROSS_NORTH, bowl)]
    plain, curved = (assessed(messages, {"quality.curvature": on})[1] for on in (False, True))
    for name, laplacian in (("NBF_DZDR", 0), ("NBF_DPHIDP", 6)):
        np.testing.assert_allclose((curved[name] - plain[name])[1:-1], laplacian / (32 * np.log(2)), rtol=0.01)


@pytest.mark.parametrize(
    ("earlier_deg", "angles_deg", "neighbours"),
    [
        ((), (0.5, 2.0), 1),
        ((), (0.5, 5.0), 0),
        ((), (0.5, 0.5, 0.6, 0.9), 1),  # a split cut, and a sweep too near to be a neighbour
        ((0.5, 0.9), (0.5, 1.8), 1),  # the radar has changed its pattern
        ((0.5, 4.0, 1.5), (0.5, 4.0, 1.5), 1),  # the sweep above it is known to come later
    ],
)
def test_the_lowest_sweep_is_final_when_the_one_above_it_ends(earlier_deg, angles_deg, neighbours):
    stage = QualityStage(configured(), immediate=False)
    for message in [*(m for angle in earlier_deg for m in painted(angle, ACROSS_NORTH, plane())), End("volume")]:
        stage.push(message)
    for angle in angles_deg:
        results = [r for m in painted(angle, ACROSS_NORTH, plane(), at_s=100, volume_s=100) for r in stage.push(m)]
        lowest = [r for r in results if isinstance(r, Sweep) and r.info.fixed_angle_deg == 0.5]
        assert len(lowest) == (angles_deg.count(0.5) if angle == angles_deg[-1] else 0)
    assert len(lowest[0].neighbours) == neighbours


def test_live_slices_and_batches_finished_in_threads_give_the_same_sweeps():
    def paint(azimuth, elevation, km):
        z = 35 + 10 * np.sin(km / 5 + azimuth) + 30 * (azimuth % 50 == 0) * (km == 8)
        return np.where(km < 20 + azimuth / 4, z, np.nan), 1 + np.sin(azimuth), km * (1 + elevation)

    scans = (painted(angle, np.arange(400) / 2, paint, gates=(400, 250)) for angle in (0.5, 1, 1.5))
    messages = [*(m for scan in scans for m in scan), End("volume")]
    live = [m for m in chain(messages, QualityStage(configured(), deferred=True)) if isinstance(m, Sweep)]
    stage = QualityStage(configured(), immediate=False, deferred=True)
    for message in messages:
        stage.push(message)
    with ThreadPoolExecutor(3) as pool:
        *offline, _ = pool.map(lambda slices: list(slices)[-1], stage.backlog)
    assert len(live) == 3
    for one, other in zip(live, offline, strict=True):
        np.testing.assert_equal(one.fields, other.fields)
        np.testing.assert_array_equal(one.flags, other.flags)
