import numpy as np
import pytest

from consumers.archive.odim_rows import UNSCANNED, ray_of_each_row
from pipeline.model.pulses import Marker
from pipeline.model.radar import Gates
from pipeline.model.rays import RAY, Sweep, SweepInfo
from tests.support.signals import RADAR, block, sweeps_of, turning


def foreign(azimuth_deg, elevation_deg=0.5, pulses=0):
    rays = np.zeros(len(azimuth_deg), RAY)
    rays["azimuth_deg"], rays["elevation_deg"], rays["pulses"] = np.mod(azimuth_deg, 360), elevation_deg, pulses
    rays["time_ns"], rays["beta"], rays["prt_s"] = np.arange(len(rays)), np.nan, np.nan
    times = {"start_ns": 0, "volume_start_ns": 0, "number": 0, "volume": 0}
    info = SweepInfo(
        radar=RADAR, gates=Gates(count=1, first_m=0, spacing_m=1), mode="ppi", fixed_angle_deg=0.5, **times
    )
    return Sweep(info, rays, {}, np.zeros((len(rays), 1), np.uint16))


def filled(rows):
    return np.flatnonzero(rows != UNSCANNED).tolist()


def off_centre_deg(sweep, rows):
    centres_deg = (np.array(filled(rows)) + 0.5) * 360 / len(rows)
    return abs((sweep.rays["azimuth_deg"][rows[filled(rows)]] - centres_deg + 180) % 360 - 180)


@pytest.mark.parametrize("width_deg", [0.25, 0.5, 1, 2])
@pytest.mark.parametrize("beta", ["auto", 0.01, 1])
@pytest.mark.parametrize("ends", [(340, 380), (380, 340)])
def test_a_sector_fills_the_rows_that_it_scanned_however_far_the_window_lags(width_deg, beta, ends):
    settings = {"rays.width_deg": width_deg, "integrator.beta": beta}
    (sweep,) = sweeps_of([block(azimuth=turning(*ends, 40))], settings)
    rows, each_side = ray_of_each_row(sweep), round(20 / width_deg)
    assert len(rows) == 360 / width_deg
    assert filled(rows) == [*range(each_side), *range(len(rows) - each_side, len(rows))]
    assert np.median(off_centre_deg(sweep, rows)) <= 0.75 * width_deg


def test_a_ray_that_was_lost_leaves_its_row_empty():
    whole = block(azimuth=turning(10, 30), sweep=0)
    (sweep,) = sweeps_of([whole[:200], whole[220:]])
    assert filled(ray_of_each_row(sweep)) == [*range(10, 20), *range(21, 30)]


@pytest.mark.parametrize(("pulses", "count"), [(10, 720), (16, 450), (40, 180)])
def test_counted_rays_get_rows_of_their_spacing(pulses, count):
    (sweep,) = sweeps_of([block(azimuth=turning(0, 40))], {"rays.pulses": pulses})
    rows = ray_of_each_row(sweep)
    assert (len(rows), filled(rows)) == (count, list(range(count // 9)))


@pytest.mark.parametrize("step_deg", [0.1, 0.5, 1, 3])
def test_rows_of_a_file_and_hops_keep_a_row_each(step_deg):
    markers = np.tile([Marker.RAY_START, *[0] * 14, Marker.RAY_END], 30)
    (sweep,) = sweeps_of([block(azimuth=np.repeat(30 + step_deg * np.arange(30), 16), markers=markers, scan=1)])
    rows = ray_of_each_row(sweep)
    assert len(rows) == round(360 / step_deg)
    assert rows[filled(rows)].tolist() == list(range(30))
    assert np.ptp(filled(rows)) == 29


@pytest.mark.parametrize("count", [360, 400, 720])
@pytest.mark.parametrize("start", [0, 0.5, 17.2])
@pytest.mark.parametrize("turn", [1, -1])
def test_jittered_turns_of_other_processors_fill_every_row(count, start, turn):
    in_rows = start + turn * np.arange(count + 7) + np.random.default_rng(0).normal(0, 0.08, count + 7)
    sweep = foreign(in_rows * 360 / count)
    rows = ray_of_each_row(sweep)
    assert len(filled(rows)) == len(rows) == count
    assert off_centre_deg(sweep, rows).max() < 0.8 * 360 / count


def test_of_two_rays_the_whole_one_at_the_sweeps_elevation_is_taken():
    elevation_deg, pulses = np.full(365, 0.5), np.full(365, 40)
    elevation_deg[[0, 1, 362]], pulses[[3, 364]] = 0.8, 10
    rows = ray_of_each_row(foreign(np.arange(365) + 0.5, elevation_deg, pulses))
    assert rows[:5].tolist() == [360, 361, 2, 363, 4]
