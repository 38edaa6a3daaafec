import numpy as np

from pipeline.beam_filling.profiles import PROFILE_ROWS, Smoother
from pipeline.settings.schema import Quality
from tests.support.fields import sweep_info


def test_uniform_rain_keeps_its_values_and_weak_gates_are_masked():
    values = {"DBZH": 30, "ZDR": 2, "PHIDP": 179, "RHOHV": 0.1}
    fields = {name: np.full((1, 60), value, np.float32) for name, value in values.items()}
    fields["SNRH"] = np.float32([np.where(np.arange(60) < 30, 20, 0)])
    (profile,) = out = np.empty((1, PROFILE_ROWS, 60), np.float32)
    Smoother(sweep_info(), fields, Quality()).smooth(fields, np.zeros((1, 60), np.uint16), out)
    np.testing.assert_allclose(profile[:4, :30].T, [[30, 2, 30 - 1 - 10, 179]] * 30, atol=1e-3)
    assert np.isnan(profile[:4, 30:]).all()
