import numpy as np
import pytest

from pipeline.model.fields import Flag
from tests.support.signals import RECTANGULAR, block, field, mean_power, rays_of, turning, white


@pytest.mark.parametrize("cell", [1, 4])
@pytest.mark.parametrize(("beta", "effective"), [(1 / 4, 7), (1 / 8, 15), (1 / 16, 31), (1 / 32, 63)])
def test_variance_falls_by_range_gates_times_effective_pulses(beta, effective, cell):
    iq = white(np.random.default_rng(effective), 160 * 9, 2, 2000)
    rays = rays_of([block(iq)], {"integrator.beta": beta, "integrator.range_gates": cell, "rays.pulses": 160})
    power = mean_power(rays[1:])  # an exponential variable of mean 1 has variance 1
    assert power.var() * cell * effective == pytest.approx(1, abs=4 * np.sqrt(3.5 / power.size))


def test_the_first_ray_is_unbiased():
    iq = white(np.random.default_rng(1), 8, 2, 20_000)
    (ray,) = rays_of([block(iq)], {"integrator.beta": 1 / 64, "rays.pulses": 8})
    assert mean_power([ray]).mean() == pytest.approx(1, abs=4 / np.sqrt(8 * 20_000))


@pytest.mark.parametrize("window", [{}, {"integrator.beta": 1 / 64}, RECTANGULAR])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("true_deg", [100.3, 359.9])
def test_a_point_target_shows_at_its_azimuth(window, way, true_deg):
    offset_deg = turning(-20 * way, 20 * way, 64)
    amplitude = np.sqrt(np.exp(-8 * np.log(2) * offset_deg**2) + 1e-7)
    whole = block(amplitude[:, None, None] * np.ones((1, 2, 1)), azimuth=true_deg + offset_deg)
    rays = rays_of([whole], window, {"rays.width_deg": 0.25})
    seen_deg = np.array([(ray.azimuth_deg - true_deg + 180) % 360 - 180 for ray in rays])
    assert np.average(seen_deg, weights=mean_power(rays)[:, 0]) == pytest.approx(0, abs=0.02)


def test_automatic_beta_and_the_lag_of_its_window():
    rays = rays_of([block(azimuth=turning(0, 20, 60))])
    beta = 1 - np.exp(-1 / 20)  # a third of the beam is 20 pulses
    assert rays[10].beta == pytest.approx(beta, rel=1e-3)
    assert rays[10].azimuth_deg == pytest.approx(11 - (0.5 + (1 - beta) / beta) / 60, abs=1e-3)
    assert rays_of([block(azimuth=np.zeros(64))])[0].beta == 2 / 65


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_one_bad_sample_costs_only_itself(bad):
    whole = block(azimuth=turning(0, 5))
    whole.iq[39, 0, 2] = bad  # the last pulse of a ray, so it also leads the next
    rays = rays_of([whole])
    np.testing.assert_allclose(field(rays, "SNRH"), 80, atol=1e-3)
    np.testing.assert_allclose(field(rays, "SQIH"), 1, atol=1e-5)
    assert np.argwhere(field(rays, "QFLAGS")).tolist() == [[1, 2]]
    assert rays[1].flags[2] == Flag.MISSING_PULSES


def test_the_tail_of_a_core_is_flagged_for_as_long_as_it_dominates():
    whole = block(azimuth=turning(0, 12, 32))
    whole.iq[64:96] *= 1000  # 60 dB, which lasts 14 time constants of a third of a ray
    tail = field(rays_of([whole]), "QFLAGS")[:, 0] & Flag.INTEGRATOR_TAIL
    assert np.flatnonzero(tail).tolist() == [3, 4, 5, 6]
    assert not field(rays_of([whole], RECTANGULAR), "QFLAGS").any()
