"""Each formula alone, against printed or independently recomputed values."""

import numpy as np
import pytest

from pipeline.theory import beam, echo, rain, receivers, samples, smoothing, window, wsr57


def test_window_lengths():
    assert [window.effective_pulses(beta) for beta in wsr57.BETAS] == [7, 15, 31, 63]
    assert window.beta_for_pulses(31) == 1 / 16
    assert 1 / np.sum(window.exponential_weights(1 / 16) ** 2) == pytest.approx(31, rel=1e-4)


def test_the_antenna_crosses_its_beam_in_three_time_constants():
    beta = window.beta_for_beam(beam_width_deg=1, rate_deg_s=-18, prt_s=1e-3)
    assert 3 * 18 * window.time_constant_s(beta=beta, prt_s=1e-3) == pytest.approx(1)


@pytest.mark.parametrize(
    ("law", "bias_db", "sd", "count"),
    [("square", 0, 1, 9.40), ("linear", -1.049, 1.045, 9.69), ("log", -2.507, 1.283, 11.47)],
)
def test_receiver_laws(law, bias_db, sd, count):
    assert receivers.fluctuation_bias_db(law) == pytest.approx(bias_db, abs=1e-3)
    assert receivers.relative_sd(law) == pytest.approx(sd, abs=1e-3)
    found = samples.independent_samples(np.ones(64), width_m_s=2, prt_s=1e-3, wavelength_m=0.1, law=law)
    assert found == pytest.approx(count, abs=0.01)


def test_the_log_law_reads_low_in_gradients():
    assert receivers.gradient_bias_db(20, "log") == pytest.approx(3.324, abs=1e-3)
    assert receivers.step_bias_db(step_db=10, share=0.5, law="log") == pytest.approx(2.404, abs=1e-3)


def test_square_law_standard_deviations():
    shares = (1 / 9.40, 1 / 64)
    channels = (100, 100 / 10**0.1, 0.98)
    assert samples.dbz_sd_db(*shares, 100) == pytest.approx(1.42, abs=0.01)
    assert samples.zdr_sd_db(*shares, *channels) == pytest.approx(0.42, abs=0.01)
    assert samples.phidp_sd_deg(*shares, *channels) == pytest.approx(2.79, abs=0.01)


def test_radar_equation():
    radar = {"beam_width_deg": 0.95, "pulse_width_s": 1.57e-6, "wavelength_m": 0.107}
    assert echo.radar_constant_db(power_w=750e3, gain_db=45, **radar) == pytest.approx(64.63, abs=0.01)
    assert echo.pulse_volume_m3(range_m=57e3, beam_width_deg=1, pulse_width_s=1e-6) == pytest.approx(8.405e7, rel=1e-3)


def test_drop_sizes_invert_the_rain_laws():
    z = rain.rain_z(n0=2000, d0_mm=1.58)
    assert 10 * np.log10(z) == pytest.approx(35.947, abs=1e-3)
    assert rain.drop_sizes(z=z, zdr_db=rain.rain_zdr_db(1.58)) == pytest.approx((2000, 1.58))


def test_what_smoothing_keeps():
    assert smoothing.box_share(first_m=1, second_m=1, decorrelation_m=1) == pytest.approx(0.612, abs=1e-3)
    assert smoothing.beam_share(beam_m=0.6, depth_m=0.1, decorrelation_m=1) == pytest.approx(0.819, abs=1e-3)


@pytest.mark.parametrize(
    ("recorded", "printed_db"), [(False, [1.57, 1.07, 0.75, 0.52]), (True, [1.60, 1.11, 0.80, 0.60])]
)
def test_wsr57_tables(recorded, printed_db):
    found = [
        wsr57.wsr57_sd_db(independent_gates=1.8, range_gates=4, beta=beta, recorded=recorded) for beta in wsr57.BETAS
    ]
    assert found == pytest.approx(printed_db, abs=0.01)


def test_the_effective_beam():
    assert beam.effective_beam_deg(beam_width_deg=1, tail_deg=-1 / 3) ** 2 == pytest.approx(2.23, abs=0.005)
    assert beam.effective_beam_deg(beam_width_deg=1, width_deg=1) ** 2 == pytest.approx(1.924, abs=0.001)
