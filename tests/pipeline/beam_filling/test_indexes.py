import numpy as np
import pytest

from pipeline.beam_filling.indexes import indexes
from pipeline.model.fields import Flag
from pipeline.settings.schema import Quality


def test_ryzhkovs_check_values_with_the_given_flags_left_alone():
    along = np.float32([[-20], [1], [-20.5], [50]])
    flags = np.uint16([Flag.LOW_SNR])
    found = indexes(along, np.full_like(along, np.nan), None, np.float32([30]), flags, 1.0, Quality())
    assert found.values[:, 0] == pytest.approx([-0.4, -20.5, 0.9663], abs=1e-4)
    assert found.flags == Flag.LOW_SNR | Flag.NBF_ZDR | Flag.NBF_PHIDP | Flag.NBF_RHOHV | Flag.NO_ELEVATION_GRADIENT
    assert flags == Flag.LOW_SNR
