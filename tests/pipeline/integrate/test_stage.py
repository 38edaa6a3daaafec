from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.model.fields import Flag
from pipeline.model.pulses import Scan
from pipeline.model.radar import Radar
from tests.support.signals import NOISE, RADAR, RECTANGULAR, block, cut, field, mean_power, rays_of, turning, white


def recursion(samples, sequence, beta, cell, per_ray):
    """The definition, one pulse at a time in float64: (power H, power V, R1, X) at the end of each ray."""

    def in_range(values):
        return values[: len(values) // cell * cell].reshape(-1, cell).sum(axis=1)

    sums = weights = 0
    for n, (h, v) in enumerate(samples.astype(complex)):
        step = sequence[n] - sequence[n - 1] if n else 1
        paired = n > 0 and step == 1 and (beta or n % per_ray)
        good = np.isfinite(h + v)
        lag = h * np.conj(samples[n - 1, 0]) if paired else h * np.nan
        products = np.where(good, [abs(h) ** 2, abs(v) ** 2, lag, v * np.conj(h)], np.nan)
        keep = (1 - beta) ** step if beta else float(n % per_ray > 0)
        sums = keep * sums + np.array([in_range(np.nan_to_num(p)) for p in products])
        weights = keep * weights + np.array([in_range(np.isfinite(p)) for p in products])
        if (n + 1) % per_ray == 0:
            yield sums / weights


@given(
    seed=st.integers(0, 1000),
    beta=st.sampled_from([0, 1 / 32, 0.1, 0.25, 0.6]),
    cell=st.integers(1, 5),
    per_ray=st.integers(8, 23),
    edges=st.lists(st.integers(1, 90), max_size=40),
    integers=st.booleans(),
    lost=st.booleans(),
)
def test_equals_the_per_pulse_recursion_for_any_cut(seed, beta, cell, per_ray, edges, integers, lost):
    rng = np.random.default_rng(seed)
    count = 4 * per_ray
    iq = white(rng, count, 2, 37) + 2 * np.exp(0.7j * np.arange(count))[:, None, None]
    if integers:
        iq = np.rint(iq.astype(np.complex64).view(np.float32).reshape(count, 2, 37, 2) * 1000).astype(np.int16)
    else:
        iq[rng.integers(count), rng.integers(2), rng.integers(37)] = np.nan
    sequence = np.arange(count) + 3 * lost * (np.arange(count) > rng.integers(count))
    whole = block(iq, scan=Scan.STILL, scale=rng.uniform(0.5e-3, 2e-3, count), sequence=sequence)
    window = {"integrator.beta": beta} if beta else RECTANGULAR
    rays = rays_of(cut(whole, edges), window, {"integrator.range_gates": cell, "rays.pulses": per_ray})

    expected = list(recursion(whole.samples(), sequence, beta, cell, per_ray))
    assert len(rays) == 4
    for ray, (power_h, power_v, lag, cross) in zip(rays, expected, strict=True):
        power_h, power_v = power_h.real, power_v.real
        np.testing.assert_allclose(ray["SNRH"], 10 * np.log10(power_h / NOISE - 1), atol=1e-4)
        np.testing.assert_allclose(ray["ZDR"], 10 * np.log10(power_h / power_v), atol=1e-4)
        np.testing.assert_allclose(ray["SQIH"] * np.exp(-1j * np.pi * ray["VRADH"] / 25), lag / power_h, atol=2e-5)
        correlation = ray["RHOHV"] * np.exp(1j * np.radians(ray["PHIDP"]))
        np.testing.assert_allclose(correlation, cross / np.sqrt(power_h * power_v), atol=2e-5)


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


@pytest.mark.parametrize("cell", [1, 4])
@pytest.mark.parametrize(("beta", "effective"), [(1 / 4, 7), (1 / 8, 15), (1 / 16, 31), (1 / 32, 63)])
def test_variance_falls_by_range_gates_times_effective_pulses(beta, effective, cell):
    iq = white(np.random.default_rng(effective), 160 * 9, 2, 2000)
    rays = rays_of([block(iq)], {"integrator.beta": beta, "integrator.range_gates": cell, "rays.pulses": 160})
    power = mean_power(rays[1:])  # an exponential variable of mean 1 has variance 1
    assert power.var() * cell * effective == pytest.approx(1, abs=4 * np.sqrt(3.5 / power.size))


def test_the_first_ray_is_unbiased():
    iq = white(np.random.default_rng(1), 8, 2, 20_000)
    (ray,) = rays_of([block(iq)], {"integrator.beta": 1 / 64, "rays.pulses": 8})
    assert mean_power([ray]).mean() == pytest.approx(1, abs=4 / np.sqrt(8 * 20_000))


@pytest.mark.parametrize("window", [{}, {"integrator.beta": 1 / 64}, RECTANGULAR])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("true_deg", [100.3, 359.9])
def test_a_point_target_shows_at_its_azimuth(window, way, true_deg):
    offset_deg = turning(-20 * way, 20 * way, 64)
    amplitude = np.sqrt(np.exp(-8 * np.log(2) * offset_deg**2) + 1e-7)
    whole = block(amplitude[:, None, None] * np.ones((1, 2, 1)), azimuth=true_deg + offset_deg)
    rays = rays_of([whole], window, {"rays.width_deg": 0.25})
    seen_deg = np.array([(ray.azimuth_deg - true_deg + 180) % 360 - 180 for ray in rays])
    assert np.average(seen_deg, weights=mean_power(rays)[:, 0]) == pytest.approx(0, abs=0.02)


def test_automatic_beta_and_the_lag_of_its_window():
    rays = rays_of([block(azimuth=turning(0, 20, 60))])
    beta = 1 - np.exp(-1 / 20)  # a third of the beam is 20 pulses
    assert rays[10].beta == pytest.approx(beta, rel=1e-3)
    assert rays[10].azimuth_deg == pytest.approx(11 - (0.5 + (1 - beta) / beta) / 60, abs=1e-3)
    assert rays_of([block(azimuth=np.zeros(64))])[0].beta == 2 / 65


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_one_bad_sample_costs_only_itself(bad):
    whole = block(azimuth=turning(0, 5))
    whole.iq[39, 0, 2] = bad  # the last pulse of a ray, so it also leads the next
    rays = rays_of([whole])
    np.testing.assert_allclose(field(rays, "SNRH"), 80, atol=1e-3)
    np.testing.assert_allclose(field(rays, "SQIH"), 1, atol=1e-5)
    assert np.argwhere(field(rays, "QFLAGS")).tolist() == [[1, 2]]
    assert rays[1].flags[2] == Flag.MISSING_PULSES


def test_weak_gates_are_flagged_then_censored():
    snr = 10 ** (np.array([-3, 3, 8]) / 10)
    (ray,) = rays_of([block(np.ones((64, 2, 3)) * np.sqrt(NOISE * (1 + snr)))])
    assert np.isnan(ray.values[:, 0]).all()
    assert np.isfinite(ray["DBZH"][1:]).all()
    assert ray.flags.tolist() == [Flag.LOW_SNR, Flag.LOW_SNR, 0]


def test_the_tail_of_a_core_is_flagged_for_as_long_as_it_dominates():
    whole = block(azimuth=turning(0, 12, 32))
    whole.iq[64:96] *= 1000  # 60 dB, which lasts 14 time constants of a third of a ray
    tail = field(rays_of([whole]), "QFLAGS")[:, 0] & Flag.INTEGRATOR_TAIL
    assert np.flatnonzero(tail).tolist() == [3, 4, 5, 6]
    assert not field(rays_of([whole], RECTANGULAR), "QFLAGS").any()


def test_one_sample_at_full_scale_flags_its_cell():
    whole = block(azimuth=turning(0, 3))
    whole.iq[30, 1, 3] = 2.1
    flags = field(rays_of([whole], {"calibration.saturation_dbm": 6, "integrator.range_gates": 2}), "QFLAGS")
    assert flags.tolist() == [[0, 0], [0, Flag.SATURATED], [0, 0]]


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


def test_a_new_calibration_applies_within_the_sweep():
    first, second = cut(block(azimuth=turning(0, 4)), [40])
    rays = rays_of([first, replace(second, radar=RADAR.model_copy(update={"dbz_offset_db": 2}))])
    np.testing.assert_allclose(field(rays, "DBZH")[:, 0], [40, 40, 42, 42], atol=1e-3)
    assert len({id(ray.sweep) for ray in rays}) == 1
