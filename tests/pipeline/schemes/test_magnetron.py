import numpy as np

from pipeline.schemes.magnetron import Magnetron
from pipeline.schemes.uniform import Uniform
from tests.support.steps import dwells_of, moments_by, tone


def test_the_transmit_phase_is_removed_from_a_copy():
    coherent = tone([-20, 7], 1e-3 * np.arange(16))[:, None].repeat(2, axis=1)
    phase_deg = np.random.default_rng(1).uniform(-180, 180, 16)
    received = coherent * np.exp(1j * np.radians(phase_deg))[:, None, None]
    (dwell,) = dwells_of(received, phase_deg=phase_deg)
    scheme = Magnetron(Uniform(dwell, 1))
    series = scheme.prepare(dwell)
    np.testing.assert_allclose(series.samples().view(np.complex64), coherent, atol=1e-5)
    np.testing.assert_allclose(dwell.samples().view(np.complex64), received, atol=1e-5)
    np.testing.assert_allclose(moments_by(scheme, series)["VRADH"], [-20, 7], atol=1e-3)
