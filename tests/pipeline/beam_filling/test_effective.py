"""The default method, and the simulator's truth, against the bias that the output really has."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.beam_filling.indexes import INDEXES
from pipeline.model.fields import Flag
from pipeline.model.pulses import Scan
from pipeline.model.radar import Gates
from pipeline.quality.final import assess_volume
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import Medium, Uniform
from producers.simulator.simulation import Simulation
from tests.support.fields import painted_sweep, plane
from tests.support.signals import configured
from validation.rig import PLAIN, RECTANGULAR, process

MODEL = replace(PRESETS["c-band"], gates=Gates(count=600, first_m=20_000, spacing_m=250), system_phidp_deg=0)
NBF = Flag.NBF_ZDR | Flag.NBF_PHIDP | Flag.NBF_RHOHV
# ΔZDR, ΔΦDP and the loss of ρhv for 5 dB, 0.5 dB and 30° a degree: long-run outputs less the field at the stated angle.
WINDOWS = [(RECTANGULAR, 1, (0.094, 5.7, 0.023)), ({}, 1, (0.094, 5.7, 0.021)), ({}, -1, (0.144, 8.3, 0.048))]


def sloping(rhi):
    def scene(azimuth_deg, elevation_deg, range_m, time_s):
        off_deg = (elevation_deg if rhi else azimuth_deg) - 10
        return Medium(55 + 5 * off_deg, 1 + 0.5 * off_deg, 30 * off_deg, 0.99, 8, 3)

    return scene


@pytest.mark.parametrize("scan", [Scan.PPI, Scan.RHI])
@pytest.mark.parametrize(("window", "way", "real"), WINDOWS)
def test_the_window_and_the_direction_of_turning(scan, window, way, real):
    rhi = scan == Scan.RHI
    simulation = Simulation(MODEL, sloping(rhi), [Leg.between(scan, 0.5, *(5, 15)[::way], 18)])
    (sweep,) = process(simulation, PLAIN, window)
    angle_deg = sweep.rays["elevation_deg" if rhi else "azimuth_deg"]
    inner = abs(angle_deg - 10) < 1.6
    true = np.array([truth[1:] for truth in simulation.truth(sweep)])[inner].mean(axis=(0, 2))
    index = [sweep[name][inner].mean() for name in INDEXES]
    assert (*true[:2], 1 - true[2]) == pytest.approx(real, rel=0.07)
    assert (*index[:2], 1 - index[2]) == pytest.approx(real, rel=0.2)
    shown = sweep["PHIDP"][inner] - 30 * (angle_deg[inner, None] - 10)
    assert shown.mean() == pytest.approx(real[1], rel=0.25)  # the simulator's beam moves in steps of 0.25°


def test_a_beam_that_hops_is_not_smeared():
    def paint(azimuth, elevation, km):
        return 30, 1, 30 * azimuth

    (turning,), (hopping,) = (
        assess_volume([painted_sweep(0, range(5), paint, settings=used)], configured())
        for used in ({}, {"beam_hops": True})
    )
    np.testing.assert_allclose(hopping["NBF_RHOHV"], np.exp(-1.37e-5 * 30**2), atol=1e-4)
    assert (turning["NBF_RHOHV"] < hopping["NBF_RHOHV"] - 0.002).all()


def test_a_ridge_of_phidp_loses_rhohv_though_its_centred_gradient_is_zero():
    ridge = [painted_sweep(0, range(-2, 3), lambda azimuth, elevation, km: (30, 1, 100 - 50 * abs(azimuth)))]
    (ours,), (papers,) = (assess_volume(ridge, configured({"quality.method": m})) for m in ("auto", "paper"))
    assert (ours.flags[2] & NBF == Flag.NBF_RHOHV | Flag.NBF_PHIDP).all()
    assert not (papers.flags[2] & NBF).any()


@pytest.mark.parametrize(("core_km", "flagged"), [(5, False), (70, True)])
def test_a_core_that_differs_near_the_radar_has_changed_and_is_no_gradient(core_km, flagged):
    def paint(azimuth, elevation, km):
        return 40, 1, (80 - 60 * elevation) * np.clip((km - core_km) / 8, 0, 1)

    sweeps = [painted_sweep(angle, range(3), paint, gates=(400, 250)) for angle in (0.5, 1.0)]
    assert (assess_volume(sweeps, configured())[0].flags[:, -40:] & Flag.NBF_RHOHV > 0).mean() == flagged


def test_phidp_may_have_built_up_before_a_distant_first_gate():
    sweeps = [painted_sweep(angle, range(3), plane(per_elevation=(0, 0, 40))) for angle in (0.5, 1.5)]
    far = Gates(count=60, first_m=20_000, spacing_m=250)
    moved = [replace(sweep, info=sweep.info.model_copy(update={"gates": far})) for sweep in sweeps]
    np.testing.assert_allclose(assess_volume(moved, configured())[0]["NBF_RHOHV"], 0.978, atol=1e-3)
    np.testing.assert_allclose(assess_volume(sweeps, configured())[0]["NBF_RHOHV"], 1, atol=1e-3)


def test_the_top_sweep_takes_its_slope_from_two_below():
    def paint(azimuth, elevation, km):
        return 40, 1, (150 - 20 * elevation**2) * np.clip((km - 50) / 30, 0, 1)

    sweeps = [painted_sweep(angle, range(3), paint, gates=(400, 250)) for angle in (0, 0.6, 1.5)]
    top = assess_volume(sweeps, configured())[2]
    np.testing.assert_allclose(top["NBF_RHOHV"][:, -40:], np.exp(-1.37e-5 * 60**2), atol=1e-3)


@pytest.mark.parametrize(("width_deg", "rhohv"), [(1, 0.98), (0.5, 0.98), (1, 0.93)])
def test_noise_and_a_low_rhohv_of_its_own_flag_under_one_per_cent(width_deg, rhohv):
    model = replace(MODEL, gates=Gates(count=200, first_m=100_000, spacing_m=250))
    scene = Uniform(Medium(17, 1, 40, rhohv, 8, 3))  # about 15 dB of SNR
    legs = [Leg.between(Scan.PPI, angle, 0, 12, 18) for angle in (0.5, 0.9, 1.3)]
    for sweep in process(Simulation(model, scene, legs), {"rays.width_deg": width_deg}):
        assert np.isfinite(sweep["NBF_RHOHV"]).mean() > 0.95
        assert (sweep.flags & NBF > 0).mean() < 0.01
