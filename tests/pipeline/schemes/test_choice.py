from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import UnsupportedError
from pipeline.schemes import Alternating, Magnetron, TwoPrts, Uniform, scheme_for
from tests.support.signals import RADAR
from tests.support.steps import dwells_of


def dwell_with(phased=False, **radar):
    (dwell,) = dwells_of(np.ones((8, 2, 1)))
    return replace(dwell, radar=RADAR.model_copy(update=radar), phased=phased)


@pytest.mark.parametrize(
    ("radar", "kind"),
    [
        ({}, Uniform),
        ({"polarization": "h", "prt_scheme": "uniform"}, Uniform),
        ({"polarization": "alternating"}, Alternating),
        ({"prt_scheme": "staggered"}, TwoPrts),
        ({"prt_scheme": "dual"}, TwoPrts),
    ],
)
def test_the_radar_picks_the_scheme_and_a_magnetron_may_send_any(radar, kind):
    assert type(scheme_for(dwell_with(**radar), 1)) is kind
    magnetron = scheme_for(dwell_with(phased=True, **radar), 1)
    assert (type(magnetron), type(magnetron.inner)) == (Magnetron, kind)


def test_a_scheme_is_kept_for_as_long_as_it_suits():
    staggered = dwell_with(prt_scheme="staggered")
    present = scheme_for(staggered, 1)
    magnetron = scheme_for(replace(staggered, phased=True), 1, present)
    assert magnetron.inner is present
    assert scheme_for(staggered, 1, magnetron) is present
    assert type(scheme_for(dwell_with(), 1, present)) is Uniform


def test_alternating_with_two_prts_is_refused():
    with pytest.raises(UnsupportedError, match="two PRTs"):
        scheme_for(dwell_with(polarization="alternating", prt_scheme="dual"), 1)
