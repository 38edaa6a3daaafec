import numpy as np
import pytest

from pipeline.kernels import vector
from pipeline.kernels.running import running_sums

RNG = np.random.default_rng(0)


def each(function, *arrays):
    return np.array([function(*values) for values in zip(*(np.asarray(a, np.float32) for a in arrays), strict=True)])


def test_elementary_functions_match_numpy():
    x = np.float32(10 ** RNG.uniform(-30, 30, 2000))
    np.testing.assert_allclose(each(vector.log, x), np.log(x.astype(float)), rtol=3e-7, atol=3e-7)
    a, b = np.float32(RNG.standard_normal((2, 2000)))
    np.testing.assert_allclose(each(vector.phase_deg, a, b), np.degrees(np.arctan2(a, b)), atol=5e-5)
    np.testing.assert_allclose(each(vector.exp, 15 * a), np.exp(15 * a), rtol=1e-6)
    cosine, sine = each(vector.phasor, a).T
    np.testing.assert_allclose(cosine + 1j * sine, np.exp(2j * np.pi * a.astype(float)), atol=2e-6)


def test_undefined_values_are_nan():
    assert np.isnan(each(vector.log, [0, -1, np.nan, np.inf])).all()
    assert np.isnan(each(vector.phase_deg, [0, np.nan, 1], [0, 1, np.nan])).all()
    assert np.isnan(each(vector.exp, [np.nan])).all()


@pytest.mark.parametrize("half", [0, 1, 3, 10, 200])
def test_running_sums_equal_a_convolution(half):
    rows = RNG.random((2, 57), np.float32)
    expected = [np.convolve(row, np.ones(2 * half + 1))[half : half + 57] for row in rows]
    np.testing.assert_allclose(running_sums(rows, half), expected, rtol=1e-5)
