from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.fields import Flag
from pipeline.model.pulses import Marker, Scan
from pipeline.model.rays import Ray
from pipeline.model.stage import chain
from tests.support.signals import PLAIN, RECTANGULAR, block, configured, cut, field, rays_of, sweeps_of, turning


def outline(blocks, *changes):
    return [(s.info.mode, round(s.info.fixed_angle_deg, 1), len(s.rays)) for s in sweeps_of(blocks, *changes)]


def counted(blocks):
    stage = IntegrateStage(configured(PLAIN, RECTANGULAR))
    return [m for m in chain(blocks, stage) if isinstance(m, Ray)], stage.counts


@pytest.mark.parametrize(("start", "stop"), [(355, 365), (365, 355)])
def test_rays_hold_whole_degrees_across_north_either_way(start, stop):
    rays = rays_of([block(azimuth=turning(start, stop))], RECTANGULAR)
    np.testing.assert_allclose([ray.azimuth_deg for ray in rays], turning(start, stop, 1) % 360, atol=1e-4)
    assert {ray.pulses for ray in rays} == {20}


def test_jitter_splits_neither_rays_nor_sweeps():
    rng = np.random.default_rng(0)
    azimuth, elevation = turning(10.2, 99.8, 100) + rng.normal(0, 0.04, 8960), rng.normal(0.5, 0.04, 8960)
    assert outline([block(azimuth=azimuth, elevation=elevation)]) == [("ppi", 0.5, 90)]


def test_markers_and_numbers_end_a_sweep_at_the_same_angle():
    azimuth, second = turning(0, 20), np.arange(400) >= 200
    two = [("ppi", 0.5, 10)] * 2
    assert outline([block(azimuth=azimuth, sweep=second)]) == two
    assert outline([block(azimuth=azimuth, markers=(np.arange(400) == 199) * int(Marker.SWEEP_END))]) == two
    assert outline([block(azimuth=azimuth, markers=(np.arange(400) == 200) * int(Marker.SWEEP_START))]) == two


@pytest.mark.parametrize("number", [-1, 0])
def test_sweeps_and_volumes_are_found_in_the_angles_alone(number):
    azimuth = turning(0, 1125, 8)
    elevation = np.interp(azimuth, [360, 375, 735, 750], [0.5, 1.5, 1.5, 0.5])
    sweeps = sweeps_of([block(azimuth=azimuth, elevation=elevation, sweep=number)])
    assert [(round(s.info.fixed_angle_deg, 1), s.info.number) for s in sweeps] == [(0.5, 0), (1.5, 1), (0.5, 0)]
    for sweep in sweeps:
        assert len(sweep.rays) >= 360
        assert np.ptp(sweep.rays["elevation_deg"]) < 0.06


def test_an_antenna_that_circles_for_ever_gives_a_sweep_a_turn():
    assert outline([block(azimuth=turning(0, 1080, 4))]) == [("ppi", 0.5, 360)] * 3


def test_a_numbered_sweep_keeps_its_overlap():
    azimuth = turning(0, 730, 4)
    assert outline([block(azimuth=azimuth, sweep=azimuth > 365)]) == [("ppi", 0.5, 365)] * 2


def test_sectors_that_turn_back_or_start_over():
    there, back = turning(10, 40), turning(40, 10)
    assert outline([block(azimuth=np.concatenate([there, back, there]))]) == [("ppi", 0.5, 30)] * 3
    assert outline([block(azimuth=np.concatenate([there, there]))]) == [("ppi", 0.5, 30)] * 2


@pytest.mark.parametrize("scan", [Scan.UNKNOWN, Scan.RHI])
def test_an_rhi_is_cut_by_elevation(scan):
    (sweep,) = sweeps_of([block(azimuth=123.0, elevation=turning(30, -1), scan=scan)], RECTANGULAR)
    assert (sweep.info.mode, sweep.info.fixed_angle_deg) == ("rhi", 123)
    np.testing.assert_allclose(sweep.rays["elevation_deg"], turning(30, -1, 1), atol=1e-4)


