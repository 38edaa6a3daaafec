from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.pulses import Scan
from pipeline.model.radar import Radar
from producers.simulator import impairments
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import SquallLine
from producers.simulator.simulation import Simulation
from tests.support.signals import assert_same_sweeps, block, configured, cut, sweeps_of, turning, white
from validation.rig import NOISE, RECTANGULAR, mean_db, moments, process, pulses_of, rain

ALL_ON = {"clutter.filter": "auto", "interference.filter": "auto", "noise.source": "auto"}


def cluttered(gates=200, pulses=512, **options):
    """Rain of 20 dB everywhere, and 55 dB of clutter in the first half."""
    power = np.where(np.arange(gates) < gates // 2, NOISE * 10**5.5, 1e-20)
    clutter = impairments.clutter_echo(power, 0.25, np.random.default_rng(0))
    return pulses_of(rain(20, velocity_m_s=10), clutter, pulses=pulses, gates=gates, **options)


def flagged(fields, flag):
    return fields["QFLAGS"] & int(flag) > 0


def test_a_hand_made_tone_survives_a_drifting_hill_and_the_totals_add_up():
    n = np.arange(128)[:, None, None]
    iq = (
        1e-2 * np.exp(-2j * np.pi * 0.2 * n)
        + 3 * np.exp(1e-2j * n)
        + white(np.random.default_rng(0), 128, 2, 9, power=NOISE)
    )
    (sweep,) = sweeps_of([block(iq, azimuth=turning(0, 2, 64))], RECTANGULAR, {"clutter.filter": "auto"})
    np.testing.assert_allclose(sweep["SNRH"], 40, atol=0.3)
    np.testing.assert_allclose(sweep["VRADH"], 10, atol=0.1)
    np.testing.assert_allclose(sweep["CCORH"], -20 * np.log10(300), atol=0.3)
    np.testing.assert_allclose(sweep["DBTH"] + sweep["CCORH"], sweep["DBZH"], atol=1e-3)


def test_gates_without_clutter_are_untouched_and_clutter_gates_get_no_index():
    whole = cluttered()
    plain, auto = moments(whole), moments(whole, {"clutter.filter": "auto"})
    assert flagged(auto, Flag.CLUTTER)[:, :100].all()
    assert not flagged(auto, Flag.CLUTTER)[:, 100:].any()
    for name in ("DBZH", "ZDR", "VRADH", "RHOHV"):
        np.testing.assert_array_equal(auto[name][:, 100:], plain[name][:, 100:])
    np.testing.assert_allclose(auto["DBTH"], plain["DBZH"], atol=0.01)
    assert (auto["CCORH"][:, 100:] == 0).all()
    assert np.isnan(auto["NBF_RHOHV"][:, :100]).all()
    assert not (auto["QFLAGS"][:, :100] & 7).any()
    assert not {"DBTH", "CCORH"} & set(plain)


def test_clutter_with_smooth_polarimetry_is_found_too():
    hills = rain(55, velocity_m_s=0, width_m_s=0.25, zdr_db=0, rhohv=0.999)
    fields = moments(pulses_of(rain(20, velocity_m_s=10), hills, pulses=640, gates=200), {"clutter.filter": "auto"})
    assert np.nanmean(fields["Z"]) == pytest.approx(20, abs=0.6)


@pytest.mark.parametrize(
    "changes",
    [
        {"integrator.range_gates": 4},
        {"integrator.receiver": "log"},
        {"clutter.filter": "always"},
        {"rays.pulses": 32},
        {"rays.width_deg": 4},
    ],
)
def test_the_filter_works_beside_other_settings(changes):
    assert mean_db(moments(cluttered(), ALL_ON, changes)["Z"]) == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("scheme", ["staggered", "dual", "alternating", "magnetron"])
def test_the_filter_works_under_each_pulse_scheme(scheme):
    whole = cluttered(scheme="uniform" if scheme == "magnetron" else scheme)
    if scheme == "magnetron":
        whole.pulses["phase_deg"] = np.random.default_rng(0).uniform(-180, 180, 512)
        whole.iq[:] *= np.exp(1j * np.radians(whole.pulses["phase_deg"]))[:, None, None]
    fields = moments(whole, ALL_ON)
    assert (mean_db(fields["Z"][:, :100]), np.nanmedian(fields["VRADH"][:, :100])) == pytest.approx((20, 10), abs=1)


def test_lost_pulses_bad_samples_and_interference_inside_clutter():
    whole = cluttered()
    impairments.interfere(whole.iq, 0.02, 1e5 * NOISE, np.random.default_rng(0))
    whole.iq[100, 0, 5] = np.nan
    kept = np.arange(512) % 64 // 3 != 7
    fields = moments(replace(whole, pulses=whole.pulses[kept], iq=whole.iq[kept]), ALL_ON)
    assert np.isfinite(fields["Z"]).all()
    assert np.median(fields["Z"][:, :100]) == pytest.approx(20, abs=1)
    assert flagged(fields, Flag.INTERFERENCE)[:, :100].mean() > 0.5


def test_all_steps_give_the_same_for_any_cut_and_either_encoding():
    whole = cluttered()
    impairments.interfere(whole.iq, 0.01, 1e4 * NOISE, np.random.default_rng(0))
    whole.pulses["scale"] = abs(whole.iq.view(np.float32)).max() / 32767
    integers = replace(
        whole, iq=np.rint(whole.iq.view(np.float32) / whole.pulses["scale"][0]).astype(np.int16).reshape(512, 2, 200, 2)
    )
    expected = sweeps_of([replace(whole, iq=integers.samples())], ALL_ON, RECTANGULAR)
    assert_same_sweeps(sweeps_of(cut(integers, range(0, 512, 23)), ALL_ON, RECTANGULAR), expected, tolerance=0.02)


def test_noise_falls_back_to_recent_rays_and_then_to_the_calibration():
    clear, wet = (pulses_of(rain(snr_db), pulses=640, gates=200, noise_db=2) for snr_db in (-99, 20))
    later = wet[384:]
    later.pulses["time_ns"] += 200 * 10**9
    sweeps = process([clear[:192], wet[192:384], later])
    noise_dbm = np.concatenate([sweep.rays["noise_h_dbm"] for sweep in sweeps])
    np.testing.assert_allclose(noise_dbm, [-78] * 6 + [-80] * 4, atol=0.2)


def test_auto_distrusts_a_wild_estimate_and_estimate_needs_no_calibration():
    whole = pulses_of(rain(np.where(np.arange(200) < 50, 50, -99)), pulses=256, gates=200, noise_db=20)
    assert (process([whole])[0].rays["noise_v_dbm"] == -80).all()
    (sweep,) = process([replace(whole, radar=Radar(wavelength_m=0.1))], {"noise.source": "estimate"})
    assert "DBZH" not in sweep.fields
    assert np.nanmean(sweep["ZDR"][:, :50]) == pytest.approx(1, abs=0.1)


def test_the_simulators_hills_are_found_and_raise_no_beam_filling_flag():
    legs = [Leg.between(Scan.PPI, angle, 270, 310, 18) for angle in (0.5, 0.9)]
    extras = configured({"simulator.clutter": True}).simulator
    lowest = process(Simulation(PRESETS["c-band"], SquallLine(0.0533), legs, extras=extras))[0]
    clutter = lowest.flags & Flag.CLUTTER > 0
    assert clutter[:, :140].mean() > 0.05 > 10 * clutter[:, 140:].mean()
    assert (lowest.flags[:, :140] & 7 > 0).mean() < 0.005
