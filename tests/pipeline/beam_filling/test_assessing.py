import numpy as np

from pipeline.beam_filling.assessing import Assessor, sweep_profiles
from pipeline.settings.schema import Quality
from tests.support.fields import painted_sweep, plane


def test_the_sweep_above_gives_the_elevation_term():
    lower, upper = (painted_sweep(angle, [0, 1, 2], plane(per_elevation=(10, 1, 20))) for angle in (0, 1))
    own, above = (sweep_profiles(sweep, Quality()) for sweep in (lower, upper))
    assessor = Assessor(own, [above], Quality(method="paper"))
    found = assessor.indexes(slice(0, 3), lower["DBZH"], lower.flags)
    np.testing.assert_allclose(found.fields()["NBF_DPHIDP"], 3.8, atol=6e-3)
    assert [other.fixed_angle_deg for other in assessor.neighbours()] == [1]
