"""Hand-made tones in hand-made files, so that no sign is shared with the simulator."""

import numpy as np
import pytest

from consumers.archive.recorder import write_one_file
from producers.files import PulseFiles
from producers.simulator.simulation import Simulation
from tests.support.iwrf_bytes import iwrf_file, preamble, pulse_packets
from tests.support.other_bytes import tsarchive_parts
from tests.support.signals import RECTANGULAR, START_NS, block, configured, sweeps_of, turning

N = np.arange(192)


def tone(velocity_m_s, prts_s=1e-3, gates=6):
    times_s = np.cumsum(np.broadcast_to(prts_s, N.shape))
    h = 0.1 * np.exp(-4j * np.pi * velocity_m_s * times_s / 0.1)
    iq = np.stack([h, h / 2 * np.exp(1j * np.radians(40))], axis=1)[:, :, None].repeat(gates, axis=2)
    result = block(iq, azimuth=turning(0, 3, 64), time_ns=START_NS + np.rint(times_s * 1e9).astype(int))
    result.pulses["prt_s"] = prts_s
    return result


def assert_tone(path, velocity_m_s, nyquist_m_s, *changes, skip=0):
    settings = (RECTANGULAR, *changes)
    (sweep,) = sweeps_of(PulseFiles([path], configured(*settings)), *settings)
    for name, value in (("VRADH", velocity_m_s), ("PHIDP", 40), ("ZDR", 6.02), ("RHOHV", 1)):
        np.testing.assert_allclose(sweep[name][skip:], value, atol=0.03, err_msg=name)
    np.testing.assert_allclose(sweep.rays["nyquist_m_s"][skip:], nyquist_m_s, rtol=1e-3)
    return sweep


def test_staggered_iwrf_whose_long_period_holds_more_gates(tmp_path):
    short, long = (pulse_packets(tone(-61, np.where(N % 2, 4e-3 / 3, 1e-3), gates)) for gates in (6, 8))
    (tmp_path / "f").write_bytes(preamble(prf_mode=3) + b"".join((short, long)[n % 2][n] for n in N))
    assert assert_tone(tmp_path / "f", -61, 75).info.gates.count == 6


def test_dual_prf_with_one_rate_a_ray_gives_no_velocity_until_it_has_both(tmp_path):
    path = iwrf_file(tmp_path / "f", tone(43, np.where(N // 64 % 2, 1.5e-3, 1e-3)), head=preamble(prf_mode=6))
    assert np.isnan(assert_tone(path, 43, 50, skip=1)["VRADH"][0]).all()


def test_the_pulses_or_a_setting_name_the_scheme_of_a_file_that_does_not(tmp_path):
    path = iwrf_file(tmp_path / "f", tone(43, np.where(N % 2, 1.5e-3, 1e-3)))
    assert_tone(path, 43, 50)
    assert sweeps_of(PulseFiles([path]), {"radar.prt_scheme": "uniform"}) == []
    assert_tone(path, 43, 50, {"radar.prt_scheme": "staggered"})


def test_periods_that_cannot_be_unfolded_give_no_velocity(caplog):
    (sweep,) = sweeps_of([tone(3, np.where(N % 2, 3.1e-3, 1e-3))], {"radar.prt_scheme": "staggered"})
    assert np.isnan(sweep["VRADH"]).all()
    assert "cannot be unfolded" in caplog.text


def test_tsarchive_staggers(tmp_path):
    source = tone(43, np.where(N % 2, 1.5e-3, 1e-3))
    (tmp_path / "f").write_bytes(b"".join(tsarchive_parts(source, info={"iMajorMode": 12})))
    assert_tone(tmp_path / "f", 43, 50, {"input.packing": "high_snr"})


@pytest.mark.parametrize("mode", [3, 4])
def test_alternating_iwrf_with_either_receiver_layout(tmp_path, mode):
    source = tone(-19)
    if mode == 3:  # co-polar first, so V pulses have their channels the other way round
        source.iq[1::2] = source.iq[1::2, ::-1]
    packets = [pulse_packets(source[n : n + 1], extra=[(120, "i", 1 - n % 2)])[0] for n in N]
    (tmp_path / "f").write_bytes(preamble(mode=mode) + b"".join(packets))
    assert_tone(tmp_path / "f", -19, 25, {"calibration.system_phidp_deg": 10})
    assert assert_tone(tmp_path / "f", -19 + 25, 12.5).info.phidp_period_deg == 180


@pytest.mark.parametrize("from_gate", [False, True])
def test_magnetron_phase_from_the_header_or_the_burst_gate(tmp_path, from_gate):
    source, phases_deg = tone(11, gates=7), np.random.default_rng(0).uniform(-180, 180, len(N))
    source.iq[:, :, 0] = 1
    source.iq[:] *= np.exp(1j * np.radians(phases_deg))[:, None, None]
    burst = [[(108, "i", 6), (212, "i", 1)] if from_gate else [(172, "f", phase)] for phase in phases_deg]
    source = source if from_gate else block(source.iq[:, :, 1:], azimuth=turning(0, 3, 64))
    packets = [pulse_packets(source[n : n + 1], extra=[(128, "i", 0), *burst[n]])[0] for n in N]
    (tmp_path / "f").write_bytes(preamble(phase_mode=2) + b"".join(packets))
    assert_tone(tmp_path / "f", 11, 25)


@pytest.mark.parametrize("scheme", ["staggered", "dual", "alternating"])
def test_the_simulator_with_every_impairment_through_a_file(tmp_path, scheme):
    extras = {"scheme": scheme, "magnetron": True, "interference": 0.01, "clutter": True, "noise_drift_db": 1}
    chosen = extras | {"scene": "uniform", "scan": "rhi", "angles_deg": "295", "volumes": 1, "radar": "s-band"}
    simulation = Simulation.from_settings(configured({"simulator": chosen}).simulator)
    (sweep,) = sweeps_of(PulseFiles([write_one_file(tmp_path / "f", simulation, "simulate")]), base={})
    assert [np.nanmedian(sweep[name]) for name in ("DBZH", "VRADH", "PHIDP")] == pytest.approx([35, 5, 25], abs=0.5)
