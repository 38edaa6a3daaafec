import json

import matplotlib.image
import pytest

from pipeline.settings.load import load_settings
from pulsewise import theory
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import block, turning


def test_table_json_toml_and_plot_agree(cli, tmp_path):
    result = json.loads(cli("design", "--json", "--plot", "p.png").stdout)
    (tmp_path / "s.toml").write_text(cli("design", "--toml").stdout)
    integrator = load_settings(tmp_path / "s.toml").integrator
    assert (integrator.beta, integrator.range_gates) == (result["beta"], result["range_gates"])
    assert f"N_R = {result['range_gates']}" in cli("design", "s-band").stdout
    assert result["effective_beam_deg"]["settings"] == pytest.approx(0.95 * 2.23**0.5, abs=0.005)
    assert result["radar_constant_db"] == pytest.approx(64.63, abs=0.005)
    assert max(row["dbz_sd_db"] for row in result["table"]) <= 1
    assert (
        theory.at_range(theory.Problem(**result["problem"]), result["beta"], result["range_gates"] - 1, 0).dbz_sd_db > 1
    )
    assert matplotlib.image.imread(tmp_path / "p.png").std() > 0.05


def test_an_accuracy_out_of_reach_is_said_so_with_a_rate_that_does(cli):
    result = json.loads(cli("design", "--accuracy-db", "0.3", "--json", code=1).stdout)
    assert "cannot be had at 18°/s" in result["verdict"]
    cli("design", "--accuracy-db", "0.3", "--rate", result["needed_rate_deg_s"])


def test_the_radar_can_come_from_pulses_or_settings(cli, tmp_path):
    iwrf_file(tmp_path / "f", block(azimuth=turning(0, 9, 50)))
    problem = json.loads(cli("design", "f", "--json").stdout)["problem"]
    assert [problem[key] for key in ("rate_deg_s", "prt_s", "wavelength_m")] == pytest.approx([20, 1e-3, 0.1], rel=1e-3)
    assert "--prt-ms, --rate, --gate-m" in cli("design", "--set", "radar.wavelength_m=0.05", code=2).stderr


def test_theory_that_no_table_checks():
    assert theory.spectrum_dbz(diameters_mm=[1, 2], drops_per_m3=[36, 1]) == pytest.approx(20)
    assert theory.backscatter_per_m(dbz=40, wavelength_m=0.1) == pytest.approx(2.846e-8, rel=1e-3)
    assert [theory.time_constant_s(beta=1 / n, prt_s=1) for n in (4, 32)] == pytest.approx([3.476, 31.497], abs=1e-3)
