"""Antennas and clocks as real radars have them, each against what an ideal one would give."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.integrate.stage import IntegrateStage
from pipeline.metrics import StageMetrics
from pipeline.model.fields import Flag
from pipeline.model.pulses import Marker, Scan
from pipeline.model.rays import Ray
from tests.support.signals import (
    PLAIN,
    RADAR,
    RECTANGULAR,
    START_NS,
    block,
    configured,
    cut,
    field,
    rays_of,
    sweeps_of,
    turning,
)

AZIMUTH = turning(350, 380, 40)
N = np.arange(len(AZIMUTH))


def outline(blocks, *changes):
    return [(s.info.mode, round(s.info.fixed_angle_deg, 2), len(s.rays)) for s in sweeps_of(blocks, *changes)]


def assert_whole_degrees(whole, skip=0):
    rays = rays_of([whole], RECTANGULAR)
    assert len(rays) == 30
    assert sum(ray.pulses for ray in rays) == len(whole)
    np.testing.assert_allclose([ray.azimuth_deg for ray in rays][skip:], turning(350, 380, 1)[skip:] % 360, atol=0.03)
    np.testing.assert_allclose([ray.elevation_deg for ray in rays], 0.5, atol=1e-4)


def tone(velocity_m_s, prts_s, **columns):
    times_s = np.cumsum(prts_s)
    iq = np.exp(-4j * np.pi * velocity_m_s * times_s / 0.1)[:, None, None] * np.ones((2, 4))
    result = block(iq, azimuth=AZIMUTH, time_ns=START_NS + np.rint(times_s * 1e9).astype(int), **columns)
    result.pulses["prt_s"] = prts_s
    return result


@pytest.mark.parametrize("tick_ns", [10**7, 10**8, 10**9])
def test_a_coarse_clock_gives_the_rays_of_a_fine_one(tick_ns):
    fine, coarse = block(azimuth=AZIMUTH, first=370), block(azimuth=AZIMUTH, first=370)
    coarse.pulses["time_ns"] -= coarse.pulses["time_ns"] % tick_ns
    (right,), (found,) = sweeps_of([fine]), sweeps_of([coarse])
    np.testing.assert_allclose(found.rays["beta"], right.rays["beta"], rtol=1e-4)
    late_ns = right.rays["time_ns"] - found.rays["time_ns"]
    assert np.ptp(late_ns) < 1000
    assert 0 <= late_ns[0] < tick_ns


def test_a_long_pause_shows_through_a_coarse_clock():
    whole = block(azimuth=AZIMUTH)
    whole.pulses["time_ns"][600:] += 100 * 10**9
    whole.pulses["time_ns"] -= whole.pulses["time_ns"] % 10**8
    assert outline([whole]) == [("ppi", 0.5, 15)] * 2


@pytest.mark.parametrize("readings", [AZIMUTH[N // 17 * 17], np.round(AZIMUTH * 2) / 2], ids=["held", "counted"])
def test_an_encoder_that_steps_gives_the_rays_of_a_smooth_one(readings):
    rays = rays_of([block(azimuth=readings)], RECTANGULAR)[2:29]
    assert [ray.pulses for ray in rays] == pytest.approx([40] * 27, abs=1)
    np.testing.assert_allclose([ray.azimuth_deg for ray in rays], turning(352, 379, 1) % 360, atol=0.03)


@pytest.mark.parametrize("pulses", [1, 4, 150])
@pytest.mark.parametrize("fault", ["wild", "zero", "missing", "stuck"])
def test_bad_azimuths_are_bridged(fault, pulses, caplog):
    whole = block(azimuth=AZIMUTH)
    bad = whole.pulses["azimuth_deg"][621 : 621 + pulses]
    bad[:] = {"wild": bad + 128, "zero": 0, "missing": -9999, "stuck": whole.pulses["azimuth_deg"][620]}[fault]
    if fault == "stuck":  # the first 0.4° pass for jitter
        assert outline([whole]) == [("ppi", 0.5, 30)]
        assert max(ray.pulses for ray in rays_of([whole])) <= 44
    else:
        assert_whole_degrees(whole)
        assert caplog.text.count("replaced from the pulses around them") == 1


def test_a_wild_elevation_is_bridged():
    assert_whole_degrees(block(azimuth=AZIMUTH, elevation=np.where((N > 300) & (N < 305), 64.5, 0.5)))


def test_angles_that_cannot_be_known_are_not_invented():
    azimuth = turning(0, 100, 40)
    stage = IntegrateStage(configured(PLAIN, RECTANGULAR))
    rays = stage.push(block(azimuth=np.where((azimuth > 20) & (azimuth < 70), np.nan, azimuth))) + stage.flush()
    assert not [ray for ray in rays if isinstance(ray, Ray) and 20.1 < ray.azimuth_deg < 69.5]
    assert stage.counts["pulses_skipped", "no_angle"] == pytest.approx(2000, abs=25)


@pytest.mark.parametrize("marks", [{}, {"sweep": 0, "fixed_angle_deg": 0.5, "scan": Scan.PPI}])
def test_a_tidy_ray_comes_with_the_first_pulse_of_the_next(marks):
    whole, stage = block(azimuth=AZIMUTH, **marks), IntegrateStage(configured(PLAIN))
    assert [n for n in N if stage.push(whole[n : n + 1])] == list(range(40, len(N), 40))


@pytest.mark.parametrize("fixed_deg", [np.nan, 0])
def test_the_fixed_angle_is_where_the_antenna_settles(fixed_deg):
    azimuth = turning(0, 120)
    elevation = np.interp(azimuth, [40, 42, 48, 80, 82, 88], [0.5, 0.5, 1.5, 1.5, 1.5, 2.4])
    sweeps = sweeps_of([block(azimuth=azimuth, elevation=elevation, sweep=azimuth // 40, fixed_angle_deg=fixed_deg)])
    assert [(s.info.fixed_angle_deg, s.info.number) for s in sweeps] == [(0.5, 0), (1.5, 1), (2.4, 2)]


def test_elevations_below_the_horizon_are_negative():
    (sweep,) = sweeps_of([block(azimuth=AZIMUTH, elevation=359.8, fixed_angle_deg=359.8)])
    assert sweep.info.fixed_angle_deg == -0.2
    np.testing.assert_allclose(sweep.rays["elevation_deg"], -0.2, atol=1e-4)


@pytest.mark.parametrize(("width", "step_deg"), [(4, 0.5), (3, 0.1)])
def test_each_row_of_a_narrow_raster_is_a_sweep(width, step_deg):
    row = turning(100, 100 + width, 100)
    elevations = 1 + step_deg * np.arange(6)
    whole = block(azimuth=np.tile([*row, *row[::-1]], 3), elevation=np.repeat(elevations, len(row)))
    assert outline([whole]) == [("ppi", round(angle, 2), width) for angle in elevations]


@pytest.mark.parametrize("platform", [None, "ship"])
@pytest.mark.parametrize("phase", [0, 1.5])
def test_a_swaying_turn_is_one_sweep(platform, phase):
    azimuth = turning(0, 360, 10)
    elevation = 1.5 + 0.5 * np.sin(np.radians(2 * azimuth) + phase)
    radar = RADAR.model_copy(update={"platform": platform})
    assert outline([block(azimuth=azimuth, elevation=elevation, prt_s=4e-3, radar=radar)]) == [("ppi", 1.5, 360)]


def test_a_numbered_turn_of_well_over_360_degrees_is_one_sweep():
    assert outline([block(azimuth=turning(0, 420, 4), sweep=0)]) == [("ppi", 0.5, 420)]


@pytest.mark.parametrize("scan", [Scan.UNKNOWN, Scan.PPI])
@pytest.mark.parametrize("jitter_deg", [0, 0.01])
def test_a_very_slow_sector_is_one_moving_sweep_each_way(scan, jitter_deg):
    azimuth = np.concatenate([turning(200, 204, 2000), turning(204, 200, 2000)])
    azimuth += np.random.default_rng(0).normal(0, jitter_deg, len(azimuth))
    assert [mode for mode, _, _ in outline([block(azimuth=azimuth, prt_s=0.01, scan=scan)])] == ["ppi", "ppi"]


def test_a_still_antenna_whose_encoder_flickers_stays_still():
    assert outline([block(azimuth=np.repeat([10, 10.044], [1000, 5400]), scan=Scan.PPI)]) == [("still", 0.5, 100)]


@pytest.mark.parametrize("rest", [20, 100])
@pytest.mark.parametrize("order", [np.arange(12), np.r_[0:12:2, 1:12:2], np.arange(12)[::-1]])
def test_each_rest_of_a_hopping_beam_is_a_ray(rest, order):
    azimuths = 45.5 + 3 * order
    whole = block(azimuth=np.tile(np.repeat(azimuths, rest), 3), elevation=np.repeat([0.5, 1.5, 1.5], 12 * rest))
    sweeps = sweeps_of([whole])
    assert [(s.info.mode, s.info.fixed_angle_deg) for s in sweeps] == [("ppi", 0.5), ("ppi", 1.5), ("ppi", 1.5)]
    for sweep in sweeps:
        np.testing.assert_allclose(sweep.rays["azimuth_deg"], azimuths, atol=1e-4)
        assert set(sweep.rays["pulses"]) == {rest}


@pytest.mark.parametrize("elevations", [(0.5, 1.5, 2.5, 3.5), (0.5, 0.9, 1.3, 1.8), (0.5, 4)])
def test_a_beam_that_hops_in_elevation_first_gives_an_rhi_for_each_azimuth(elevations):
    count = len(elevations)
    azimuth, elevation = np.repeat(45.5 + np.arange(5), 48 * count), np.tile(np.repeat(elevations, 48), 5)
    sweeps = sweeps_of([block(azimuth=azimuth, elevation=elevation, scan=Scan.PPI)])
    assert [(s.info.mode, s.info.fixed_angle_deg) for s in sweeps] == [("rhi", 45.5 + k) for k in range(5)]
    np.testing.assert_allclose([s.rays["elevation_deg"] for s in sweeps], [elevations] * 5, atol=1e-4)


def rows(azimuths, pulses=16):
    markers = np.zeros(pulses, np.uint8)
    markers[0], markers[-1] = Marker.RAY_START, Marker.RAY_END
    return block(azimuth=np.repeat(azimuths, pulses), markers=np.tile(markers, len(azimuths)))


@pytest.mark.parametrize(
    ("count", "step_deg", "mode"),
    [(40, 0.1, "ppi"), (40, -0.5, "ppi"), (365, 1, "ppi"), (9, 5, "ppi"), (40, 0, "still")],
)
def test_each_marked_row_is_a_ray_at_its_own_angle(count, step_deg, mode):
    azimuths = (358 + step_deg * np.arange(count) + np.random.default_rng(1).normal(0, 0.02, count)) % 360
    (sweep,) = sweeps_of([rows(azimuths)])
    assert sweep.info.mode == mode
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], azimuths, atol=1e-4)


def test_a_pulse_count_overrides_marked_rows():
    assert [ray.pulses for ray in rays_of([rows(10.5 + np.arange(12))], {"rays.pulses": 32})] == [32] * 6


def test_a_low_sweep_that_is_repeated_within_a_volume_has_neighbours_and_is_then_expected():
    row, angles = turning(60, 70), [0.5, 1.5, 2.5, 0.5, 3.5] * 2
    whole = block(azimuth=np.tile([*row, *row[::-1]], 5), elevation=np.repeat(angles, len(row)))
    sweeps = sweeps_of([whole])
    assert [s.info.number for s in sweeps] == [0, 1, 2, 0, 1, 0, 1, 2, 3, 4]
    assert not any((s.flags & Flag.NO_ELEVATION_GRADIENT).any() for s in sweeps)


def test_a_wandering_prt_is_one_sweep_with_the_right_velocity():
    (sweep,) = sweeps_of([tone(20, 1e-3 * np.random.default_rng(0).uniform(0.99, 1.01, len(N)))], RECTANGULAR)
    np.testing.assert_allclose(sweep["VRADH"], 20, atol=0.02)


def test_one_odd_prt_does_not_end_a_sweep():
    (sweep,) = sweeps_of([tone(20, np.where(N == 500, 1.5e-3, 1e-3))], RECTANGULAR)
    np.testing.assert_allclose(sweep["VRADH"], 20, atol=0.01)


@pytest.mark.parametrize("means_next", [False, True])
@pytest.mark.parametrize(("scheme", "run"), [("staggered", 1), ("dual", 20), ("dual", 40), ("dual", 70)])
@pytest.mark.parametrize("prts_s", [(1e-3, 1.5e-3), (0.8e-3, 1e-3)])
def test_two_prts_are_recognised_and_told_once(scheme, run, prts_s, means_next, caplog):
    intervals_s = np.take(prts_s, np.arange(len(N) + 1) // run % 2)
    whole = tone(33, intervals_s[:-1])
    whole.pulses["prt_s"] = intervals_s[1:] if means_next else intervals_s[:-1]
    (sweep,) = sweeps_of(cut(whole, range(0, len(N), 7)), RECTANGULAR)
    assert sweep.info.radar.prt_scheme == scheme
    assert sweep.info.two_prts_s == pytest.approx(prts_s)
    known = np.isfinite(sweep["VRADH"])
    assert known[2:].all()
    np.testing.assert_allclose(sweep["VRADH"][known], 33, atol=0.3)
    assert caplog.text.count("radar.prt_scheme") == 1
    assert caplog.text.count("radar.prt_interval") == means_next


def test_stamps_too_coarse_to_judge_the_prt_are_named_with_the_setting(caplog):
    whole = tone(33, np.where(N % 2, 1.5e-3, 1e-3))
    whole.pulses["prt_s"] = np.roll(whole.pulses["prt_s"], -1)
    whole.pulses["time_ns"] -= whole.pulses["time_ns"] % 10**7
    sweeps_of([whole])
    assert "set radar.prt_interval" in caplog.text
    np.testing.assert_allclose(sweeps_of([whole], {"radar.prt_interval": "next"})[0]["VRADH"], 33, atol=0.3)


@pytest.mark.parametrize("scaled", [False, True])
def test_gate_counts_that_wander_are_one_sweep(scaled):
    iq = np.ones((len(N), 2, 60, 2), np.int16) if scaled else np.full((len(N), 2, 60), 1 + 1j)
    parts = cut(block(iq, azimuth=AZIMUTH), range(0, len(N), 130))
    counts = [60 - 2 * (k % 3) for k in range(len(parts))]
    blocks = [
        replace(part, iq=part.iq[:, :, :count], gates=part.gates.model_copy(update={"count": count}))
        for part, count in zip(parts, counts, strict=True)
    ]
    rays = rays_of(blocks, RECTANGULAR)
    assert len({ray.sweep.start_ns for ray in rays}) == 1
    np.testing.assert_allclose(field(rays, "SNRH")[:, :56], 83.01, atol=0.01)
    assert np.isnan(rays[7]["SNRH"][56:]).all()


@pytest.mark.parametrize("marker", [0, Marker.UNNUMBERED])
def test_a_counter_that_starts_over_breaks_nothing_while_the_clock_runs_on(marker):
    assert_whole_degrees(block(azimuth=AZIMUTH, sequence=N % 4, markers=marker))


@given(seed=st.integers(0, 10_000), edges=st.lists(st.integers(1, 1200), max_size=60))
def test_faulty_headers_give_the_same_rays_for_any_cut(seed, edges):
    rng = np.random.default_rng(seed)
    whole = tone(5, np.where(N // rng.choice([1, 30, 5000]) % 2, 1.5e-3, 1e-3), scan=rng.integers(3))
    pulses = whole.pulses
    pulses["azimuth_deg"] = pulses["azimuth_deg"][N // (hold := rng.choice([1, 9, 48])) * hold]
    pulses["time_ns"] -= pulses["time_ns"] % rng.choice([1, 10**8])
    for name, value in (("azimuth_deg", np.nan), ("azimuth_deg", 77), ("elevation_deg", 9), ("prt_s", 4e-3)):
        for start in rng.integers(len(N), size=3):
            pulses[name][start : start + rng.choice([1, 5, 60])] = value
    pulses["markers"] = rng.choice([0, 1, 4, 32, 64], len(N), p=[0.998] + [0.0005] * 4)
    expected, found = ([(r.pulses, r.azimuth_deg, r.sweep) for r in rays_of(b)] for b in ([whole], cut(whole, edges)))
    assert found == expected


def test_the_metrics_know_every_cause_that_the_scan_counts():
    stage, metrics = IntegrateStage(configured(PLAIN)), StageMetrics("integrate")
    stage.push(block(azimuth=np.full(100, np.nan)))
    stage.flush()
    metrics.collect_from(stage.counts)
    assert metrics.snapshot()[0].counters["pulses_skipped", "no_angle"] == 100
