"""Any mix of the simulator's faults of antenna, encoder and clock gives the sweeps of the clean scan."""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.dwell import Dwell
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Gates
from pipeline.model.rays import End
from pipeline.scan.scanner import Scanner
from pipeline.scan.sweeps import SweepStart
from pipeline.settings.schema import Simulator
from producers.simulator.antenna import true_pulses
from producers.simulator.headers import as_recorded, with_ragged_gates
from producers.simulator.presets import PRESETS
from producers.simulator.scans import volume_plan
from producers.simulator.scenes import Uniform
from producers.simulator.simulation import Simulation
from tests.support.signals import RADAR, START_NS, configured, cut, sweeps_of

FAULTS = {
    "settling_s": [0.15, 0.4],
    "overlap_deg": [4, 12],
    "sway_deg": [0.3],
    "marks": ["numbers", "none"],
    "fixed_angles": ["missing", "zero"],
    "wrap_elevation": [True],
    "encoder_step_deg": [360 / 4096, 0.25],
    "encoder_pulses": [4, 11],
    "encoder_glitches": [0.002, 0.01],
    "encoder_dropouts": [0.02, 0.1],
    "clock_tick_s": [0.01, 0.1, 1],
    "prt_jitter": [0.003, 0.01],
    "gate_jitter": [3],
}
ANGLES_DEG = {"ppi": (-0.25, 1.5), "sector": (-0.25, 1.5, 3), "rhi": (294, 296, 298)}
GATES = Gates(count=40, first_m=1000, spacing_m=250)


def scanned(blocks):
    """[mode, fixed angle, number, dwells] of each sweep, and the counts."""
    counts, sweeps = Counter(), []
    scanner = Scanner(configured(), counts, quiet=True)
    for event in [*(event for block in blocks for event in scanner.push(block)), *scanner.flush("stream")]:
        if isinstance(event, SweepStart):
            sweeps.append([event.mode, event.fixed_angle_deg, event.number, []])
        elif isinstance(event, Dwell):
            sweeps[-1][3].append(event)
        elif event == End("sweep") and event.revision:
            sweeps[-1][1] = event.revision.fixed_angle_deg
    return sweeps, counts


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCAN_SEEDS", 30))))
def test_any_mix_of_faults_gives_the_clean_sweeps_and_accounts_for_every_pulse(seed):
    rng = np.random.default_rng(seed)
    scan = list(ANGLES_DEG)[seed % 3]
    chosen = {name: values[rng.integers(len(values))] for name, values in FAULTS.items() if rng.random() < 0.4}
    faults, chosen = Simulator(**chosen), f"{seed} {scan} {chosen}"
    legs = volume_plan(scan, ANGLES_DEG[scan], 24, faults.overlap_deg)
    true = [pulses for _, pulses in true_pulses(legs, 2, 1e-3, START_NS + 370_000_000, faults, rng)]
    pulses = np.concatenate([as_recorded(sweep, faults, rng) for sweep in true])
    true = np.concatenate(true)
    pulses["phase_deg"] = np.arange(len(pulses)) / 8  # rides along unchanged, and so tells which pulse is which
    radar = RADAR.model_copy(update={"platform": "ship" if faults.sway_deg else None})
    whole = PulseBlock(radar, GATES, pulses, np.zeros((len(pulses), 2, GATES.count), np.complex64))
    blocks = [
        part
        for block in cut(whole, rng.integers(1, len(whole), 300).tolist())
        for part in with_ragged_gates(block, faults.gate_jitter, rng)
    ]

    sweeps, counts = scanned(blocks)

    assert [(mode, number) for mode, _, number, _ in sweeps] == [
        ("rhi" if scan == "rhi" else "ppi", number) for number in range(len(legs))
    ] * 2, chosen
    for (_, fixed_deg, _, dwells), leg in zip(sweeps, legs * 2, strict=True):
        assert abs(fixed_deg - leg.fixed_deg) < 0.05 + faults.sway_deg, chosen
        span_deg = abs(leg.rate_deg_s) * leg.duration_s
        on_the_way_deg = abs(leg.rate_deg_s) * faults.settling_s
        assert span_deg - faults.overlap_deg - 2 <= len(dwells) <= span_deg + on_the_way_deg + 3, chosen
        for dwell in dwells:
            own = true[np.rint(dwell.pulses["phase_deg"] * 8).astype(int)]
            for axis, name in enumerate(("azimuth_deg", "elevation_deg")):
                error_deg = (dwell.pulses["angle_deg"][:, axis] - own[name] + 180) % 360 - 180
                assert abs(error_deg.mean()) < 0.3, chosen
    used = sum(len(dwell.pulses) for *_, dwells in sweeps for dwell in dwells)
    assert used + sum(n for key, n in counts.items() if key[0] == "pulses_skipped") == len(pulses)
    assert not any(key[0] == "pulses_lost" for key in counts)


@pytest.mark.parametrize("hop_deg", [0, 3])
def test_the_simulator_with_all_faults_at_once_gives_the_right_moments(hop_deg):
    faults = {name: values[0] for name, values in FAULTS.items()} if not hop_deg else {"hop_deg": 3, "marks": "none"}
    model = replace(PRESETS["s-band"], gates=GATES, rate_deg_s=36)
    legs = volume_plan("sector", (-0.25, 1.5), model.rate_deg_s)
    sweeps = sweeps_of(Simulation(model, Uniform(), legs, extras=Simulator(**faults)))
    assert [sweep.info.fixed_angle_deg for sweep in sweeps] == pytest.approx([-0.25, 1.5], abs=0.35)
    for sweep in sweeps:
        assert len(sweep.rays) == pytest.approx(90 / (hop_deg or 1), abs=0 if hop_deg else 6)
        assert np.abs(np.nanmedian(sweep["VRADH"], axis=1) - 5).max() < 1