def test_an_antenna_that_stops_and_starts_again():
    azimuth = np.concatenate([turning(0, 20), np.full(6400, 20.0), turning(20, 40)])
    found = outline([block(azimuth=azimuth)])
    assert [mode for mode, _, _ in found] == ["ppi", "still", "ppi"]
    assert found[1][2] == pytest.approx(100, abs=1)


def test_pulses_between_sweeps_are_skipped_and_counted():
    azimuth = turning(0, 25)
    between = (azimuth > 10) & (azimuth < 15)
    rays, counts = counted([block(azimuth=azimuth, sweep=azimuth > 10, markers=between * int(Marker.BETWEEN_SWEEPS))])
    assert len(rays) == 20
    assert counts == {("pulses",): 500, ("pulses_skipped", "between_sweeps"): 100}


def test_changes_of_gates_and_prt_start_a_sweep_with_a_fresh_integrator():
    strong = block(np.full((200, 2, 4), 1000), azimuth=turning(0, 10))
    longer = block(np.ones((200, 2, 9)), azimuth=turning(10, 20), first=200)
    slower = block(np.full((200, 2, 9), 0.1), azimuth=turning(20, 30), first=400, prt_s=2e-3)
    sweeps = sweeps_of([strong, longer, slower])
    assert [(s.info.gates.count, round(s.rays["nyquist_m_s"].item(0), 3)) for s in sweeps] == [
        (4, 25),
        (9, 25),
        (9, 12.5),
    ]
    assert [s["SNRH"][0, 0] for s in sweeps] == pytest.approx([140, 80, 60], abs=1e-3)


def test_a_long_gap_resets_the_integrator_within_the_sweep():
    whole = block(azimuth=turning(0, 10))
    whole.iq[:100] *= 1000
    whole.pulses["time_ns"][100:] += 5 * 10**9
    (sweep,) = sweeps_of([whole])
    assert sweep["SNRH"][5, 0] == pytest.approx(80, abs=1e-3)


def test_lost_repeated_and_invalid_pulses_are_counted_and_flagged():
    whole = block(azimuth=turning(0, 10))
    whole.pulses["prt_s"][190] = np.nan
    rays, counts = counted([whole[:45], whole[50:100], whole[80:100], whole[45:50], whole[100:]])
    assert counts == {
        ("pulses",): 194,
        ("pulses_lost", "gap"): 5,
        ("pulses_lost", "invalid"): 1,
        ("pulses_skipped", "repeated"): 25,
    }
    assert np.flatnonzero(field(rays, "QFLAGS")[:, 0] & Flag.MISSING_PULSES).tolist() == [2, 9]


def test_a_new_stream_may_repeat_numbers_and_times():
    whole = block(azimuth=turning(0, 10))
    assert outline([whole, replace(whole, stream=1)]) == [("ppi", 0.5, 10)] * 2


@given(seed=st.integers(0, 10_000), edges=st.lists(st.integers(1, 2400), max_size=60))
def test_any_motion_gives_the_same_rays_for_any_cut_and_every_pulse_is_accounted_for(seed, edges):
    rng = np.random.default_rng(seed)
    steps = np.repeat(rng.choice([0, 0, 0.05, -0.05, 0.2], (8, 2)) * [1, 0.3], 300, axis=0)
    azimuth, elevation = (np.cumsum(steps, axis=0) + rng.normal(0, 0.02, (2400, 2))).T
    markers = rng.choice([0, 1, 2, 4, 8, 16], 2400, p=[0.999] + [0.0002] * 5)
    whole = block(azimuth=azimuth, elevation=elevation, prt_s=0.01, markers=markers, scan=rng.integers(4))
    (expected, counts), (rays, _) = counted([whole]), counted(cut(whole, edges))
    assert [(r.pulses, r.azimuth_deg, r.sweep, r.flags[0]) for r in rays] == [
        (r.pulses, r.azimuth_deg, r.sweep, r.flags[0]) for r in expected
    ]
    assert sum(ray.pulses for ray in rays) + sum(n for key, n in counts.items() if key[0] == "pulses_skipped") == 2400
