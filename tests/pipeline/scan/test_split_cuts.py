"""A WSR-88D's volume: split cuts, then batch mode, then one period."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.dwell import Dwell
from pipeline.model.rays import End
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import SweepStart
from tests.support.signals import RADAR, START_NS, block, configured, cut

RAYS = 40
LONG, SHORT = [3.1e-3] * 16, [1e-3] * 64
BATCHES = [(1.8, [3.1e-3] * 4 + [1e-3] * 40), (2.4, [2.2e-3] * 6 + [0.9e-3] * 40)]
VCP_212 = [(deg, ray) for deg in (0.5, 0.9, 1.3) for ray in (LONG, SHORT)] + BATCHES + [(8.0, [0.8e-3] * 40)]


def pulses_of(cuts, *, numbered=False, dual="batches", skip=0):
    """Sectors with no pause between them. `dual` says which cuts state two periods; `skip` shifts the cycle."""
    first, time_s, before_s = 0, 0.0, cuts[0][1][0]
    for number, (elevation_deg, ray) in enumerate(cuts):
        after_s = np.roll(np.tile(ray, RAYS), -skip)
        sent_s = np.cumsum(after_s) - after_s
        is_dual = dual == "all" or (dual == "batches" and len(set(ray)) > 1)
        whole = block(
            np.ones((len(after_s), 2, 64)),
            azimuth=RAYS * number + (sent_s + 1e-4) / sum(ray),
            elevation=elevation_deg,
            radar=RADAR.model_copy(update={"prt_scheme": "dual" if is_dual else None}),
            first=first,
            time_ns=START_NS + np.rint((time_s + sent_s) * 1e9).astype(int),
            sweep=number % len(VCP_212) if numbered else -1,
        )
        whole.pulses["prt_s"] = np.append(before_s, after_s[:-1])
        start = 0
        for part in cut(whole, np.flatnonzero(np.diff(after_s)) + 1):
            gates = part.gates.model_copy(update={"count": round(after_s[start] * 2e4)})
            yield replace(part, gates=gates, iq=part.iq[:, :, : gates.count].copy())
            start += len(part)
        first, time_s, before_s = first + len(whole), time_s + after_s.sum(), after_s[-1]


def scanned(blocks):
    """The dwells of each sweep, the number of volumes, and the counts."""
    counts, sweeps = Counter(), []
    scanner = Scanner(configured(), counts)
    events = [event for part in blocks for event in scanner.push(part)] + scanner.flush("stream")
    for event in events:
        if isinstance(event, SweepStart):
            sweeps.append([])
        elif isinstance(event, Dwell):
            sweeps[-1].append(event)
    return sweeps, sum(isinstance(event, End) and event.of == "volume" for event in events), counts


@pytest.mark.parametrize("dual", ["batches", "none"])
@pytest.mark.parametrize("skip", [0, 1, 3, 4, 5, 20, 43])
def test_batch_mode_is_one_sweep_wherever_the_cycle_begins(caplog, dual, skip):
    (dwells,), _, counts = scanned(pulses_of(BATCHES[:1], dual=dual, skip=skip))
    assert len(dwells) == RAYS
    for dwell in dwells:
        assert (dwell.ragged, dwell.radar.prt_scheme) == (True, "dual")
        assert set(dwell.pulses["gates"]) == {20, 62}
    before_cycle_shows = 2 if (dual, skip) == ("none", 43) else 0  # a single short period, and the pulse after it
    assert sum(len(dwell.pulses) for dwell in dwells) == counts["pulses",] - before_cycle_shows
    assert "number of gates" not in caplog.text


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("dual", ["batches", "none", "all"])
def test_vcp_212_is_one_volume_with_a_sweep_for_each_cut(caplog, numbered, dual):
    sweeps, volumes, counts = scanned(pulses_of(VCP_212 * 2, numbered=numbered, dual=dual))
    assert ([len(dwells) for dwells in sweeps], volumes) == ([RAYS] * 2 * len(VCP_212), 2)
    for dwells, (_, ray) in zip(sweeps, VCP_212 * 2, strict=True):
        after_first = np.concatenate([dwell.pulses["prt_s"] for dwell in dwells])[1:]
        assert set(after_first.round(6).tolist()) == set(ray)
    assert set(counts) <= {("pulses",), ("pulses_skipped", "short_dwell")}
    assert counts["pulses_skipped", "short_dwell"] < len(sweeps)  # a first pulse that follows the last cut's period
    assert "number of gates" not in caplog.text
