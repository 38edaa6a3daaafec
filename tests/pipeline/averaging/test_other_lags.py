import numpy as np
import pytest

from pipeline.averaging.other_lags import lag_one_sums, long_lag_sums
from pipeline.averaging.window import Window
from tests.support.signals import configured, white
from tests.support.steps import dwells_of


@pytest.mark.parametrize("edges", [(), (20,), (1, 2, 30, 32)])
@pytest.mark.parametrize("gates", [15, 1100])
def test_equal_numpys_sums_however_the_pulses_were_cut(gates, edges):
    iq = white(np.random.default_rng(0), 130, 2, gates)
    (dwell,) = dwells_of(iq, edges=edges)
    weights = Window(configured()).weigh(dwell)
    h, v, u = iq[:, 0].astype(complex), iq[:, 1].astype(complex), weights.pair
    lag_ones = [later[1:] * earlier[:-1].conj() for later, earlier in ((h, h), (v, v), (v, h))]
    expected = {
        long_lag_sums: (u[3:], [h[2:-1] * h[1:-2].conj(), h[3:] * h[:-3].conj()]),
        lag_one_sums: (
            u[1:],
            [*lag_ones, v[:-1] * h[1:].conj()],
        ),
    }
    for summer, (weight, products) in expected.items():
        rows = summer(dwell, weights, range(2, gates))
        np.testing.assert_allclose((rows[:-1:2] + 1j * rows[1:-1:2])[:, 2:], (weight @ products)[:, 2:], atol=1e-5)
        np.testing.assert_allclose(rows[-1, 2:], weight.sum(), rtol=1e-5)
        assert not rows[:, :2].any()
