import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.rays import Ray
from pipeline.model.stage import chain
from pipeline.quality import final
from pipeline.quality.stage import QualityStage
from tests.support.fields import painted, painted_sweep
from tests.support.signals import configured
from validation.rig import process, pulses_of, rain


@pytest.mark.parametrize(("snr_db", "velocity_m_s"), [(45, 17), (65, 0)], ids=["aircraft", "mast"])
def test_a_target_in_rain_is_flagged_with_its_flanks_and_the_rain_is_not(snr_db, velocity_m_s):
    block = pulses_of(rain(20), pulses=64 * 14, gates=120)
    pulse = np.arange(64 * 14)
    beam = np.exp(-4 * np.log(2) * (pulse / 64 - 6.5) ** 2)
    voltage = 1e-4 * 10 ** (snr_db / 20) * beam * np.exp(-1j * np.pi * pulse * velocity_m_s / 25)
    block.iq[:, :, 60:62] += voltage[:, None, None] * np.array([0.75, 0.25])
    (sweep,) = process([block])
    flagged = sweep.flags & Flag.NON_WEATHER > 0
    assert flagged[5:8, 60:62].all()
    assert np.delete(flagged, range(56, 66), axis=1).mean() < 0.005


@pytest.mark.parametrize("slice_gates", [1, 150, 8000])
def test_live_rays_and_any_slices_agree_and_no_flag_crosses_a_gap(monkeypatch, slice_gates):
    def paint(azimuth, _elevation, km):
        return 20 + 30 * (azimuth in (2, 4)) * (km == 5 + azimuth), 1, 40

    monkeypatch.setattr(final, "BATCH_GATES", slice_gates)
    scan = (0, [0, 1, 2, 3, 4, 20], paint)
    live = np.array([m.flags for m in chain(painted(*scan), QualityStage(configured())) if isinstance(m, Ray)])
    (whole,) = final.assess_volume([painted_sweep(*scan)], configured())
    for flags in (live, whole.flags):
        assert (flags[:, [24, 32]].T & Flag.NON_WEATHER > 0).tolist() == [[0, 1, 1, 1, 0, 0], [0, 0, 0, 1, 1, 0]]


@pytest.mark.parametrize(("phidp_deg", "is_target"), [(100, True), (50, False)])
def test_a_faint_target_is_told_by_its_phase(phidp_deg, is_target):
    sweep = painted_sweep(0, [0], lambda _az, _el, km: (20 + 5 * (km == 8), 1, np.where(km == 8, phidp_deg, 40)))
    (result,) = final.assess_volume([sweep], configured())
    assert (result.flags & Flag.NON_WEATHER).any() == is_target


@pytest.mark.parametrize("spacing_m", [100, 250, 500, 1000])
def test_a_small_shower_is_weather(spacing_m):
    sweep = painted_sweep(
        0, [0, 1], lambda _az, _el, km: (np.maximum(55 - 4 * (km - 11) ** 2, 15), 1, 40), gates=(200, spacing_m)
    )
    (result,) = final.assess_volume([sweep], configured())
    assert not (result.flags & Flag.NON_WEATHER).any()
