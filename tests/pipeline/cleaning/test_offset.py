"""A DC offset is taken out, and steady echo is not taken for one."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.cleaning.offset import OffsetRemover
from producers.simulator import impairments
from tests.pipeline.cleaning.test_steps_alone import GATES, PULSES, noise_samples, run_alone, uncleaned
from tests.support.signals import assert_same_sweeps, cut, sweeps_of
from validation.rig import NOISE, RADAR, mean_db, moments, pulses_of, rain

FILTER = {"clutter.filter": "auto"}
OFFSET = (np.sqrt(NOISE) * np.array([[1.5 + 1j], [-1 + 1.5j]])).astype(np.complex64)
FAR = np.arange(200) >= 100


def shower(**options):
    return pulses_of(rain(np.where(FAR, 12, -99)), pulses=512, gates=200, **options)


def as_integers(block):
    block.pulses["scale"] = scale = np.sqrt(NOISE) / 8
    counts = np.rint(block.iq.view(np.float32) / scale).astype(np.int16)
    return replace(block, iq=counts.reshape(*block.iq.shape, 2))


@pytest.mark.parametrize("kind", ["float", "int16", "one channel", "magnetron", "alternating", "staggered"])
@pytest.mark.parametrize("size", [0.4, 1, 100])
def test_rain_comes_out_as_without_the_offset(kind, size):
    radar = RADAR.model_copy(update={"polarization": "h"}) if kind == "one channel" else RADAR
    block = shower(radar=radar, scheme=kind if kind in ("alternating", "staggered") else "uniform")
    if kind == "magnetron":
        block.pulses["phase_deg"] = np.random.default_rng(0).uniform(-180, 180, len(block))
        block.iq[:] *= np.exp(1j * np.radians(block.pulses["phase_deg"]))[:, None, None]
    spoilt = replace(block, iq=block.iq + size * OFFSET[: block.iq.shape[1]], pulses=block.pulses.copy())
    expected, fields = moments(block), moments(as_integers(spoilt) if kind == "int16" else spoilt, FILTER)
    assert np.isfinite(fields["Z"][:, ~FAR]).mean() < 0.01
    assert mean_db(fields["Z"][:, FAR]) == pytest.approx(mean_db(expected["Z"][:, FAR]), abs=0.03)
    assert np.median(abs(fields["VRADH"] - expected["VRADH"])[:, FAR]) < 0.1
    assert (fields["QFLAGS"] != expected["QFLAGS"])[:, FAR].mean() < 0.01


def steady_echo(kind, seed):
    rng = np.random.default_rng(seed)
    power = NOISE * 10 ** (rng.normal(30, 10, GATES) / 10)
    snow = rain(20, velocity_m_s=0, width_m_s=0.1)
    echo = impairments.clutter_echo(power, 0.1, rng) if kind == "clutter" else snow
    return pulses_of(echo, pulses=PULSES, gates=GATES, seed=seed, pulse_m=250 * (1 + seed % 4)).iq


@pytest.mark.parametrize("kind", ["clutter", "snow"])
def test_steady_echo_in_every_gate_is_no_offset(kind):
    for seed in range(20):
        given = uncleaned(steady_echo(kind, seed))
        assert run_alone(OffsetRemover, given) is given


def test_a_test_tone_in_every_gate_is_no_offset():
    given = uncleaned(noise_samples() + 1e-2 * np.exp(0.13j * np.arange(PULSES))[:, None, None])
    assert run_alone(OffsetRemover, given) is given


def test_the_offset_is_found_beside_clutter_bad_samples_and_blanked_gates():
    iq = steady_echo("clutter", 0)
    iq[:, :, 110:] = noise_samples()[:, :, 110:]
    spoilt = iq + OFFSET
    spoilt[:, :, :5] = iq[:, :, :5] = 0
    spoilt[8, :, 30] = iq[8, :, 30] = np.nan
    result = run_alone(OffsetRemover, uncleaned(spoilt))
    np.testing.assert_allclose(result.samples().view(np.complex64), iq, atol=0.06 * np.sqrt(NOISE))
    np.testing.assert_allclose(result.sums.power_h, uncleaned(iq).sums.power_h, rtol=0.05)


def test_any_cut_gives_the_same():
    block = shower()
    block = as_integers(replace(block, iq=block.iq + OFFSET))
    assert_same_sweeps(sweeps_of(cut(block, range(0, 512, 23)), FILTER), sweeps_of([block], FILTER))
