import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.products.rain import rain_product
from tests.support.fields import sweep_info
from tests.support.signals import configured
from validation.rig import RECTANGULAR, moments, pulses_of, rain


def test_rain_falls_back_where_zdr_is_small_noisy_or_flagged_and_caps_hail():
    fields = {
        "DBZH": np.array([35.947, 40, 40, 40, 65, np.nan]),
        "ZDR": np.array([1.5444, 0.2, 1, 1, 1, 1]),
        "ZDR_SD": np.array([0.1, 0.01, 0.6, 0.1, 0.1, 0.1]),
    }
    flags, settings = np.array([0, 0, 0, Flag.NBF_ZDR, 0, 0]), configured({"rain.enabled": True})
    found = rain_product(fields, flags, sweep_info(), settings)
    np.testing.assert_allclose(found["RATE"], [3.955, 11.53, 11.53, 11.53, 74.88, np.nan], rtol=1e-3)
    np.testing.assert_allclose([found["D0"][0], found["N0"][0]], [1.58, 2000], rtol=1e-3)
    assert np.isnan(found["D0"][1:]).all()
    assert np.isnan(rain_product(fields, flags, sweep_info(wavelength_m=0.032), settings)["D0"]).all()


@pytest.mark.parametrize("zdr_db", [2, 0])
def test_the_relative_error_of_rain_matches_its_scatter(zdr_db):
    range_db = 20 * np.log10(10 + 0.25 * np.arange(800))
    block = pulses_of(rain(80 - range_db, zdr_db=zdr_db, width_m_s=4), pulses=640, gates=800)
    fields = moments(block, RECTANGULAR, {"rain.enabled": True, "integrator.range_gates": 2})
    assert np.isfinite(fields["D0"]).mean() == pytest.approx(zdr_db / 2, abs=0.02)
    usual = np.isfinite(fields["D0"]) == (zdr_db > 0)
    assert np.log(fields["RATE"][usual]).std() == pytest.approx(np.median(fields["RATE_REL_SD"]), rel=0.08)
