import h5py
import numpy as np
import pytest

from producers.volumes.grouping import read_volume
from tests.support.signals import configured

STEPS = np.arange(36.0)


def read(path):
    errors = []
    (sweep,) = read_volume([path], configured(), errors)
    assert not errors
    return sweep


def written(path, azimuth_deg, elevation_deg, kind="PPI", **how):
    """The angles are those of each ray's start and stop."""
    with h5py.File(path, "w") as file:
        file.create_group("where").attrs.update(lon=7.0, lat=50.0, height=100.0)
        file.create_group("scan0/what").attrs["scan_type"] = kind
        gates = {"bin_count": 3, "range_step": 50.0, "range_samples": 2, "elevation": 0.55}
        file.create_group("scan0/how").attrs.update(gates | how)
        names = [f"{axis}_{end}" for axis in ("azimuth", "elevation") for end in ("start", "stop")]
        rays = np.zeros(36, [*((name, "f8") for name in names), ("timestamp", "i8")])
        for name, angles_deg in zip(names, (*azimuth_deg, *elevation_deg), strict=True):
            rays[name] = angles_deg % 360
        rays["timestamp"] = (1_577_880_000 + STEPS) * 10**6
        file["scan0/ray_header"] = rays
        file["scan0/moment_0"] = np.tile(np.uint8([0, 1, 255]), (36, 1))
        file["scan0/moment_0"].attrs.update(moment="Z", dyn_range_min=-31.5, dyn_range_max=95.5)
    return path


def test_what_bonn_says_of_its_radar(shared):
    sweep = read(shared / "awkward/boxpol_20141116_0345.mvol")
    assert sweep.info.radar.wavelength_m == pytest.approx(0.03213)
    assert sweep.info.two_prts_s == pytest.approx((1 / 950, 1 / 760))
    assert sweep.rays["nyquist_m_s"] == pytest.approx(30.52, abs=0.01)
    assert sweep.info.radar.pulse_width_s is None


def test_anticlockwise_with_a_late_first_gate(tmp_path):
    azimuth_deg = (-10 * STEPS, -10 * STEPS - 10)
    sweep = read(written(tmp_path / "v.mvol", azimuth_deg, (0.55, 0.55), range_start=1000.0, pulse_width_us=0.5))
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], 355 - 10 * STEPS)
    np.testing.assert_array_equal(sweep["DBZH"][0], [np.nan, -31.5, 95.5])
    assert (sweep.info.gates.first_m, sweep.info.fixed_angle_deg, sweep.info.radar.pulse_width_s) == (1050, 0.55, 5e-7)


def test_rhi_from_below_the_horizon(tmp_path):
    sweep = read(written(tmp_path / "v.mvol", (40.01, 39.99), (STEPS - 0.5, STEPS + 0.5), "RHI", azimuth=40.0))
    assert (sweep.info.mode, sweep.info.fixed_angle_deg) == ("rhi", 40)
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], 40)
    np.testing.assert_allclose(sweep.rays["elevation_deg"], STEPS)
