"""Clipping is noticed where no level is stated, and what is merely strong, steady or coarse is not."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.fields import Flag
from producers.simulator import impairments
from tests.support.signals import cut, sweeps_of
from validation.rig import NOISE, RADAR, pulses_of, rain

GATES, PULSES = 120, 512
LIMIT = np.float32(np.sqrt(1e5 * NOISE))
OVER_DB = -25 + 40 * np.exp(-(((np.arange(GATES) - 60) / 25) ** 2))
N = np.arange(PULSES)[:, None, None]


def saturated(*blocks):
    return (
        np.concatenate([sweep.flags for sweep in sweeps_of(blocks, {"interference.filter": "auto"})])
        & int(Flag.SATURATED)
        > 0
    )


def in_steps(block, step):
    block.pulses["scale"] = step
    return replace(block, iq=np.rint(block.iq.view(np.float32) / step).astype(np.int16).reshape(*block.iq.shape, 2))


def clipped(iq):
    return iq.view(np.float32).clip(-LIMIT, LIMIT).view(np.complex64)


def limited(iq):
    return iq * np.minimum(1, LIMIT / abs(iq))


def core(**options):
    return pulses_of(rain(50 + OVER_DB, width_m_s=3), pulses=PULSES, gates=GATES, **options)


@pytest.mark.parametrize("limit", [clipped, limited])
@pytest.mark.parametrize("kind", ["float", "16 bits", "10 bits", "magnetron", "short rays", "alternating"])
def test_a_clipped_core_is_flagged_and_its_flanks_are_not(limit, kind):
    block = core(per_degree=16 if kind == "short rays" else 64, scheme=kind if kind == "alternating" else "uniform")
    if kind == "magnetron":
        block.pulses["phase_deg"] = np.random.default_rng(0).uniform(-180, 180, PULSES)
        block.iq[:] *= np.exp(1j * np.radians(block.pulses["phase_deg"]))[:, None, None]
    block = replace(block, iq=limit(np.ascontiguousarray(block.iq)))
    if kind.endswith("bits"):
        block = in_steps(block, LIMIT / (2 ** (int(kind[:2]) - 1) - 1))
    flags = saturated(block)
    assert flags[:, OVER_DB > 3].mean() > 0.98
    assert not flags[:, OVER_DB < -12].any()
    np.testing.assert_array_equal(saturated(*cut(block, range(0, PULSES, 23))), flags)


def test_a_stated_level_is_believed():
    block = core(radar=RADAR.model_copy(update={"saturation_dbm": 30}))
    assert not saturated(replace(block, iq=clipped(block.iq))).any()


@pytest.mark.parametrize("seed", range(4))
def test_hail_and_the_ground_are_not_clipping(seed):
    hills = impairments.clutter_echo(np.full(GATES, 1e7 * NOISE), 0.03 * (1 + seed), np.random.default_rng(seed))
    for echo in (hills, rain(70 + OVER_DB, rhohv=0.85, width_m_s=4)):
        assert not saturated(pulses_of(echo, pulses=PULSES, gates=GATES, seed=seed)).any()


@pytest.mark.parametrize("step", [0.3, 1, 3])
def test_coarse_noise_is_not_clipping(step):
    assert not saturated(in_steps(pulses_of(pulses=PULSES, gates=GATES), step * np.sqrt(NOISE))).any()


@pytest.mark.parametrize(
    "voltage",
    [
        1 + 0 * N,
        np.exp(0.4j * np.pi * N),
        np.exp(0.77j * N),
        np.where(N < 100, 1, 0.1),
        np.exp(-(((N - 220) / 38) ** 2)),
    ],
    ids=["at rest", "five pulses a turn", "moving", "switched", "under the beam"],
)
@pytest.mark.parametrize("gates", [np.s_[:], np.s_[40:42]])
def test_tones_and_steady_targets_are_not_clipping(voltage, gates):
    block = pulses_of(pulses=PULSES, gates=GATES)
    block.iq[:, :, gates] += 10 * voltage
    assert not saturated(block).any()
