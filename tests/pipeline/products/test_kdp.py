import numpy as np

from pipeline.products.kdp import kdp_product
from tests.support.fields import painted_sweep
from tests.support.signals import configured


def test_kdp_is_half_the_slope_through_the_wrap_and_a_volumes_own_is_kept():
    sweep = painted_sweep(0, [0, 1], lambda _azimuth, _elevation, range_km: (30, 1, 150 + 6 * range_km))
    found = kdp_product(sweep.fields, sweep.flags, sweep.info, configured())
    np.testing.assert_allclose(found["KDP"][:, 5:-5], 3, atol=1e-3)
    assert kdp_product(sweep.fields | found, sweep.flags, sweep.info, configured()) == {}
