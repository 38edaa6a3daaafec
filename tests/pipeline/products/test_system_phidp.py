import pytest

from pipeline.products.system_phidp import system_phidp_deg
from tests.support.fields import painted_sweep, plane


@pytest.mark.parametrize(("rays", "expected_deg"), [(7, -179), (4, None)])
def test_the_median_is_circular_and_needs_enough_rays(rays, expected_deg):
    sweep = painted_sweep(0, range(rays), plane(per_azimuth=(0, 0, 2), phidp_deg=175))
    assert system_phidp_deg(sweep.fields, sweep.flags, sweep.info) == expected_deg
