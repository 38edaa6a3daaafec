import numpy as np

from pipeline.beam_filling.neighbours import RayProfile, RayWindow, SweepProfiles
from tests.support.fields import sweep_info


def test_another_sweep_is_interpolated_across_north_but_not_far_past_its_end():
    info = sweep_info()

    def ray(azimuth_deg, elevation_deg, value=0):
        return RayProfile.of(info, azimuth_deg, elevation_deg, np.full((4, 60), value, np.float32), RayWindow())

    above = SweepProfiles(info, [ray(359.5, 1, 10), ray(0.5, 1, 20)])
    side = above.opposite(ray(0.25, 0), info.gates, 1.0, 2.2)
    assert side.distance_deg == 1
    np.testing.assert_allclose(side.profile, 17.5)
    assert above.opposite(ray(2, 0), info.gates, 1.0, 2.2) is None
