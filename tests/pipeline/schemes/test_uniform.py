import numpy as np

from pipeline.schemes.uniform import Uniform
from tests.support.steps import dwells_of, moments_by, tone


def test_the_dwell_is_the_series_and_velocity_folds_at_its_period():
    h = tone([-20, 7, 30], 1e-3 * np.arange(16))
    (dwell,) = dwells_of(np.stack([h, h], axis=1))
    scheme = Uniform(dwell, 1)
    assert scheme.prepare(dwell) is dwell
    np.testing.assert_allclose(moments_by(scheme, dwell)["VRADH"], [-20, 7, 30 - 50], atol=1e-3)
    assert scheme.revision() is None
