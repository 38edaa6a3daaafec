from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import UsageError
from pipeline.model.fields import Flag
from pipeline.model.radar import Radar
from pipeline.moments.receivers import wsr57
from pulsewise import theory
from tests.support.signals import NOISE, RADAR, block, configured, cut, field, rays_of, turning
from validation.rig import RECTANGULAR, moments, pulses_of, rain, seen_over_stated

FIELDS = ("DBZH", "ZDR", "PHIDP")


@pytest.mark.parametrize("window", [{}, RECTANGULAR])
def test_lost_pulses_widen_the_stated_error_as_they_do_the_true_one(window):
    whole = pulses_of(rain(20, width_m_s=5), pulses=64 * 12, gates=600)
    kept = np.arange(len(whole)) % 64 // 8 % 4 == 3
    full, thinned = (
        moments(whole, window, skip=2),
        moments(replace(whole, pulses=whole.pulses[kept], iq=whole.iq[kept]), window, skip=2),
    )
    assert np.nanmean(thinned["DBZH_SD"]) > 1.3 * np.nanmean(full["DBZH_SD"])
    assert [seen_over_stated(thinned, name) for name in FIELDS] == pytest.approx([1, 1, 1], abs=0.15)


def test_oversampled_gates_count_for_less():
    fields = moments(
        pulses_of(rain(20), pulses=64 * 12, gates=1600, pulse_m=1000), {"integrator.range_gates": 4}, skip=2
    )
    assert [seen_over_stated(fields, name) for name in FIELDS] == pytest.approx([1, 1, 1], abs=0.08)


def test_a_long_window_that_spans_many_rays():
    whole = pulses_of(rain(20, width_m_s=1), pulses=64 * 40, gates=500)
    assert seen_over_stated(moments(whole, {"integrator.beta": 1 / 150}, skip=12), "DBZH") == pytest.approx(1, abs=0.08)


def test_the_general_formula_is_the_square_laws_for_that_law():
    assert theory.law_sd_db("square", lambda k: 0.1 * k**2, 0.02, 3) == pytest.approx(theory.dbz_sd_db(0.1, 0.02, 3))
    zdr_db = theory.law_sd_db("square", lambda k: 0.1 * k**2, 0.02, 3, 2, 0.9)
    assert zdr_db == pytest.approx(theory.zdr_sd_db(0.1, 0.02, 3, 2, 0.9))


def test_errors_stand_exactly_where_values_do_and_can_be_turned_off():
    whole = pulses_of(rain(np.linspace(-10, 10, 300)), pulses=256, gates=300)
    fields = moments(whole)
    for name in FIELDS:
        np.testing.assert_array_equal(fields[f"{name}_SD"] > 0, np.isfinite(fields[name]))
    assert "DBZH_SD" not in moments(whole, {"uncertainty.enabled": False})


@pytest.mark.parametrize(
    "law", [{"integrator.receiver": "log"}, {"integrator.receiver": 0.3}, {"integrator.preset": "wsr57"}]
)
def test_a_law_changes_only_dbzh_and_zdr_and_survives_cuts_and_bad_samples(law):
    source = pulses_of(rain(25), pulses=320, gates=64)
    source.iq[100, 0, 7], source.iq[200, :, 9] = np.nan, 0
    cell = {"integrator.range_gates": 4, "integrator.beta": 1 / 32}
    square, whole, pieces = (
        rays_of([source], cell),
        rays_of([source], cell, law),
        rays_of(cut(source, range(0, 320, 7)), cell, law),
    )
    for name in ("VRADH", "PHIDP", "RHOHV", "SNRH"):
        np.testing.assert_array_equal(field(whole, name), field(square, name))
    assert 0.05 < abs(field(whole, "DBZH") - field(square, "DBZH")).mean() < 0.6
    np.testing.assert_allclose(field(whole, "DBZH"), field(pieces, "DBZH"), atol=1e-3)


def test_uniform_rain_is_seldom_flagged_for_its_gradient():
    fields = moments(
        pulses_of(rain(30), pulses=640, gates=1000), {"integrator.receiver": "log", "integrator.range_gates": 4}
    )
    assert (fields["QFLAGS"] & int(Flag.RANGE_GRADIENT) > 0).mean() < 0.01


