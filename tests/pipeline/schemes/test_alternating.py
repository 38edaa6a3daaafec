import numpy as np
import pytest

from pipeline.model.pulses import Sent
from pipeline.schemes.alternating import Alternating
from tests.support.signals import RADAR, white
from tests.support.steps import dwells_of, moments_by, tone


def alternating(iq, order=(Sent.H, Sent.V), **radar):
    radar = RADAR.model_copy(update={"polarization": "alternating", **radar})
    (dwell,) = dwells_of(iq[:, None], radar=radar, sent=np.resize(order, len(iq)))
    return Alternating(dwell, 1), dwell


def moments_of(velocities_m_s, phidp_deg, **radar):
    iq = tone(velocities_m_s, 1e-3 * np.arange(32))
    iq[1::2] *= np.exp(1j * np.radians(phidp_deg)) / 2
    scheme, dwell = alternating(iq, **radar)
    return scheme, moments_by(scheme, scheme.prepare(dwell))


def test_each_h_is_paired_with_the_v_after_it():
    iq = white(np.random.default_rng(1), 12, 5)
    scheme, dwell = alternating(iq, (Sent.V, Sent.H))
    before = dwell.pulses.copy()
    series = scheme.prepare(dwell)
    np.testing.assert_array_equal(series.samples().view(np.complex64), iq[1:-1].reshape(5, 2, 5))
    assert (series.pulses_each, series.prt_s) == (2, pytest.approx(2e-3))
    for name in ("step", "opens", "prt_s"):
        np.testing.assert_array_equal(dwell.pulses[name], before[name])


def test_one_pair_is_too_few():
    scheme, dwell = alternating(np.ones((4, 1)), (Sent.V, Sent.H))
    assert scheme.prepare(dwell) is None


def test_without_a_system_phase_both_intervals_are_halved():
    scheme, moments = moments_of([-10, 5, 20], [30, 100, 200])
    np.testing.assert_allclose(moments["VRADH"], [-10, 5, 20 - 25], atol=1e-3)
    np.testing.assert_allclose(moments["PHIDP"], [30, 100, 200 - 180], atol=1e-2)
    np.testing.assert_allclose(moments["ZDR"], 20 * np.log10(2), atol=1e-3)
    assert (moments.nyquist_m_s, scheme.phidp_period_deg) == pytest.approx((12.5, 180))


def test_from_a_system_phase_both_are_followed_over_their_whole_intervals():
    velocities_m_s, phidp_deg = np.linspace(-24, 24, 60), np.linspace(20, 170, 60)
    scheme, moments = moments_of(velocities_m_s, phidp_deg, system_phidp_deg=20)
    np.testing.assert_allclose(moments["VRADH"], velocities_m_s, atol=1e-3)
    np.testing.assert_allclose(moments["PHIDP"], phidp_deg, atol=1e-2)
    assert (moments.nyquist_m_s, scheme.phidp_period_deg) == pytest.approx((25, 360))
