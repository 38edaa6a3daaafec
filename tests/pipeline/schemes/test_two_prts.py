import numpy as np
import pytest

from pipeline.schemes.two_prts import TwoPrts
from tests.support.signals import RADAR, START_NS
from tests.support.steps import dwells_of, moments_by, tone

VELOCITIES_M_S = np.linspace(-48, 48, 25)  # the shorter period alone folds at 25


def dwells(prts_s, prt_scheme, per_ray=None):
    times_s = np.cumsum(prts_s)
    h = tone(VELOCITIES_M_S, times_s)
    radar = RADAR.model_copy(update={"prt_scheme": prt_scheme, "prt_interval": "previous"})
    time_ns = START_NS + np.rint(times_s * 1e9).astype(np.int64)
    return dwells_of(np.stack([h, h], axis=1), per_ray=per_ray, radar=radar, prt_s=prts_s, time_ns=time_ns)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_staggered_periods_unfold_to_m_times_the_shorter_ones_interval(m):
    prts_s = [1e-3, 1e-3 * (m + 1) / m]
    (dwell,) = dwells(np.resize(prts_s, 32), "staggered")
    scheme = TwoPrts(dwell, 1)
    assert scheme.prepare(dwell) is dwell
    moments = moments_by(scheme, dwell)
    np.testing.assert_allclose(moments["VRADH"], VELOCITIES_M_S, atol=1e-2)
    np.testing.assert_allclose(moments["SQIH"], 1, atol=1e-4)
    assert moments.nyquist_m_s == pytest.approx(25 * m)
    assert list(scheme.revision().two_prts_s) == pytest.approx(prts_s)


def test_dual_prf_gives_no_velocity_until_both_periods_have_come():
    first, second = dwells(np.repeat([1e-3, 1.5e-3], 32), "dual", per_ray=32)
    scheme = TwoPrts(first, 1)
    assert np.isnan(moments_by(scheme, first)["VRADH"]).all()
    np.testing.assert_allclose(moments_by(scheme, second)["VRADH"], VELOCITIES_M_S, atol=1e-2)


def test_periods_in_no_simple_ratio_give_no_velocity(caplog):
    (dwell,) = dwells(np.resize([1e-3, 1.7e-3], 32), "staggered")
    moments = moments_by(TwoPrts(dwell, 1), dwell)
    assert np.isnan(moments["VRADH"]).all()
    assert np.isfinite(moments["DBZH"]).all()
    assert "cannot be unfolded" in caplog.text
