from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipeline.model.fields import Flag
from pipeline.model.pulses import Scan
from tests.support.signals import NOISE, RADAR, RECTANGULAR, block, cut, field, rays_of, turning, white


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


def test_one_sample_at_full_scale_flags_its_cell():
    whole = block(azimuth=turning(0, 3))
    whole.iq[30, 1, 3] = 2.1
    flags = field(rays_of([whole], {"calibration.saturation_dbm": 6, "integrator.range_gates": 2}), "QFLAGS")
    assert flags.tolist() == [[0, 0], [0, Flag.SATURATED], [0, 0]]


def test_a_new_calibration_applies_within_the_sweep():
    first, second = cut(block(azimuth=turning(0, 4)), [40])
    rays = rays_of([first, replace(second, radar=RADAR.model_copy(update={"dbz_offset_db": 2}))])
    np.testing.assert_allclose(field(rays, "DBZH")[:, 0], [40, 40, 42, 42], atol=1e-3)
    assert len({id(ray.sweep) for ray in rays}) == 1
