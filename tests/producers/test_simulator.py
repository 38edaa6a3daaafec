from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.pulses import Scan
from pipeline.model.radar import Gates
from producers.simulator.beam import Beam, Echo
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import RAIN, Medium, SquallLine, Uniform
from producers.simulator.simulation import Simulation
from producers.simulator.voltages import Voltages
from tests.support.signals import configured, sweeps_of

MODEL = PRESETS["s-band"]


def draw(echo, *, pulse_m=100, cuts=(64,), gates=4000):
    source = Voltages(Gates(count=gates, first_m=0, spacing_m=250), 0.1, pulse_m / 1.499e8, np.random.default_rng(0))
    source.aim(echo)
    blocks = [np.zeros((count, 2, gates), np.complex64) for count in cuts]
    for iq in blocks:
        source.add(np.full(len(iq), 1e-3), iq)
    return np.concatenate(blocks)


@pytest.mark.parametrize("width", [0.5, 2, 6])
def test_voltages_have_the_stated_covariances(width):
    h, v = draw(Echo(4, 2, 0.9 * np.sqrt(8) * np.exp(1j), 7, width)).swapaxes(0, 1)
    error = 4 / np.sqrt(4000 * 2.5 * width)  # four standard errors: 64 pulses hold 2.5 samples per m/s
    assert np.mean(abs(v) ** 2) == pytest.approx(2, rel=error)
    assert np.mean(v * h.conj()) == pytest.approx(0.9 * np.sqrt(8) * np.exp(1j), rel=error)
    for lag in (0, 1, 2, 5, 12):
        expected = np.exp(-8 * (np.pi * width * lag * 1e-2) ** 2 - 4j * np.pi * 7 * lag * 1e-2)
        assert np.mean(h[lag:] * h[: 64 - lag].conj()) / 4 == pytest.approx(expected, abs=error)


def test_voltages_run_on_across_blocks():
    echo = Echo(1, 1, 1, 7, 2)
    np.testing.assert_array_equal(draw(echo, gates=50), draw(echo, gates=50, cuts=(1, 30, 33)))


@pytest.mark.parametrize("pulse_m", [250, 600, 1000])
def test_oversampled_gates_are_correlated_by_their_overlap(pulse_m):
    h = draw(Echo(1, 1, 1, 0, 8), pulse_m=pulse_m)[:, 0]
    for lag in range(5):
        expected = max(0, 1 - lag * 250 / pulse_m)
        assert np.mean(h[:, lag:] * h[:, : 4000 - lag].conj()) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("beam_deg", "gradient", "exact"),
    [
        (1, (10, 1, 20), (0.197, 3.94, 0.9939)),
        (1, (-20, 1, 50), (-0.426, -21.28, 0.9657)),
        (0.93, (15, -0.5, -30), (-0.137, -8.22, 0.9892)),
    ],
)
def test_the_beam_gives_the_exact_gaussian_integral(beam_deg, gradient, exact):
    def scene(azimuth_deg, elevation_deg, range_m, time_s):
        return Medium(*(g * elevation_deg for g in gradient), 0.99, 0, 1)

    truth = Beam(MODEL.radar.model_copy(update={"beam_width_deg": beam_deg}), MODEL.gates, scene).truth(10, 0, 0)
    assert (truth.zdr_bias_db[0], truth.phidp_bias_deg[0]) == pytest.approx(exact[:2], rel=0.03)
    assert 1 - truth.rhohv_factor[0] == pytest.approx(1 - exact[2], rel=0.05)


def test_the_squall_line_is_physical():
    azimuth, range_m = np.arange(200, 360, dtype=np.float32)[:, None], MODEL.gates.range_m.astype(np.float32)
    s_band, x_band = (SquallLine(w)(azimuth, 0 * azimuth + 0.5, range_m, 0) for w in (0.107, 0.032))
    assert 52 < s_band.dbz.max() < 62
    assert (np.diff(s_band.phidp_deg) > -1e-3).all()
    assert x_band.phidp_deg.max() / s_band.phidp_deg.max() == pytest.approx(0.107 / 0.032, rel=1e-3)
    near = (s_band.phidp_deg < 1) & (range_m < 40e3) & (s_band.dbz > 10)
    d0_mm = (10 ** (s_band.dbz[near] / 10) / (0.08 * 8000)) ** (1 / 7)
    np.testing.assert_allclose(s_band.zdr_db[near], 0.76 * d0_mm**1.55, atol=0.01)
    assert SquallLine(0.107)(azimuth, 0 * azimuth + 3, range_m, 0).rhohv.min() < 0.95  # the melting layer
    later = SquallLine(0.107)(azimuth, 0 * azimuth + 0.5, range_m, 600)
    assert (s_band.dbz[95].argmax() - later.dbz[95].argmax()) * 250 == pytest.approx(600 * 14, abs=500)


@pytest.mark.parametrize("band", ["s-band", "c-band", "x-band"])
def test_uniform_rain_comes_back_and_is_hardly_ever_flagged(band):
    model = replace(PRESETS[band], system_phidp_deg=179)
    legs = [Leg.between(Scan.PPI, angle, 340, 380, model.rate_deg_s) for angle in (0.5, 0.9, 1.3)]
    for sweep in sweeps_of(Simulation(model, Uniform(), legs), base={}):
        assert 10 * np.log10(np.nanmean(10 ** (sweep["DBZH"] / 10))) == pytest.approx(RAIN.dbz, abs=0.06)
        assert np.nanmean(sweep["ZDR"]) == pytest.approx(RAIN.zdr_db, abs=0.02)
        assert np.nanmean(sweep["VRADH"]) == pytest.approx(RAIN.velocity_m_s, abs=0.03)
        assert np.sqrt(np.nanmean(sweep["WRADH"] ** 2)) == pytest.approx(RAIN.width_m_s, abs=0.1)
        assert np.nanmean(sweep["PHIDP"] % 360) == pytest.approx(179, abs=0.1)
        assert np.nanmean(sweep["RHOHV"]) == pytest.approx(RAIN.rhohv, abs=0.003)
        assert (sweep.flags & 15 > 0).mean() < 0.01


@pytest.mark.parametrize(("scan", "mode", "rays"), [("sector", "ppi", 90), ("rhi", "rhi", 30), ("still", "still", 157)])
def test_scans(scan, mode, rays):
    chosen = {
        "simulator.scan": scan,
        "simulator.volumes": 1,
        "simulator.angles_deg": [1, 2],
        "simulator.scene": "uniform",
    }
    sweeps = sweeps_of(Simulation.from_settings(configured(chosen).simulator))
    assert [(s.info.mode, s.info.fixed_angle_deg, len(s.rays)) for s in sweeps] == [(mode, 1, rays), (mode, 2, rays)]


def test_the_seed_fixes_the_samples():
    first, again, other = (
        next(iter(Simulation.from_settings(configured({"simulator.seed": seed}).simulator))).iq for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()