def test_the_wsr57_arithmetic_by_hand():
    levels_db = np.array([10.9, 11.2, 11.7, 14.01, -5, 99, 99, 99])
    iq = np.zeros((1, 1, 16), np.float32)
    iq[0, 0, ::2] = 10 ** (levels_db / 20)
    assert wsr57.convert(iq, 1.0, 4)[0, 0].tolist() == [23, 94]  # 46/4 = 11.5; 189/4 = 47.25, cut to 47
    store = np.full((2, 1), 7, np.int32)
    wsr57.integrate(np.full((1, 2, 1), 23, np.int32), 4, store)
    assert store[0, 0] == 52  # 7 × 15/16 + 11.5 × 64/16 = 52.56


def test_the_wsr57_preset_refuses_what_the_hardware_could_not_do():
    assert configured({"integrator.preset": "wsr57"}).integrator.receiver == "log"
    with pytest.raises(UsageError, match=r"0\.03125"):
        configured({"integrator.preset": "wsr57", "integrator.beta": 0.1})


def test_a_tone_gives_its_calibrated_moments():
    # Moving away at 7 m/s, the path grows by 14 mm a pulse and the phase falls behind.
    h = 1e-2 * np.exp(-2j * np.pi * 0.014 / 0.1 * np.arange(64))
    iq = np.stack([h, h / 2 * np.exp(1j * np.radians(40))], axis=1)[:, :, None].repeat(37, axis=2)
    offsets = {"calibration.dbz_offset_db": 0.5, "calibration.zdr_offset_db": -0.25, "calibration.gas_db_per_km": 0.1}
    (ray,) = rays_of([block(iq)], offsets)
    assert ray["SNRH"][36] == pytest.approx(40, abs=1e-3)
    assert ray["DBZH"][36] == pytest.approx(40 - 40 + 20 + 1 + 0.5, abs=1e-3)  # at 10 km
    assert ray["VRADH"][0] == pytest.approx(7, abs=1e-3)
    assert ray["WRADH"][0] == 0
    assert ray["ZDR"][0] == pytest.approx(6.0206 - 0.25, abs=2e-3)
    assert ray["PHIDP"][0] == pytest.approx(40, abs=1e-3)


def test_weak_gates_are_flagged_then_censored():
    snr = 10 ** (np.array([-3, 3, 8]) / 10)
    (ray,) = rays_of([block(np.ones((64, 2, 3)) * np.sqrt(NOISE * (1 + snr)))])
    assert np.isnan(ray.values[:, 0]).all()
    assert np.isfinite(ray["DBZH"][1:]).all()
    assert ray.flags.tolist() == [Flag.LOW_SNR, Flag.LOW_SNR, 0]


@pytest.mark.parametrize(
    ("radar", "names"),
    [
        (RADAR.model_copy(update={"polarization": "h"}), {"DBZH", "VRADH", "WRADH", "SNRH", "SQIH"}),
        (Radar(wavelength_m=0.1), {"VRADH", "PHIDP", "SQIH"}),
        (Radar(noise_h_dbm=-80, noise_v_dbm=-80), {"ZDR", "PHIDP", "RHOHV", "SNRH", "SQIH"}),
    ],
)
def test_only_fields_that_can_be_known_are_given(radar, names):
    (ray,) = rays_of([block(azimuth=turning(0, 1), radar=radar)])
    assert {name for name in ray.names if not name.endswith("_SD")} == names
    assert np.isfinite(ray.values).all()


def test_the_gas_loss_follows_the_elevation_within_an_rhi():
    elevation_deg = np.linspace(0, 10, 640, endpoint=False)
    pulses = block(np.ones((640, 2, 400)), elevation=elevation_deg)
    rays, without = (rays_of([pulses], RECTANGULAR, {"calibration.gas_db_per_km": gas}) for gas in (None, 0))
    for ray, other in zip(rays, without, strict=True):
        at = {"range_m": ray.sweep.gates.range_m, "elevation_deg": ray.elevation_deg}
        expected = theory.gas_loss_db(**at, wavelength_m=ray.sweep.radar.wavelength_m)
        np.testing.assert_allclose(ray["DBZH"] - other["DBZH"], expected, atol=0.06)
