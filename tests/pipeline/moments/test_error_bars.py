import numpy as np
import pytest

from pipeline.model.sums import Noise
from pipeline.moments.error_bars import ErrorModel
from pipeline.moments.estimator import Estimator
from tests.support.signals import NOISE, PLAIN, RADAR, configured
from tests.support.steps import dwells_of, summed, sums_for

PULSES, GATES, RHOHV = 64, 20, 0.95
DB = 10 / np.log(10)


def error_bars(snr, correlation):
    """Of an echo with this correlation at lag one."""
    (dwell,) = dwells_of(np.ones((PULSES, 2, GATES)))
    signal = NOISE * snr * np.ones(GATES)
    sums = sums_for(signal + NOISE, signal + NOISE, correlation * signal, RHOHV * signal, pulses=PULSES)
    moments = Estimator(RADAR, dwell.gates, configured(PLAIN)).moments(sums, Noise(NOISE, NOISE), dwell.prt_s)
    return ErrorModel(dwell.gates, 1, None).error_bars(dwell, summed(dwell).weights, sums, moments).values


@pytest.mark.parametrize("correlation", [0.3, 0.7, 0.9])
@pytest.mark.parametrize("snr", [5, 1e4])
def test_equal_the_perturbation_formulas(snr, correlation):
    lags = np.subtract.outer(np.arange(PULSES), np.arange(PULSES))
    of_signal = np.mean(correlation ** (2.0 * lags**2))  # 1/N_I
    of_noise = (2 / snr + 1 / snr**2) / PULSES
    difference = (1 - RHOHV**2) * of_signal + of_noise
    dbzh_sd, zdr_sd, phidp_sd = error_bars(snr, correlation)[:3]
    np.testing.assert_allclose(dbzh_sd, DB * np.sqrt(of_signal + of_noise), rtol=0.05)
    np.testing.assert_allclose(zdr_sd, DB * np.sqrt(2 * difference), rtol=0.05)
    np.testing.assert_allclose(phidp_sd, np.degrees(np.sqrt(difference / 2)) / RHOHV, rtol=0.05)


@pytest.mark.parametrize(("width_m_s", "snr", "expected"), [(2, 100, (0.47, 0.50)), (4, 10, (0.75, 0.58))])
def test_velocity_and_width_meet_the_monte_carlo_check_values(width_m_s, snr, expected):
    correlation = np.exp(-0.5 * (np.pi * width_m_s * 4e-3 / RADAR.wavelength_m) ** 2)
    assert error_bars(snr, correlation)[3:5, 10] == pytest.approx(expected, rel=0.12)


def test_a_censored_gate_has_none():
    is_weak = np.arange(GATES) == 7
    assert (np.isnan(error_bars(np.where(is_weak, 0.5, 100), 0.7)) == is_weak).all()
