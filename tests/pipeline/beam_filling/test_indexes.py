import numpy as np
import pytest

from pipeline.beam_filling.gradients import Side
from pipeline.beam_filling.indexes import indexes
from pipeline.beam_filling.paper import paper_terms
from pipeline.model.fields import Flag
from pipeline.settings.schema import Quality


def test_ryzhkovs_check_values_with_the_given_flags_left_alone():
    own, ahead = np.zeros((4, 1), np.float32), np.float32([[-20], [1], [-20.5], [50]])
    along = paper_terms(own, (Side(own, np.nan), Side(ahead, 1.0)), 1.0, 360.0, curvature=False)[None]
    flags = np.uint16([[Flag.LOW_SNR]])
    found = indexes(along, np.full_like(along, np.nan), np.float32([[30]]), flags, Quality())
    assert found.values[:, 0, 0] == pytest.approx([-0.4, -20.5, 0.9663], abs=1e-4)
    assert found.flags == Flag.LOW_SNR | Flag.NBF_ZDR | Flag.NBF_PHIDP | Flag.NBF_RHOHV | Flag.NO_ELEVATION_GRADIENT
    assert flags == Flag.LOW_SNR
