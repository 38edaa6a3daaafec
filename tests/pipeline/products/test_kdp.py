import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.products.kdp import kdp_product
from tests.support.fields import painted_sweep
from tests.support.signals import configured
from validation.rig import RECTANGULAR, process, pulses_of, rain


def test_kdp_is_half_the_slope_through_the_wrap_and_a_volumes_own_is_kept():
    sweep = painted_sweep(0, [0, 1], lambda _azimuth, _elevation, range_km: (30, 1, 150 + 6 * range_km))
    found = kdp_product(sweep.fields, sweep.flags, sweep.info, configured())
    np.testing.assert_allclose(found["KDP"][:, 5:-5], 3, atol=1e-3)
    assert kdp_product(sweep.fields | found, sweep.flags, sweep.info, configured()) == {}


def test_a_narrow_core_shows_unless_the_estimator_is_classic():
    def paint(_azimuth, _elevation, km):
        core = np.exp(-4 * np.log(2) * ((km - 8) / 2.5) ** 2)
        return 30 + 25 * core, 1, np.cumsum(2 * 6 * core * 0.25)

    sweep = painted_sweep(0, [0], paint)
    auto, classic = (
        kdp_product(sweep.fields, sweep.flags, sweep.info, configured({"moments.estimator": name}))["KDP"][0]
        for name in ("auto", "classic")
    )
    assert np.nanmax(classic) < 4.5 < 5.2 < np.nanmax(auto)
    np.testing.assert_array_equal(auto[40:], classic[40:])


@pytest.mark.parametrize("flag", [Flag.NON_WEATHER, Flag.LOW_SQI])
def test_other_echo_is_left_out(flag):
    sweep = painted_sweep(0, [0], lambda _azimuth, _elevation, km: (30, 1, 60 * (km == 8)))
    flags = np.where(sweep["PHIDP"] > 0, int(flag), 0).astype(np.uint16)
    assert np.nanmax(abs(kdp_product(sweep.fields, flags, sweep.info, configured())["KDP"])) < 1e-3


@pytest.mark.parametrize("snr_db", [6, 15, 40])
@pytest.mark.parametrize(("spacing_m", "pulse_m", "cell"), [(250, 250, 1), (125, 500, 1), (60, 240, 2)])
def test_the_error_bar_matches_the_scatter(snr_db, spacing_m, pulse_m, cell):
    block = pulses_of(rain(snr_db), pulses=64 * 24, gates=800, spacing_m=spacing_m, pulse_m=pulse_m)
    (sweep,) = process([block], RECTANGULAR, {"integrator.range_gates": cell})
    bare = {name: sweep[name] for name in ("DBZH", "PHIDP", "RHOHV")}
    results = [sweep.fields]
    if snr_db == 40 or spacing_m == pulse_m:  # residuals cannot tell that the noise is not correlated as the echo is
        results.append(kdp_product(bare, sweep.flags, sweep.info, configured()))
    ratios = [np.sqrt(np.nanmean(found["KDP"] ** 2) / np.nanmean(found["KDP_SD"] ** 2)) for found in results]
    assert ratios == pytest.approx([1] * len(ratios), abs=0.15)
