"""The spool without processes: what the quality stage fails to deliver is finished from it, once and whole."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from consumers.archive.cfradial import read_sweep
from consumers.archive.stage import Archive
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.rays import End, Ray, Sweep
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pulsewise.spool.entries import list_entries
from pulsewise.spool.folder import claimed_spool
from pulsewise.spool.keeper import Keeper
from pulsewise.spool.writer import SpoolWriter
from tests.support.signals import NOISE, PLAIN, assert_same_sweeps, block, configured, turning, white

ANGLES_DEG = (0.5, 1.3, 2.1, 2.9)
RAYS = 8


@pytest.fixture(scope="module")
def rays():
    """The integrate stage's messages for two volumes of rain that grows stronger with height."""
    rng, pulses = np.random.default_rng(0), 20 * RAYS
    blocks = [
        block(
            white(rng, pulses, 1, 30, power=1e4 * NOISE * angle) + white(rng, pulses, 2, 30, power=NOISE),
            azimuth=turning(0, RAYS),
            elevation=angle,
            first=number * pulses,
            sweep=number,
            volume=number // len(ANGLES_DEG),
        )
        for number, angle in enumerate(2 * ANGLES_DEG)
    ]
    return list(chain(blocks, IntegrateStage(configured(PLAIN))))


def assessed(messages):
    return list(chain(messages, QualityStage(configured(), immediate=False)))


def spooled(folder, messages):
    folder.mkdir(exist_ok=True)
    spool, errors = folder / ".spool" / "0", []
    writer = SpoolWriter(spool, lambda: errors.append(1))
    for message in messages:
        writer.add(message)
    assert errors == []
    return spool


def keeper(folder, spool, kind="cfradial"):
    settings = configured({"archive.format": kind, "archive.packing": "float32"})  # files are compared exactly
    return Keeper(Archive(folder, settings.archive, lambda _: None), spool, settings, lambda: None)


def stored(folder):
    return [read_sweep(path) for path in sorted(folder.glob("*.nc"))]


def in_order(messages):
    return sorted((m for m in messages if isinstance(m, Sweep)), key=lambda sweep: sweep.info.start_ns)


def test_recovered_sweeps_equal_delivered_ones_and_a_late_delivery_is_dropped(rays, tmp_path):
    archive = keeper(tmp_path, spooled(tmp_path, rays))
    assert len(archive.recover()) == 7  # the last may yet get a neighbour
    assert len(archive.flush()) + 7 == archive.counts["sweeps_recovered",] == 8
    for message in assessed(rays):
        assert archive.push(message) == []
    assert_same_sweeps(stored(tmp_path), in_order(assessed(rays)), tolerance=0)
    assert [s.neighbours for s in stored(tmp_path)] == [s.neighbours for s in in_order(assessed(rays))]


@pytest.mark.parametrize("kind", ["cfradial", "odim"])
@pytest.mark.parametrize("shed", [slice(0, 0), slice(3, 5), slice(9, 18), slice(20, 50), slice(60, -3)])
def test_whatever_was_shed_each_sweep_is_stored_once_and_whole(rays, tmp_path, kind, shed):
    spool = tmp_path / ".spool" / "0"
    archive = keeper(tmp_path, spool, kind)
    spooled(tmp_path, rays)
    arrived = list(rays)
    del arrived[shed]
    written = [sweep for message in assessed(arrived) for sweep in archive.push(message)]
    assert [len(sweep.rays) for sweep in written] == [RAYS] * 8
    assert bool(archive.counts["sweeps_recovered",]) == (len(arrived) < len(rays))
    assert len(list(tmp_path.glob("[co]*"))) == (8 if kind == "cfradial" else 2)
    assert all(entry.is_settled for entry in list_entries(spool))


def test_an_open_odim_volume_outlives_its_archive(rays, tmp_path):
    spool = tmp_path / ".spool" / "0"
    dying = keeper(tmp_path, spool, "odim")
    spooled(tmp_path, rays)
    for sweep in in_order(assessed(rays))[:3]:
        dying.push(sweep)
    keeper(tmp_path, spool, "odim").push(End("stream"))
    assert not list(tmp_path.glob("*.partial"))
    assert [sum(name.startswith("dataset") for name in h5py.File(path)) for path in tmp_path.glob("*.h5")] == [4, 4]


@pytest.mark.parametrize("kind", ["cfradial", "odim"])
def test_a_death_between_the_file_and_its_mark_gives_no_second_file(rays, tmp_path, kind):
    archive = Archive(tmp_path, configured({"archive.format": kind}).archive, lambda _: None)
    for message in assessed(rays):
        archive.push(message)
    files = sorted(tmp_path.iterdir())
    assert keeper(tmp_path, spooled(tmp_path, rays), kind).push(End("stream")) == []
    assert sorted(tmp_path.glob("[co]*")) == files


def test_damage_in_the_spool_costs_only_the_rays_after_it(rays, tmp_path):
    spool = spooled(tmp_path, rays)
    holed, cut, ruined = (entry.path for entry in list_entries(spool)[:3])
    data = holed.read_bytes()
    holed.write_bytes(data[: len(data) // 2 + 500] + bytes(400) + data[len(data) // 2 + 900 :])
    cut.write_bytes(cut.read_bytes()[: len(data) // 4 + 500])
    ruined.write_bytes(bytes(1000))
    archive = keeper(tmp_path, spool)
    archive.flush()
    assert [len(sweep.rays) for sweep in stored(tmp_path)] == [4, 2] + [RAYS] * 5
    assert archive.counts["write_errors",] == len(list(spool.glob("*.damaged"))) == 1


def test_the_spool_stays_small(rays, tmp_path):
    spool = tmp_path / ".spool" / "0"
    archive, quality = keeper(tmp_path, spool), QualityStage(configured(), immediate=False)
    for volume in range(4):
        later_ns = volume * 10**10
        messages = [
            replace(
                m,
                time_ns=m.time_ns + later_ns,
                sweep=m.sweep.model_copy(
                    update={k: getattr(m.sweep, k) + later_ns for k in ("start_ns", "volume_start_ns")}
                ),
            )
            if isinstance(m, Ray)
            else m
            for m in rays
        ]
        spooled(tmp_path, messages)
        for result in (result for message in messages for result in quality.push(message)):
            archive.push(result)
        assert len(list_entries(spool)) <= len(ANGLES_DEG)
    assert len(stored(tmp_path)) == 32


def test_a_daemon_takes_over_the_spools_of_dead_daemons_only(rays, tmp_path):
    with claimed_spool(tmp_path, shared=False) as first, claimed_spool(tmp_path, shared=False) as second:
        writer = SpoolWriter(second, lambda: None)
        for message in rays:
            writer.add(message)
        with claimed_spool(tmp_path, shared=False) as third:
            assert len({first, second, third}) == 3
            assert list_entries(third) == []
    with claimed_spool(tmp_path, shared=False) as spool:
        assert len(keeper(tmp_path, spool).flush()) == 8
    assert not list(tmp_path.glob(".*"))


def test_a_spool_of_version_1_is_finished(tmp_path):
    spool = shutil.copytree(Path(__file__).parents[1] / "stored" / "spool-1", tmp_path / ".spool")
    (sweep,) = keeper(tmp_path, spool).flush()
    np.testing.assert_allclose(sweep["VRADH"][np.isfinite(sweep["VRADH"])], np.full(24, 5), atol=0.01)
