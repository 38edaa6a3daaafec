import threading

import numpy as np
import pytest

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import Scan
from pipeline.model.rays import Sweep
from pipeline.settings.schema import Settings
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import Uniform
from producers.simulator.simulation import Simulation
from pulsewise import overlap


@pytest.fixture(scope="module")
def blocks():
    legs = [Leg.between(Scan.PPI, angle_deg, 0, 6, 18) for angle_deg in (0.5, 0.9, 1.3)]
    return list(Simulation(PRESETS["s-band"], Uniform(), legs, volumes=2))


def sweeps_on(cores, pulses, monkeypatch, into):
    monkeypatch.setattr(overlap, "usable_cores", lambda: cores)
    integrate = IntegrateStage(Settings())
    with overlap.final_results(pulses, integrate, Settings()) as results:
        for result in results:
            if isinstance(result, Sweep):
                into.append(result)
    return integrate.counts


def test_threads_give_what_one_thread_gives(blocks, monkeypatch):
    alone, together = [], []
    assert sweeps_on(1, blocks, monkeypatch, alone) == sweeps_on(4, blocks, monkeypatch, together)
    assert len(alone) == 6
    for one, other in zip(alone, together, strict=True):
        assert (one.info, one.neighbours) == (other.info, other.neighbours)
        np.testing.assert_equal([one.fields, one.flags], [other.fields, other.flags])


def test_sweeps_before_an_error_still_come(blocks, monkeypatch):
    def failing():
        yield from blocks[: len(blocks) * 3 // 4]
        raise OSError("gone")

    found = {1: [], 2: []}
    for cores, sweeps in found.items():
        with pytest.raises(OSError, match="gone"):
            sweeps_on(cores, failing(), monkeypatch, sweeps)
    assert len(found[1]) == len(found[2]) >= 3


def test_leaving_early_stops_the_stages(blocks, monkeypatch):
    monkeypatch.setattr(overlap, "usable_cores", lambda: 2)
    before = set(threading.enumerate())
    with overlap.final_results(blocks, IntegrateStage(Settings()), Settings()) as results:
        next(results)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
