import numpy as np

from pipeline.beam_filling.gradients import Side, gradients, phidp_curvature
from pipeline.beam_filling.profiles import PHI_DP


def test_differences_are_centred_one_sided_or_missing_and_wrap():
    own = np.full((4, 3), 179, np.float32)
    before = Side(own - np.float32([1, 1, np.nan]), -1.0)
    after = Side(np.tile(np.float32([-178, np.nan, np.nan]), (4, 1)), 1.0)
    np.testing.assert_allclose(gradients(own, before, after, 360.0)[PHI_DP], [2, 1, np.nan])
    np.testing.assert_allclose(phidp_curvature(own, before, after, 360.0), [2, 0, 0])
