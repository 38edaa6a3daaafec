import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.radar import Gates
from pipeline.products import attenuation
from pipeline.products.attenuation import attenuation_product
from pipeline.products.rain import rain_product
from pipeline.quality.final import assess_volume
from tests.support.fields import painted_sweep, sweep_info
from tests.support.signals import configured

KM = 0.25 * np.arange(240)
CORE = np.exp(-(((KM - 30) / 8) ** 4))


def corrected(dbz, phidp, *, wavelength_m=0.032, period=360, flags=0, settings=None):
    """The product of 30 rays with 3° of noise on ΦDP."""
    shape = (30, len(KM))
    noisy = (phidp + np.random.default_rng(0).normal(0, 3, shape)) % period
    given = {"DBZH": dbz, "ZDR": 1, "PHIDP": noisy, "RHOHV": 0.98}
    fields = {name: np.full(shape, values, np.float32) for name, values in given.items()}
    geometry = {"gates": Gates(count=len(KM), first_m=0, spacing_m=250), "phidp_period_deg": period}
    info = sweep_info(wavelength_m=wavelength_m).model_copy(update=geometry)
    return attenuation_product(fields, np.full(shape, flags, np.uint16), info, configured(settings or {}))


@pytest.mark.parametrize(
    ("wavelength_m", "alpha", "beta"), [(0.1, 0.02, 0.004), (0.053, 0.08, 0.02), (0.032, 0.28, 0.05)]
)
@pytest.mark.parametrize(("period", "system_deg", "first_km"), [(360, 330, 0), (180, 170, 0), (360, 40, 28)])
def test_the_loss_in_a_core_is_given_back(wavelength_m, alpha, beta, period, system_deg, first_km):
    rain = first_km <= KM
    kdp = rain * 10 ** (0.08 * 24 * CORE)  # as Z^0.8
    rise = 120 * (np.cumsum(kdp) - kdp / 2) / kdp.sum()
    dbz = np.where(rain, 28 + 24 * CORE - alpha * rise, np.nan)
    found = corrected(dbz, system_deg + rise, wavelength_m=wavelength_m, period=period)
    assert abs(np.median(found["PIA"][:, rain] / alpha - rise[rain], axis=0)).max() < 4
    np.testing.assert_allclose(found["DBZH_CORR"], dbz + found["PIA"], atol=1e-4)
    np.testing.assert_allclose(found["ZDR_CORR"], 1 + beta / alpha * found["PIA"], atol=1e-4)
    assert (np.diff(found["PIA"][:, rain]) >= 0).all()
    assert (found["QFLAGS"][:, KM > 40] == Flag.ATTENUATED).all()
    assert not found["QFLAGS"][:, KM < 4].any()


@pytest.mark.parametrize("bump_deg", [0, 10])
def test_noise_and_a_backscatter_bump_do_not_add_up(bump_deg):
    found = corrected(45, 100 + bump_deg * (abs(KM - 20) < 1))
    assert (found["QFLAGS"] > 0).mean() < 0.02


@pytest.mark.parametrize("flag", [Flag.NON_WEATHER, Flag.LOW_SQI, Flag.CLUTTER, Flag.LOW_SNR])
def test_the_phase_of_other_echo_counts_for_nothing(flag):
    other = KM > 30
    assert corrected(45, 3 * (KM - 30) * other, flags=int(flag) * other)["PIA"].mean() < 0.5


def test_echo_too_weak_to_attenuate_does_not():
    assert corrected(5, KM)["PIA"].max() < 0.5


def test_each_ray_stops_at_the_melting_height():
    sweep = painted_sweep(0, [1, 30], lambda _az, _el, km: (45, 1, 4 * km), mode="rhi")
    (result,) = assess_volume([sweep], configured({"attenuation.alpha_db_per_deg": 0.1}))
    np.testing.assert_allclose(result["PIA"][:, -1], [0.4 * 15, 0.4 * 8], atol=0.3)


def test_an_unknown_band_needs_coefficients_and_says_so_once(caplog):
    attenuation._warn_once.cache_clear()
    assert corrected(40, KM, wavelength_m=None) == corrected(40, KM, wavelength_m=0.008) == {}
    assert caplog.text.count("attenuation.alpha_db_per_deg") == 1
    found = corrected(40, KM, wavelength_m=None, settings={"attenuation.alpha_db_per_deg": 0.1})
    assert found.keys() == {"PIA", "DBZH_CORR", "QFLAGS"}


def test_rain_takes_the_corrected_fields():
    right = {"DBZH": np.array([40.0]), "ZDR": np.array([1.5])}
    weakened = {name: values - 1 for name, values in right.items()} | {f"{n}_CORR": v for n, v in right.items()}
    rest = (np.zeros(1, int), sweep_info(), configured({"rain.enabled": True}))
    assert rain_product(weakened, *rest)["RATE"] == rain_product(right, *rest)["RATE"]
