"""The methods on routine sweeps, as files of moments hold them."""

from dataclasses import replace

import pytest

from pipeline.calibration.sky import Sky
from tests.support.signals import sweeps_of
from tests.support.sky import birdbath, sun_sweeps


def sky_of(sweeps, **limits):
    sky = Sky(**limits)
    for sweep in sweeps:
        sky.add(sweep)
    return sky


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("changes", [{}, {"integrator.beta": 0.04}])
def test_the_window_and_the_cleaning_do_not_move_the_sun(direction, changes):
    sun = sky_of(sweeps_of(sun_sweeps(direction=direction, snr_db=16, zdr_offset_db=-1.0), changes, base={})).sun()
    assert (sun.azimuth_offset_deg, sun.elevation_offset_deg) == pytest.approx((0.3, -0.2), abs=0.03)
    assert sun.zdr_db == pytest.approx(0.5, abs=0.1)


def test_reflectivity_serves_where_there_is_no_snr():
    sweeps = sweeps_of(sun_sweeps(snr_db=16), {"calibration.gas_db_per_km": 0.016})
    sun = sky_of(replace(sweep, fields={"DBZH": sweep["DBZH"]}) for sweep in sweeps).sun()
    assert (sun.azimuth_offset_deg, sun.elevation_offset_deg) == pytest.approx((0.3, -0.2), abs=0.04)
    assert sun.zdr_db is None


def test_a_birdbath_in_sweeps_of_one_ray():
    (whole,) = sweeps_of(birdbath(0.7))
    rows = [slice(ray, ray + 1) for ray in range(len(whole.rays))]
    parts = [
        replace(whole, rays=whole.rays[r], fields={k: v[r] for k, v in whole.fields.items()}, flags=whole.flags[r])
        for r in rows
    ]
    assert sky_of(parts).zdr_offset().to_add_db == pytest.approx(sky_of([whole]).zdr_offset().to_add_db, abs=1e-5)


def test_a_birdbath_that_was_filtered_gives_no_figure():
    assert sky_of(sweeps_of(birdbath(0.7), {"clutter.filter": "always"})).zdr_offset() is None


def test_scans_are_averaged_unless_only_the_latest_is_wanted():
    sweeps = sweeps_of(birdbath(0.4)) + sweeps_of(birdbath(0.8, start_s=600, zdr_offset_db=-0.5))
    both = sky_of(sweeps).zdr_offset()
    assert (both.setting_db, both.to_add_db, both.sd_db) == pytest.approx((-0.6, -0.1, 0.2), abs=0.03)
    assert sky_of(sweeps, most_scans=1).zdr_offset().to_add_db == pytest.approx(-0.3, abs=0.03)
