import math
from dataclasses import replace

import numpy as np
import pytest

from pipeline.averaging.range_mean import average_range
from pipeline.model.fields import Flag
from pipeline.moments.error_bars import DBZH_SD, ErrorModel
from pipeline.moments.estimator import Estimator
from pipeline.moments.receivers.correction import LawCorrection
from tests.support.signals import NOISE, PLAIN, RADAR, configured, white
from tests.support.steps import dwells_of, summed

# The mean power of Rayleigh echo from its powers, as each receiver finds it.
LAWS = {
    "log": lambda power: np.exp(np.log(power).mean(axis=0) + np.euler_gamma),
    "linear": lambda power: np.sqrt(power).mean(axis=0) ** 2 * 4 / math.pi,
}


def correct(iq, law, cell=1, flags=0):
    """The moments and the error bars, before and after."""
    (dwell,) = dwells_of(iq)
    own, settings = summed(dwell), configured(PLAIN, {"integrator.receiver": law})
    sums = average_range(replace(own.sums, flags=own.sums.flags | np.uint16(flags)), cell)
    moments = Estimator(RADAR, dwell.gates.averaged(cell), settings).moments(sums, own.noise, dwell.prt_s)
    bars = ErrorModel(dwell.gates, cell, None).error_bars(dwell, own.weights, sums, moments)
    correction = LawCorrection(settings.integrator, dwell.gates, cell, None, NOISE)
    return (moments, bars), correction.corrected(moments, bars, own.samples(), own.sums, own.weights, own.noise)


@pytest.fixture
def iq():
    return white(np.random.default_rng(1), 64, 2, 40, power=1000 * NOISE)


@pytest.mark.parametrize("law", LAWS)
def test_dbzh_and_zdr_are_the_laws_and_the_rest_stays(law, iq):
    (square, _), (moments, _) = correct(iq, law)
    snr_h_db, snr_v_db = 10 * np.log10(LAWS[law](abs(iq.astype(complex)) ** 2) / NOISE - 1)
    range_db = RADAR.base_dbz_1km + 20 * np.log10(1 + 0.25 * np.arange(40))
    np.testing.assert_allclose(moments["DBZH"], snr_h_db + range_db, atol=0.01)
    np.testing.assert_allclose(moments["ZDR"], snr_h_db - snr_v_db, atol=0.01)
    np.testing.assert_allclose(square["DBZH"], square["SNRH"] + range_db, atol=1e-3)  # the input is not changed
    for name in ("VRADH", "WRADH", "PHIDP", "RHOHV", "SNRH", "SQIH"):
        np.testing.assert_array_equal(moments[name], square[name])


@pytest.mark.parametrize(
    ("law", "factor"), [("log", math.pi / math.sqrt(6)), ("linear", 2 * math.sqrt(4 / math.pi - 1))]
)
def test_independent_samples_scatter_more_by_the_laws_factor(law, factor, iq):
    (_, square), (_, bars) = correct(iq, law)
    np.testing.assert_allclose(bars.values[DBZH_SD] / square.values[DBZH_SD], factor, rtol=0.02)


def test_a_step_within_a_cell_is_flagged(iq):
    iq[:, :, 10:] *= 10
    _, (moments, _) = correct(iq, "log", cell=4)
    assert np.flatnonzero(moments.flags & Flag.RANGE_GRADIENT).tolist() == [2]


def test_filtered_gates_keep_the_square_law(iq):
    (square, square_bars), (moments, bars) = correct(iq, "log", flags=int(Flag.CLUTTER))
    np.testing.assert_array_equal(moments.values, square.values)
    np.testing.assert_array_equal(bars.values, square_bars.values)
