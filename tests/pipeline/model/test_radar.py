import pytest

from pipeline.model.radar import Calibration, Gates, Radar, typical_gas_db_per_km


@pytest.mark.parametrize(
    ("wavelength_m", "db_per_km"),
    [(None, 0), (0.2, 0), (0.15, 0.016), (0.075, 0.019), (0.0375, 0.024), (0.025, 0.024), (0.008, 0)],
)
def test_gas_loss_at_the_edges_of_the_bands(wavelength_m, db_per_km):
    assert typical_gas_db_per_km(wavelength_m) == db_per_km


def test_averaged_gates_lie_at_the_centres_of_whole_cells():
    assert Gates(count=9, first_m=125, spacing_m=250).averaged(4).range_m.tolist() == [500, 1500]


def test_a_new_noise_level_leaves_strong_echo_as_it_was():
    radar = Radar(noise_h_dbm=-80, base_dbz_1km=-40).overridden(Calibration(noise_h_dbm=-77))
    assert radar.base_dbz_1km == -37
