from dataclasses import replace

import numpy as np
import pytest

from consumers.scorecard import Scorecard, describe_scorecard, scorecard
from pipeline.model.fields import Flag
from pulsewise.volumes import assess_files, find_volumes
from tests.support.fields import painted_sweep
from tests.support.signals import configured


def test_hits_and_misses_of_a_painted_sweep():
    def paint(azimuth, elevation, km):
        return np.where(km < 41, 22, 35), 1, np.where((km >= 71) & (azimuth >= 20), 60, 0)

    sweep = painted_sweep(0.1, range(30), paint, gates=(400, 250))
    rhohv, factor, flags = sweep["RHOHV"].copy(), np.ones_like(sweep["RHOHV"]), sweep.flags.copy()
    rhohv[24:28, 280:] *= 0.95  # four rays of six segments
    factor[25:29, 280:], flags[25:29, 280:] = 0.96, Flag.NBF_RHOHV
    flags[3, :10] = Flag.NBF_RHOHV
    sweep = replace(sweep, fields=sweep.fields | {"RHOHV": rhohv, "NBF_RHOHV": factor}, flags=flags)
    expected = Scorecard(30 * 140, 10, 24, 18, 24, 18, 24 * 0.04, 18 * 0.05)
    assert scorecard([sweep]) == pytest.approx(expected, rel=1e-3)
    assert describe_scorecard([sweep])[-1] == "  found: 75% of 24 wedge segments; 6 missed"
    assert describe_scorecard([painted_sweep(0.1, range(3), paint)]) == []


@pytest.mark.slow
def test_the_real_volumes_pooled(shared):
    cards = []
    for name in ("KBGM_NEXRAD.gz", "KFWS20190609_222523.bin", "cor-main131125105503.RAW2049", "MLL"):
        (paths,) = find_volumes([shared / "volumes" / name], configured(), [])
        cards.append(scorecard(assess_files(paths, configured(), [])))
        assert cards[-1].stray_gates < 0.002 * cards[-1].clear_gates
    pooled = Scorecard(*np.sum(cards, axis=0))
    assert pooled.real >= 0.85 * pooled.flagged
    assert pooled.found >= 0.6 * pooled.wedges > 70
