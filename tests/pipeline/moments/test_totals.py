from dataclasses import replace

import numpy as np

from pipeline.model.radar import Gates
from pipeline.model.sums import Noise
from pipeline.moments.estimator import Estimator
from pipeline.moments.totals import totals
from tests.support.signals import NOISE, PLAIN, RADAR, configured
from tests.support.steps import sums_for

GATES = Gates(count=4, first_m=1000, spacing_m=1000)
SNR = np.array([100, 100, 0.1, 0.1])  # of what the filter left
RANGE_DB = RADAR.base_dbz_1km + 20 * np.log10([1, 2, 3, 4])


def totals_of(filtered):
    sums = replace(sums_for(NOISE * (1 + SNR), NOISE, pulses=64), filtered=filtered)
    estimator, noise = Estimator(RADAR, GATES, configured(PLAIN)), Noise(NOISE, NOISE)
    return totals(estimator.moments(sums, noise, 1e-3), sums, noise, estimator.range_db, 0.0)


def test_the_total_includes_what_was_removed_even_where_nothing_is_left():
    removed = 64 * NOISE * np.array([0, 900, 999.9, 0.1])
    dbth, ccorh = totals_of(np.array([removed, np.zeros(4)], np.float32))
    np.testing.assert_allclose(dbth, RANGE_DB + np.array([20, 30, 30, np.nan]), atol=1e-3)
    np.testing.assert_allclose(ccorh, [0, -10, np.nan, np.nan], atol=1e-3)


def test_without_filtering_the_total_is_the_reflectivity():
    dbth, ccorh = totals_of(None)
    np.testing.assert_allclose(dbth, RANGE_DB + np.array([20, 20, np.nan, np.nan]), atol=1e-3)
    np.testing.assert_allclose(ccorh, [0, 0, np.nan, np.nan], atol=1e-3)
