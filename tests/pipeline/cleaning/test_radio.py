"""Spokes, weak packets, and noise that is hard to estimate."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.cleaning.noise import warn_of_no_estimate
from pipeline.model.fields import Flag
from tests.support.signals import assert_same_sweeps, cut, sweeps_of, white
from validation.rig import NOISE, mean_db, moments, pulses_of, rain

ON = {"interference.filter": "auto", "noise.source": "auto"}
PULSES, RAYS, GATES = 64, 16, 200
RAY = (np.arange(RAYS * PULSES) + 0.5) / PULSES
MIXES = {"polarised": [[1, 0], [0.7j, 0]], "sun": [[1, 0], [0, 1]], "h": [[1, 0], [0, 0]], "v": [[0, 0], [0, 1]]}


def scene(snr_db=12, **options):
    """Rain in the far half."""
    echo = rain(np.where(np.arange(GATES) >= GATES // 2, snr_db, -99))
    return pulses_of(echo, pulses=len(RAY), gates=GATES, **options)


def with_radio(block, inr_db, mix, share):
    """`share` of the power arrives in each (pulse, gate)."""
    sources = white(np.random.default_rng(5), len(RAY), 2, GATES, power=NOISE * 10 ** (inr_db / 10))
    added = np.array(MIXES[mix]) @ sources * np.sqrt(share, dtype=float)[:, None]
    return replace(block, iq=(block.iq + added).astype(np.complex64))


def rays(first, end):
    return ((first <= RAY) & (end > RAY))[:, None]


def flagged(fields, flag):
    return fields["QFLAGS"] & int(flag) > 0


def packets(length, share=0.12):
    rng = np.random.default_rng(6)
    covered = (np.arange(GATES) - rng.integers(0, GATES, (len(RAY), 1))) % GATES < length
    return covered & (rng.random((len(RAY), 1)) < share * GATES / length)


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("inr_db", [3, 12, 40])
@pytest.mark.parametrize(
    "share", [rays(5, 7), np.exp(-4 * np.log(2) * (RAY[:, None] - 5.9) ** 2)], ids=["flat", "beam"]
)
def test_a_spoke_is_flagged_and_not_taken_for_noise(mix, inr_db, share):
    fields = moments(with_radio(scene(), inr_db, mix, share), ON)
    low_sqi = flagged(fields, Flag.LOW_SQI)
    assert low_sqi[5, :100].all()
    assert low_sqi[5, 100:].mean() > 0.9
    assert not low_sqi[:3].any()
    assert not low_sqi[12:].any()
    np.testing.assert_allclose(fields["noise"][[5, *range(8, RAYS)]], -80, atol=0.3)
    assert (fields["SNRH"][:, :100][~low_sqi[:, :100]] > 0).mean() < 0.005  # nor does its tail pass for echo


@pytest.mark.parametrize(("mix", "inr_db"), [("polarised", 3), ("polarised", 12), ("sun", 20), ("v", 40)])
def test_a_spoke_in_the_first_rays_is_flagged(mix, inr_db):
    low_sqi = flagged(moments(with_radio(scene(), inr_db, mix, rays(0, 2)), ON), Flag.LOW_SQI)
    assert low_sqi[:2, :100].all()
    assert not low_sqi[8:].any()


def test_weak_unpolarised_noise_in_the_first_rays_is_subtracted_and_its_tail_flagged():
    fields = moments(with_radio(scene(), 12, "sun", rays(0, 2)), ON)
    assert not (fields["SNRH"][:2, :100] > 0).any()
    assert flagged(fields, Flag.LOW_SQI)[2, :100].all()
    np.testing.assert_allclose(fields["noise"][2:], -80, atol=0.3)


def test_rain_far_stronger_than_the_spoke_is_left_alone():
    assert not flagged(moments(with_radio(scene(40), 10, "sun", rays(5, 7)), ON), Flag.LOW_SQI)[:, 100:].any()


@pytest.mark.parametrize("noise_db", [-3, 3, 10])
def test_a_receiver_that_differs_from_its_calibration_is_no_spoke(noise_db):
    assert not flagged(moments(scene(noise_db=noise_db), ON), Flag.LOW_SQI).any()


def test_a_lasting_rise_becomes_the_noise():
    block = pulses_of(pulses=32 * PULSES, gates=GATES)
    block.iq[4 * PULSES :] *= 2
    fields = moments(block, ON)
    assert not flagged(fields, Flag.LOW_SQI)[26:].any()
    np.testing.assert_allclose(fields["noise"][26:], -74, atol=0.3)


@pytest.mark.parametrize(("mix", "length"), [("polarised", 120), ("h", 120), ("v", 60)])
def test_packets_5_db_over_the_rain_are_left_out(mix, length):
    clean = pulses_of(rain(20), pulses=len(RAY), gates=GATES)
    hit = with_radio(clean, 25, mix, packets(length))
    fields = moments(hit, ON, skip=2)
    assert flagged(fields, Flag.INTERFERENCE).mean() > 0.9
    assert mean_db(fields["Z"]) == pytest.approx(20, abs=0.5)


def test_short_packets_are_flagged_though_only_some_can_be_left_out():
    hit = with_radio(pulses_of(rain(20), pulses=len(RAY), gates=GATES), 25, "polarised", packets(30))
    assert flagged(moments(hit, ON, skip=2), Flag.INTERFERENCE).mean() > 0.9


@pytest.mark.parametrize("width_m_s", [0.3, 2, 8])
@pytest.mark.parametrize("pulse_m", [250, 2500])
def test_clean_rain_holds_no_packets(width_m_s, pulse_m):
    block = pulses_of(rain(30, width_m_s=width_m_s), pulses=len(RAY), gates=GATES, pulse_m=pulse_m)
    assert flagged(moments(block, ON), Flag.INTERFERENCE | Flag.LOW_SQI).mean() < 0.005


def test_the_cut_into_blocks_changes_nothing():
    whole = with_radio(with_radio(scene(), 18, "h", packets(60)), 15, "sun", rays(5, 7))
    assert_same_sweeps(sweeps_of(cut(whole, range(0, len(RAY), 7)), ON), sweeps_of([whole], ON), tolerance=0.02)


@pytest.mark.parametrize(("gates", "oversampling"), [(20, 1), (40, 1), (160, 10)])
def test_noise_is_found_in_few_or_correlated_gates(gates, oversampling):
    echo = rain(np.where(np.arange(gates) >= 0.75 * gates, 7, -99))
    block = pulses_of(echo, pulses=len(RAY), gates=gates, noise_db=-60)
    noise = white(np.random.default_rng(7), len(RAY), 2, gates, power=2 * NOISE / oversampling)
    block.iq[:] += sum(np.roll(noise, k, axis=2) for k in range(oversampling))
    fields = moments(block, ON, skip=2)
    assert fields["noise"].mean() == pytest.approx(-77, abs=0.2)
    assert not flagged(fields, Flag.LOW_SQI).any()


def test_noise_that_cannot_be_estimated_for_long_is_reported_once(caplog):
    warn_of_no_estimate.cache_clear()
    slow = {"pulses": 64 * PULSES, "gates": 40, "prt_s": 0.01}
    moments(pulses_of(**slow), ON)
    assert "could not be estimated" not in caplog.text
    for _ in range(2):
        moments(pulses_of(rain(20), **slow), ON)
    assert caplog.text.count("could not be estimated") == 1
