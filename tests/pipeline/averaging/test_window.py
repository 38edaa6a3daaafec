import numpy as np
import pytest

from pipeline.averaging.window import Window
from tests.support.signals import RECTANGULAR, START_NS, configured
from tests.support.steps import dwells_of

BETA = 0.1
EXPONENTIAL = {"integrator.beta": BETA}
ECHO = np.ones((32, 2, 3))


def weigh(window, **columns):
    step = Window(configured(window))
    return [step.weigh(dwell) for dwell in dwells_of(ECHO, per_ray=16, **columns)]


def test_exponential_weights_and_what_is_left_of_the_dwell_before():
    first, second = weigh(EXPONENTIAL)
    np.testing.assert_allclose(second.pulse, BETA * (1 - BETA) ** np.arange(15, -1, -1), rtol=1e-6)
    np.testing.assert_array_equal(second.pair, second.pulse)
    assert (first.restarts, first.decay, first.pair[0]) == (True, 0, 0)
    assert not second.restarts
    assert second.decay == pytest.approx((1 - BETA) ** 16)
    assert second.total == pytest.approx(1 - (1 - BETA) ** 32)


def test_the_rectangular_window_forgets_the_dwell_before():
    _, second = weigh(RECTANGULAR)
    assert second.pulse.tolist() == [1] * 16
    assert second.pair.tolist() == [0] + [1] * 15
    assert (second.decay, second.total) == (0, 16)


def test_time_and_azimuth_are_weighted_means_across_north():
    azimuth_deg = 359 + 0.05 * np.arange(32)
    _, second = weigh(EXPONENTIAL, azimuth=azimuth_deg)
    weights = (1 - BETA) ** np.arange(31, -1, -1)
    assert second.azimuth_deg == pytest.approx(np.average(azimuth_deg, weights=weights) % 360, abs=1e-3)
    assert second.time_ns - START_NS == pytest.approx(np.average(1e6 * np.arange(32), weights=weights), abs=10)


def test_lost_pulses_age_the_earlier_ones_and_break_a_pair():
    sequence = np.arange(32) + 3 * (np.arange(32) >= 20)
    first, second = weigh(EXPONENTIAL, sequence=sequence, time_ns=START_NS + sequence * 10**6)
    np.testing.assert_allclose(second.pulse, BETA * (1 - BETA) ** (sequence[-1] - sequence[16:]), rtol=1e-6)
    assert second.decay == pytest.approx((1 - BETA) ** 19)
    assert np.flatnonzero(second.pair == 0).tolist() == [4]
    assert second.lacks_pulses
    assert not first.lacks_pulses


def test_a_still_antennas_beta_is_worth_the_pulses_of_a_ray():
    beta = weigh({"rays.pulses": 16})[0].beta
    assert (2 - beta) / beta == pytest.approx(16)
