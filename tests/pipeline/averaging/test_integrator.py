import numpy as np
import pytest

from pipeline.averaging.integrator import Integrator
from pipeline.model.fields import Flag
from pipeline.model.sums import PEAK, POWER_H, ROWS, Sums, Weights


def weights(decay, lacks_pulses=False):
    """The integrator reads nothing else of them."""
    none = np.zeros(0, np.float32)
    return Weights(none, none, none, 0.1, decay, False, lacks_pulses, 1.0, 0, 0.0, 0.0)


def sums(power, filtered=None):
    rows = np.ones((ROWS, len(power)), np.float32)
    rows[POWER_H] = power
    return Sums(rows, np.zeros(len(power), np.uint16), filtered)


@pytest.mark.parametrize("beta", [1 / 32, 0.25, 1.0])
def test_equals_the_pulse_by_pulse_recursion(beta):
    rng = np.random.default_rng(1)
    integrator, expected = Integrator(19), np.zeros((ROWS, 19))
    for count in (7, 1, 16, 30):
        products = rng.random((count, ROWS, 19))
        for product in products:
            expected = beta * product + (1 - beta) * expected
        own = np.tensordot(beta * (1 - beta) ** np.arange(count)[::-1], products, 1).astype(np.float32)
        total = integrator.add(Sums(own.copy(), np.zeros(19, np.uint16)), weights((1 - beta) ** count))
        np.testing.assert_allclose(total.rows[:PEAK], expected[:PEAK], rtol=1e-5)
        np.testing.assert_array_equal(total.rows[PEAK], own[PEAK])


def test_filtered_power_fades_and_the_dwells_own_is_left_alone():
    integrator, removed = Integrator(1), np.full((2, 1), 8, np.float32)
    assert integrator.add(sums([1]), weights(0.0)).filtered is None
    seen = [integrator.add(sums([1], own), weights(0.5)).filtered[0, 0] for own in (removed, None, removed)]
    assert seen == [8, 4, 10]
    assert (removed == 8).all()


def test_a_tail_is_far_stronger_and_still_outweighs_the_ray():
    for decay, expected in ((0.5, [0, Flag.INTEGRATOR_TAIL]), (0.01, [0, 0])):
        integrator = Integrator(2)
        integrator.add(sums([9, 11]), weights(0.0))
        assert integrator.add(sums([1, 1]), weights(decay)).flags.tolist() == expected


def test_lost_pulses_flag_every_cell_of_that_ray_only():
    integrator = Integrator(2)
    assert integrator.add(sums([1, 1]), weights(0.0, lacks_pulses=True)).flags.tolist() == [Flag.MISSING_PULSES] * 2
    assert not integrator.add(sums([1, 1]), weights(0.5)).flags.any()
