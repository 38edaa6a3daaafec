import numpy as np
import pytest

from pipeline.moments.spectra import periodogram
from tests.support.signals import white


def test_check_value():
    velocity, power = periodogram(2 * np.exp(-0.5j * np.pi * np.arange(64)), 25)
    assert (power.argmax(), velocity[48]) == (48, 12.5)
    np.testing.assert_allclose(power[47:50], [0.667, 2.667, 0.667], atol=1e-3)
    assert power.sum() == pytest.approx(4)


@pytest.mark.parametrize("count", [4, 17, 64])
def test_the_sum_is_the_weighted_mean_power_and_a_still_echo_lies_at_zero(count):
    samples = white(np.random.default_rng(1), count) + 10
    velocity, power = periodogram(samples, 25)
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 4
    assert power.sum() == pytest.approx(np.average(abs(samples) ** 2, weights=weights))
    assert velocity[power.argmax()] == 0
    np.testing.assert_allclose(np.diff(velocity), 50 / count)
