import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.radar import Gates
from pipeline.products.echo_class import echo_class_product
from tests.support.fields import sweep_info
from tests.support.signals import configured

# Mean and SD from gate to gate of DBZH, ZDR, PHIDP and RHOHV.
RAIN = ((25, 2), (1, 0.5), (179, 4), (0.98, 0.01))
STORM = ((45, 2), (2, 0.5), (150, 4), (0.98, 0.01))
HAIL = ((62, 2), (0, 1), (40, 10), (0.85, 0.04))
WEDGE = ((25, 2), (0, 1), (150, 13), (0.7, 0.06))
SEA = ((25, 3), (0, 3), (40, 45), (0.6, 0.07))
BIRDS = ((10, 2), (5, 2), (90, 30), (0.7, 0.07))
INSECTS = ((10, 2), (6, 1), (70, 8), (0.92, 0.03))
MISCALIBRATED = ((25, 2), (5, 0.5), (40, 4), (0.99, 0.005))


def flagged(*stretches, **settings):
    """The share flagged in each stretch of 30 km, on 20 rays."""
    rng = np.random.default_rng(0)
    values = np.concatenate([[rng.normal(*pair, (20, 120)) for pair in echo] for echo in stretches], axis=2)
    fields = dict(zip(("DBZH", "ZDR", "PHIDP", "RHOHV"), values.astype(np.float32), strict=True))
    flags = np.zeros(values.shape[1:], np.uint16)
    info = sweep_info().model_copy(update={"gates": Gates(count=flags.shape[1], first_m=0, spacing_m=250)})
    marked = echo_class_product(fields, flags, info, configured(settings)).get("QFLAGS", flags)
    assert not flags.any()
    return (marked == Flag.NON_WEATHER).reshape(20, -1, 120).mean(axis=(0, 2))


@pytest.mark.parametrize("other", [SEA, BIRDS, INSECTS])
def test_other_echo_is_flagged_and_the_rain_beside_it_is_not(other):
    of_other, of_rain = flagged(other, RAIN)
    assert of_other > 0.95
    assert of_rain < 0.04  # the window reaches 1 km into it


@pytest.mark.parametrize("stretches", [(HAIL,), (STORM, WEDGE), (MISCALIBRATED,)])
def test_weather_with_a_low_rhohv_or_a_high_zdr_is_left_alone(stretches):
    assert flagged(*stretches).max() < 0.02


def test_the_sea_is_flagged_behind_a_storm_too():
    assert flagged(STORM, SEA)[1] > 0.9


def test_it_can_be_switched_off():
    assert not flagged(SEA, **{"non_weather.enabled": False}).any()
