import pytest

from pipeline.theory.sun import image_width_deg, refraction_deg, seen_place_deg, true_place_deg


@pytest.mark.parametrize(
    ("time_s", "site", "by_pvlib", "refracted_deg"),
    [
        (1_700_000_000, (35, -97), (237.340, 11.869), 11.95),
        (1_700_003_000, (35, 263), (245.161, 2.887), 3.16),
        (1_700_075_000, (-33.7, 151.2), (110.401, 2.960), 3.23),
        (1_782_016_200, (52.1, 5.18), (61.972, 8.160), 8.28),
    ],
)
def test_the_place_of_the_sun(time_s, site, by_pvlib, refracted_deg):
    assert true_place_deg(time_s, *site) == pytest.approx(by_pvlib, abs=0.013)
    assert seen_place_deg(time_s, *site)[1] == pytest.approx(refracted_deg, abs=0.02)


def test_refraction_and_the_width_of_the_image():
    assert refraction_deg([0, 1, 2, 5, 10]) == pytest.approx([0.585, 0.442, 0.340, 0.184, 0.099], abs=0.001)
    assert image_width_deg(1) == pytest.approx(1.06, abs=0.005)
