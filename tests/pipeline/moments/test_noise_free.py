import numpy as np
import pytest

from pulsewise import theory
from validation.rig import moments, pulses_of, rain, seen_over_stated

AUTO = {"moments.estimator": "auto"}


def fields(echo, settings=AUTO, gates=200, **options):
    return moments(pulses_of(echo, pulses=64 * 16, gates=gates, **options), settings, skip=3)


def test_a_narrow_width_is_right_and_far_steadier_than_by_lags_0_and_1():
    ours, classic = (fields(rain(15, width_m_s=0.7), settings)["WRADH"] - 0.7 for settings in (AUTO, {}))
    assert abs(ours.mean()) < 0.1
    assert np.sqrt(np.mean(ours**2)) < 0.35 < 0.7 < np.sqrt(np.mean(classic**2))


def test_one_wide_gate_among_narrow_ones_keeps_its_width():
    widths = fields(rain(30, width_m_s=np.where(np.arange(200) % 20 == 10, 8.0, 1.0)))["WRADH"]
    assert widths[:, 10::20].mean() == pytest.approx(8, abs=0.4)
    assert widths[:, ::20].mean() == pytest.approx(1, abs=0.1)


def test_a_wrong_noise_level_biases_neither_zdr_nor_rhohv():
    ours, classic = (fields(rain(7, width_m_s=1.5, zdr_db=2), settings, noise_db=1.5) for settings in (AUTO, {}))
    assert np.nanmedian(ours["ZDR"]) == pytest.approx(2, abs=0.07)
    assert np.nanmedian(ours["RHOHV"]) == pytest.approx(0.98, abs=0.015)
    assert np.nanmedian(classic["RHOHV"]) < 0.92


def test_the_samples_of_a_narrow_spectrum_are_counted_though_the_noise_is_wrong():
    assert seen_over_stated(fields(rain(12, width_m_s=0.4), noise_db=1), "DBZH") == pytest.approx(1, abs=0.15)


def test_error_bars_follow_rhohv_into_a_hail_shaft():
    in_shaft = np.arange(400) % 40 < 6
    found = fields(rain(40, width_m_s=3, rhohv=np.where(in_shaft, 0.85, 0.99)), gates=400)
    for gates in (in_shaft, np.roll(in_shaft, 20)):
        part = {name: values[:, gates] for name, values in found.items() if name != "noise"}
        assert [seen_over_stated(part, name) for name in ("ZDR", "PHIDP")] == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize("width_m_s", [1, 4])
def test_alternating_h_and_v_have_every_error_bar(width_m_s):
    found = fields(rain(20, width_m_s=width_m_s, velocity_m_s=3, phidp_deg=90), scheme="alternating")
    for name in ("DBZH", "ZDR", "PHIDP", "VRADH", "WRADH", "RHOHV"):
        assert seen_over_stated(found, name) == pytest.approx(1, abs=0.15), name


@pytest.mark.parametrize(
    ("elevation_deg", "loss_db"), [(0.5, (0.85, 1.46, 2.22)), (2, (0.66, 1.03, 1.37)), (170, (0.34, 0.40, 0.41))]
)
def test_the_gas_loss_check_values(elevation_deg, loss_db):
    at = {"range_m": np.array([50e3, 100e3, 200e3]), "elevation_deg": elevation_deg}
    assert theory.gas_loss_db(**at, wavelength_m=0.1) == pytest.approx(loss_db, abs=0.006)
    assert theory.gas_loss_db(**at, wavelength_m=0.032) == pytest.approx(np.multiply(loss_db, 1.5), abs=0.01)
    assert not theory.gas_loss_db(**at, wavelength_m=0.008).any()
