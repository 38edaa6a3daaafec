"""Each step on one dwell, against what was put into its samples."""

import pickle

import numpy as np
import pytest

from pipeline.averaging.lag_sums import lag_sums
from pipeline.averaging.window import Window
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.clutter import ClutterFilter, run_pulses
from pipeline.cleaning.interference import InterferenceFilter
from pipeline.cleaning.noise import NoiseEstimator
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.stage import Counts
from pipeline.model.sums import Noise
from pipeline.scan.scanner import Scanner
from tests.support.signals import block, configured, turning, white

PULSES, GATES = 64, 160
NOISE = 1e-8
SETTINGS = configured(
    {
        "integrator.window": "rectangular",
        "rays.pulses": PULSES,
        "clutter.filter": "auto",
        "interference.filter": "auto",
        "noise.source": "auto",
    }
)
TONE = np.exp(2j * np.pi * 0.2 * np.arange(PULSES))[:, None, None]


def noise_samples():
    return white(np.random.default_rng(0), PULSES, 2, GATES, power=NOISE)


def uncleaned(iq):
    scanner = Scanner(SETTINGS, Counts())
    events = scanner.push(block(iq, azimuth=turning(0, 1, PULSES))) + scanner.flush("stream")
    (dwell,) = (event for event in events if isinstance(event, Dwell))
    weights = Window(SETTINGS).weigh(dwell)
    return Cleaned(dwell, weights, *lag_sums(dwell, weights, None, NOISE, run_pulses(dwell)), Noise(NOISE, NOISE))


def run_alone(step, given):
    """Also checks that the step leaves every byte of its input as it was."""
    before = pickle.dumps(given)
    result = step(SETTINGS)(given)
    assert pickle.dumps(given) == before
    return result


def mean_power_h(cleaned):
    return cleaned.sums.power_h / cleaned.sums.weight


def flagged_gates(cleaned, flag):
    return np.flatnonzero(cleaned.sums.flags & int(flag)).tolist()


def test_the_interference_filter_leaves_out_the_hit_and_nothing_else():
    iq = noise_samples()
    iq[20, :, 7] = np.sqrt(1e4 * NOISE)
    result = run_alone(InterferenceFilter, uncleaned(iq))
    power = abs(iq[:, 0]) ** 2
    power[20, 7] = np.nan
    np.testing.assert_allclose(mean_power_h(result), np.nanmean(power, axis=0), rtol=1e-5)
    assert flagged_gates(result, Flag.INTERFERENCE) == [7]


def test_the_noise_estimator_finds_each_channels_power_beyond_the_echo():
    iq = noise_samples() * np.sqrt([2, 3])[:, None]
    iq[:, :, :48] += np.sqrt(100 * NOISE) * TONE
    result = run_alone(NoiseEstimator, uncleaned(iq))
    expected = np.mean(abs(iq[:, :, 48:]) ** 2, axis=(0, 2))
    np.testing.assert_allclose(result.noise, expected, rtol=0.02)


def test_the_clutter_filter_removes_a_steady_echo_and_passes_a_moving_one():
    weather = noise_samples() + np.sqrt(1e3 * NOISE) * TONE
    iq = weather.copy()
    iq[:, :, 10:15] += np.sqrt(1e7 * NOISE)
    result = run_alone(ClutterFilter, uncleaned(iq))
    np.testing.assert_allclose(mean_power_h(result), np.mean(abs(weather[:, 0]) ** 2, axis=0), rtol=0.05)
    assert result.sums.lag_turns == pytest.approx(0.2, abs=0.005)
    assert flagged_gates(result, Flag.CLUTTER) == list(range(10, 15))
