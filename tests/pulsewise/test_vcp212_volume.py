"""A simulated VCP 212 volume, written by `simulate` and processed by `run`."""

import numpy as np
import pytest

from consumers.archive.cfradial import read_sweep
from producers.simulator.scenes import FAR_STORMS


def at(sweep, name, azimuth_deg, range_km):
    """The values within 2° and 3 km of a place."""
    rays = abs(sweep.rays["azimuth_deg"] - azimuth_deg) < 2
    gates = abs(sweep.info.gates.range_m / 1000 - range_km) < 3
    assert rays.any()
    assert gates.any()
    return sweep[name][np.ix_(rays, gates)]


def assert_storm(sweep, storm, *, with_velocity):
    place = (storm.azimuth_deg, storm.range_km)
    assert np.nanmedian(at(sweep, "DBZH", *place)) == pytest.approx(storm.dbz - 1, abs=3)  # the edges are weaker
    if with_velocity:
        velocity_m_s = at(sweep, "VRADH", *place)
        assert np.isfinite(velocity_m_s).mean() > 0.8
        assert np.nanmedian(velocity_m_s) == pytest.approx(storm.velocity_m_s, abs=1)


@pytest.mark.slow
def test_a_volume_has_a_file_for_each_cut_and_far_storms_at_their_true_range(cli, tmp_path):
    cli("simulate", "--radar", "s-band", "--scan", "vcp212", "--angles", "0.5,1.8,8", "--out", "volume.iwrf_ts")
    log = cli("run", "--source", "volume.iwrf_ts", "--out", "out").stderr
    (tmp_path / "volume.iwrf_ts").unlink()  # 0.8 GB
    assert not [line for line in log.lower().splitlines() if "warning" in line or "error" in line]

    sweeps = [read_sweep(path) for path in sorted((tmp_path / "out").glob("cfrad.*.nc"))]
    assert [sweep.info.fixed_angle_deg for sweep in sweeps] == pytest.approx([0.5, 0.5, 1.8, 8])
    assert len({sweep.info.volume for sweep in sweeps}) == 1
    assert [len(sweep.rays) for sweep in sweeps] == [360] * 4

    surveillance, doppler, batch, _ = sweeps
    second_trip, third_trip, near, under_near = FAR_STORMS[:4]
    for storm in (second_trip, third_trip, near, under_near):
        assert_storm(surveillance, storm, with_velocity=False)
        assert_storm(doppler, storm, with_velocity=True)
    assert_storm(batch, second_trip, with_velocity=True)
    assert_storm(batch, near, with_velocity=True)
    assert_storm(batch, under_near, with_velocity=False)
    # Without a code, the weaker of two trips has no velocity.
    assert np.isfinite(at(batch, "VRADH", under_near.azimuth_deg, under_near.range_km)).mean() < 0.2
    for sweep in (doppler, batch):
        folded = at(sweep, "DBZH", second_trip.azimuth_deg, second_trip.range_km - 150)
        assert not (folded > 15).any()  # folded, the storm would read 38 dBZ
