import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.radar import Gates
from pipeline.model.sums import Noise
from pipeline.moments.estimator import Estimator
from tests.support.signals import NOISE, PLAIN, RADAR, configured
from tests.support.steps import sums_for

PRT_S = 1e-3


def estimate(sums, noise_v=NOISE, gas_db_per_km=0, **radar):
    gates = Gates(count=len(sums.flags), first_m=10_000, spacing_m=1000)
    settings = configured(PLAIN, {"calibration.gas_db_per_km": gas_db_per_km})
    return Estimator(RADAR.model_copy(update=radar), gates, settings).moments(sums, Noise(NOISE, noise_v), PRT_S)


def test_the_covariances_of_a_gaussian_spectrum_give_its_moments():
    rng = np.random.default_rng(1)
    limits = {"SNRH": (3, 60), "VRADH": (-24, 24), "WRADH": (1, 8), "ZDR": (-2, 4), "PHIDP": (-170, 170)}
    true = {name: rng.uniform(*limit, 37) for name, limit in (limits | {"RHOHV": (0.5, 1)}).items()}
    signal_h = NOISE * 10 ** (true["SNRH"] / 10)
    signal_v = signal_h / 10 ** (true["ZDR"] / 10)
    radians_per_m_s = 4 * np.pi * PRT_S / RADAR.wavelength_m
    lag = signal_h * np.exp(-((radians_per_m_s * true["WRADH"]) ** 2) / 2 - 1j * radians_per_m_s * true["VRADH"])
    cross = np.sqrt(signal_h * signal_v) * true["RHOHV"] * np.exp(1j * np.radians(true["PHIDP"]))
    range_km = 10 + np.arange(37)
    true["DBZH"] = true["SNRH"] + RADAR.base_dbz_1km + 20 * np.log10(range_km) + 0.02 * range_km
    true["SQIH"] = abs(lag) / (signal_h + NOISE)

    moments = estimate(sums_for(signal_h + NOISE, signal_v + 2 * NOISE, lag, cross), 2 * NOISE, gas_db_per_km=0.02)
    for name, values in true.items():
        np.testing.assert_allclose(moments[name], values, atol=1e-3, err_msg=name)
    assert moments.nyquist_m_s == pytest.approx(25)


def test_offsets_are_added_after_the_signs_are_flipped():
    offsets = {"dbz_offset_db": 2, "zdr_offset_db": -0.5, "phidp_offset_deg": -100}
    moments = estimate(sums_for(1, 1, 1j, 1j), flip_velocity=True, flip_phidp=True, **offsets)
    seen = [moments[name][0] for name in ("DBZH", "ZDR", "VRADH", "PHIDP")]
    assert seen == pytest.approx([80 - 40 + 20 + 2, -0.5, 12.5, -90 - 100 + 360], abs=1e-3)


def test_censoring_and_flags_leave_the_sums_as_they_were():
    power = NOISE * (1 + np.array([-0.5, 0.5, 2, 10, 10]))
    sums = sums_for(power, power, power / 2, power / 2, peak=[0, 0, 0, 0.9, 1.1])
    moments = estimate(sums, saturation_dbm=0)
    assert np.isnan(moments.values[:, :2]).all()
    assert np.isfinite(moments.values[:, 2:]).all()
    assert moments.flags.tolist() == [Flag.LOW_SNR] * 3 + [0, Flag.SATURATED]
    assert not sums.flags.any()
