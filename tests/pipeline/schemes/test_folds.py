import numpy as np
import pytest

from pipeline.schemes.folds import STEADY_RAYS, Folded, Folds, folded
from validation.impairments import GATES, KM, RAYS, dual_prf_rain, ray_numbers
from validation.rig import process

RAY = np.arange(RAYS)[:, None]
WRONG_M_S = 6  # under a third of the smallest interval


def errors(velocity_m_s, changes=None, *, seed=0, **options):
    """(ray, gate) errors of VRADH, without the rays in which the window fills."""
    block = dual_prf_rain(velocity_m_s, seed, **options)
    (sweep,) = process([block], changes or {})
    truth_m_s = np.broadcast_to(velocity_m_s, (RAYS, GATES.count))[ray_numbers(sweep, block)]
    return (sweep["VRADH"] - truth_m_s)[3:]


@pytest.mark.parametrize(("ratio", "wind_m_s"), [("2/3", -15), ("3/4", 22), ("4/5", 40)])
@pytest.mark.parametrize("scheme", ["dual", "staggered"])
def test_turbulent_rain_is_unfolded(scheme, ratio, wind_m_s):
    error = abs(errors(np.array(wind_m_s), width_m_s=4.5, scheme=scheme, ratio=ratio))
    assert (error < WRONG_M_S).mean() > 0.95
    assert (error > WRONG_M_S).mean() < 0.02


@pytest.mark.parametrize("shear_m_s", [3, -5])
def test_shear_is_followed_from_ray_to_ray(shear_m_s):
    velocity_m_s = shear_m_s * np.clip(RAY - 14, -5, 5)
    assert (abs(errors(velocity_m_s)) < WRONG_M_S).mean() > 0.98


def test_shear_that_was_there_from_the_first_ray_is_missing_until_it_ends():
    error = abs(errors(5 * np.minimum(RAY, 10) - 25))
    assert (error > WRONG_M_S).mean() < 0.02
    assert (error[-10:] < WRONG_M_S).all()


def test_the_classic_estimator_corrects_nothing():
    error = errors(-5 * np.clip(RAY - 14, -5, 5), {"moments.estimator": "classic"})
    assert np.isfinite(error).all()
    assert (abs(error) > WRONG_M_S).mean() > 0.25


@pytest.mark.parametrize("seed", [1, 2])
def test_a_mesocyclone_survives(seed):
    """A Rankine vortex of 20 m/s and 3 km radius, at 50 km."""
    aside_km = np.radians(RAY - 14) * KM
    radius_km = np.hypot(aside_km, KM - 50)
    velocity_m_s = 8 + 20 * aside_km * 3 / np.maximum(radius_km, 3) ** 2
    error = abs(errors(velocity_m_s, seed=seed))[(radius_km < 5)[3:]]
    assert (error < WRONG_M_S).mean() > 0.95
    assert (error > WRONG_M_S).mean() < 0.02


def corrected(folds, paired_m_s, true_m_s):
    periods = [Folded(folded(true_m_s, nyquist), nyquist, np.ones(len(true_m_s))) for nyquist in (12.0, 9.0)]
    return folds.corrected(paired_m_s, periods, 36.0)


def test_an_error_in_the_first_ray_ends():
    folds, true_m_s = Folds(30, 250, is_staggered=False), np.full(30, 20.0)
    corrected(folds, true_m_s - 21, true_m_s)
    rays = [corrected(folds, true_m_s, true_m_s) for _ in range(STEADY_RAYS)]
    assert np.isnan(rays[-2]).all()
    np.testing.assert_allclose(rays[-1], true_m_s, atol=1e-3)


def test_the_median_holds_across_the_end_of_the_interval():
    true_m_s = folded(np.linspace(30.1, 42, 30), 36)
    paired_m_s = true_m_s.copy()
    paired_m_s[::5] = folded(paired_m_s[::5] + 21, 36)
    paired_m_s[7] = np.nan
    result = corrected(Folds(30, 250, is_staggered=False), paired_m_s, true_m_s)
    np.testing.assert_allclose(result, np.where(np.isnan(paired_m_s), np.nan, true_m_s), atol=1e-3)


def test_velocities_without_a_majority_are_missing():
    paired_m_s = np.resize([-24.0, -8.0, 8.0, 24.0], 30)
    assert np.isnan(corrected(Folds(30, 250, is_staggered=False), paired_m_s, paired_m_s)).all()
