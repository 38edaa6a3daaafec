"""Snow at rest is kept, and clutter that is weaker than the rain over it is found."""

import numpy as np
import pytest

from pipeline.model.fields import Flag
from producers.simulator import impairments
from validation.rig import NOISE, RADAR, mean_db, moments, pulses_of, rain

FILTER = {"clutter.filter": "auto"}
GATES = 160
NEAR = np.arange(GATES) < GATES // 2
RADARS = pytest.mark.parametrize(
    ("wavelength_m", "per_degree", "spacing_m"), [(0.1, 64, 250), (0.053, 40, 100), (0.032, 128, 500)]
)


def ground(where, cnr_db):
    power = np.where(where, NOISE * 10 ** (cnr_db / 10), 1e-20)
    return impairments.clutter_echo(power, 0.25, np.random.default_rng(1))


def scan(*echoes, wavelength_m=0.1, per_degree=64, spacing_m=250):
    radar = RADAR.model_copy(update={"wavelength_m": wavelength_m})
    return pulses_of(
        *echoes, pulses=12 * per_degree, gates=GATES, per_degree=per_degree, spacing_m=spacing_m, radar=radar
    )


def flagged(fields):
    return fields["QFLAGS"] & int(Flag.CLUTTER) > 0


@RADARS
@pytest.mark.parametrize(("snr_db", "rise_deg_km"), [(30, 0), (8, 0), (45, 6)])
def test_snow_at_rest_is_kept_and_the_hills_beside_it_are_not(wavelength_m, per_degree, spacing_m, snr_db, rise_deg_km):
    phidp_deg = rise_deg_km * spacing_m / 1000 * np.arange(GATES)
    snow = rain(np.where(NEAR, -99, snr_db), velocity_m_s=0.1, width_m_s=0.3, rhohv=0.99, phidp_deg=phidp_deg)
    block = scan(snow, ground(NEAR, 40), wavelength_m=wavelength_m, per_degree=per_degree, spacing_m=spacing_m)
    plain, filtered = moments(block), moments(block, FILTER)
    beyond = np.s_[:, GATES // 2 + 4 :]
    assert flagged(filtered)[beyond].mean() < 0.02
    assert mean_db(filtered["Z"][beyond]) == pytest.approx(mean_db(plain["Z"][beyond]), abs=0.3)
    assert flagged(filtered)[:, NEAR].mean() > 0.95


def test_a_mast_in_the_snow_is_found():
    mast = np.arange(GATES) == 70
    fields = moments(scan(rain(25, velocity_m_s=0, width_m_s=0.3, rhohv=0.995), ground(mast, 55)), FILTER)
    assert flagged(fields)[:, mast].mean() > 0.9
    assert flagged(fields)[:, ~mast].mean() < 0.02


@RADARS
@pytest.mark.parametrize("under_db", [4, 8])
def test_clutter_under_rain_is_found(wavelength_m, per_degree, spacing_m, under_db):
    weather = rain(25, velocity_m_s=150 * wavelength_m, width_m_s=20 * wavelength_m)  # 0.6 and 0.08 of Nyquist
    options = {"wavelength_m": wavelength_m, "per_degree": per_degree, "spacing_m": spacing_m}
    fields = moments(scan(weather, ground(NEAR, 25 - under_db), **options), FILTER, skip=2)
    is_wrong = abs(fields["VRADH"] - weather.velocity_m_s) > 1
    assert (is_wrong & ~flagged(fields))[:, NEAR].mean() < 0.05
    assert flagged(fields)[:, NEAR].mean() > 0.8
    assert flagged(fields)[:, GATES // 2 + 4 :].mean() < 0.01
