import numpy as np
import pytest

from pipeline.averaging.lag_sums import HIGHEST, LOG_SHIFT, LOG_SUM, STEADY, lag_sums, sums_of
from pipeline.model.fields import Flag
from pipeline.model.sums import Weights
from tests.support.signals import RADAR, white
from tests.support.steps import dwells_of

PULSES = 14  # the kernel takes four at a time
RADARS = {1: RADAR.model_copy(update={"polarization": "h"}), 2: RADAR}


def random_weights(rng, scale=None):
    pulse, pair = rng.uniform(0.1, 1, (2, PULSES)).astype(np.float32)
    scale = np.ones(PULSES + 1, np.float32) if scale is None else scale
    return Weights(pulse, pair, scale, 0.1, 0.5, False, False, 1.0, 0, 0.0, 0.0)


def by_numpy(iq, w, u):
    """The rows of the sums. `iq` is led by the pulse before the dwell, and what is NaN is left out."""
    iq = iq.astype(complex)
    h, v, w, u = iq[1:, 0], iq[1:, -1], w[:, None], u[:, None]
    products = h * iq[:-1, 0].conj()
    lag, cross = np.nansum(u * products, axis=0), np.nansum(w * v * h.conj(), axis=0)
    powers = [np.nansum(w * abs(channel) ** 2, axis=0) for channel in (h, v)]
    weights = [(w * np.isfinite(h)).sum(axis=0), (u * np.isfinite(products)).sum(axis=0)]
    peak = np.nanmax(abs(iq[1:]) ** 2, axis=(0, 1))
    return np.array([*powers, lag.real, lag.imag, cross.real, cross.imag, *weights, peak])


def stored(row):
    """As a dwell holds it: I and Q interleaved, and read-only."""
    row = row.view(np.float32) if row.dtype == np.complex64 else row.reshape(-1)
    row.flags.writeable = False
    return row


@pytest.mark.parametrize("edges", [(), (5,)], ids=["whole", "in two blocks"])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("gates", [15, 16, 2048, 4133])  # under a strip, a strip, a tile, and two tiles with a rest
def test_equals_numpy(gates, channels, edges):
    rng = np.random.default_rng(gates)
    iq, weights = white(rng, PULSES + 1, channels, gates), random_weights(rng)
    (dwell,) = dwells_of(iq[1:], radar=RADARS[channels], edges=edges)
    assert len(dwell.pieces) == len(edges) + 1
    sums, _ = lag_sums(dwell, weights, stored(iq[0, 0]))
    np.testing.assert_allclose(sums.rows, by_numpy(iq, weights.pulse, weights.pair), atol=2e-5)
    assert not sums.flags.any()


def test_integers_are_scaled_pulse_by_pulse():
    rng = np.random.default_rng(1)
    counts = rng.integers(-32768, 32768, (PULSES + 1, 2, 37, 2), np.int16)
    scale = rng.uniform(1e-5, 5e-5, PULSES + 1).astype(np.float32)
    weights = random_weights(rng, scale)
    (dwell,) = dwells_of(counts[1:], scale=scale[1:], edges=(5,))
    iq = (counts[..., 0] + 1j * counts[..., 1]) * scale[:, None, None]
    sums, _ = lag_sums(dwell, weights, stored(counts[0, 0]))
    np.testing.assert_allclose(sums.rows, by_numpy(iq, weights.pulse, weights.pair), atol=2e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e20])
def test_a_bad_sample_is_left_out_of_its_own_gate(bad):
    rng = np.random.default_rng(2)
    iq, weights = white(rng, PULSES + 1, 2, 2100), random_weights(rng)
    without = iq.copy()
    iq[6, :, 2070], without[6, :, 2070] = bad, np.nan
    (dwell,) = dwells_of(iq[1:])
    sums, _ = lag_sums(dwell, weights, stored(iq[0, 0]))
    np.testing.assert_allclose(sums.rows, by_numpy(without, weights.pulse, weights.pair), atol=2e-5)
    assert np.flatnonzero(sums.flags).tolist() == [2070]
    assert sums.flags[2070] == Flag.MISSING_PULSES


def test_samples_on_their_own_form_no_pair_across_their_start():
    rng = np.random.default_rng(3)
    iq, weights = white(rng, PULSES + 1, 2, 20), random_weights(rng)
    expected = by_numpy(iq, weights.pulse, np.append(0, weights.pair[1:]))
    np.testing.assert_allclose(sums_of(iq[1:].view(np.float32), weights.pulse, weights.pair).rows, expected, atol=2e-5)
    assert weights.pair[0] > 0


@pytest.mark.parametrize("run", [4, 5, PULSES // 2])
def test_the_survey_equals_numpy(run):
    rng = np.random.default_rng(4)
    iq = white(rng, PULSES, 2, 50)
    (dwell,) = dwells_of(iq, edges=(6,))
    _, survey = lag_sums(dwell, random_weights(rng), None, 0.8, run)
    power = np.maximum((abs(iq) ** 2).sum(axis=1), 0.4)
    runs = iq[: PULSES // run * run, 0].reshape(-1, run, 50).sum(axis=1)
    np.testing.assert_allclose(survey.rows[STEADY], (abs(runs) ** 2).sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(survey.rows[HIGHEST], power.max(axis=0), rtol=1e-5)
    mean_log2 = survey.rows[LOG_SUM].view(np.int32) / PULSES / 2 ** (23 - LOG_SHIFT) - 127
    np.testing.assert_allclose(mean_log2, np.log2(power).mean(axis=0), atol=0.12)  # bits lie up to 0.09 under it
