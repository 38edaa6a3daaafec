import numpy as np

from pipeline.beam_filling.across import ABOVE, SweepsAround
from pipeline.beam_filling.assessing import sweep_profiles
from pipeline.beam_filling.profiles import Z_H
from pipeline.settings.schema import Quality
from tests.support.fields import painted_sweep, plane


def test_another_sweep_is_interpolated_across_north_but_not_far_past_its_end():
    own, above = (
        sweep_profiles(painted_sweep(angle, azimuths, plane((10, 0, 0))), Quality())
        for angle, azimuths in ((0, [0.25, 2]), (1, [-0.5, 0.5]))
    )
    found = SweepsAround(own.info, [above], Quality()).opposite(own, slice(0, 2))
    np.testing.assert_array_equal(found.distance_deg[:, ABOVE], [1, np.nan])
    np.testing.assert_allclose(found.profiles[0, ABOVE, Z_H], 32.5)


def test_a_sweep_keeps_no_profile_beyond_its_echo_and_gives_none_there():
    def shallow(azimuth, elevation, km):
        return np.where(km < 11, 30, np.nan), 1, 40

    lower, upper = (painted_sweep(k, [0, 1], paint, gates=(400, 250)) for k, paint in enumerate((plane(), shallow)))
    upper.fields["SNRH"] = upper["DBZH"]
    own, above = (sweep_profiles(sweep, Quality()) for sweep in (lower, upper))
    assert above.profiles.shape[2] < 100
    found = SweepsAround(own.info, [above], Quality()).opposite(own, slice(0, 2)).profiles[:, ABOVE, Z_H]
    np.testing.assert_allclose(found[:, :40], 30, rtol=1e-6)
    assert np.isnan(found[:, 40:]).all()
