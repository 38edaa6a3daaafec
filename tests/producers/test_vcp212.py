"""The simulated VCP 212, read with plain NumPy."""

from functools import cache
from itertools import islice

import numpy as np
import pytest

from pipeline.errors import UsageError
from pipeline.model.pulses import Marker
from pipeline.settings.schema import Simulator
from producers.simulator.presets import PRESETS
from producers.simulator.simulation import Simulation
from producers.simulator.vcp212 import CUTS, LONG, SHORT, sz_phase_deg

RADAR = PRESETS["s-band"].radar
NOISE = 10 ** (RADAR.noise_h_dbm / 10)
STORM_DEG = (60, 140, 180)


def simulation(**settings):
    return Simulation.from_settings(Simulator(**{"radar": "s-band", "scan": "vcp212", "volumes": 1} | settings))


@cache
def scanned():
    """Every record with its gate count, and by (sweep, azimuth) the blocks of the four degrees around each storm."""
    records, counts, blocks = [], [], {}
    for block in simulation(angles_deg=(0.5, 1.8)):
        records.append(block.pulses)
        counts += [block.gates.count] * len(block)
        for azimuth_deg in STORM_DEG:
            if abs(block.pulses["azimuth_deg"][0] // 1 + 0.5 - azimuth_deg) < 2:
                blocks.setdefault((block.pulses["sweep"][0], azimuth_deg), []).append(block)
    return np.concatenate(records), np.array(counts), blocks


def around(range_km):
    return slice(4 * range_km - 12, 4 * range_km + 12)


def samples(sweep, azimuth_deg, range_km):
    blocks = scanned()[2][sweep, azimuth_deg]
    h = np.concatenate([block.iq[:, 0, around(range_km)] for block in blocks])
    return h, np.concatenate([block.pulses for block in blocks])


def lag_one(h):
    return np.mean(h[1:] * h[:-1].conj())


def snr_db(h):
    return 10 * np.log10(np.mean(abs(h) ** 2) / NOISE)


def test_the_pattern_has_17_cuts_and_about_300_000_pulses():
    assert len(CUTS) == 17
    assert 360 * sum(len(cut.periods) for cut in CUTS) == pytest.approx(300_000, rel=0.03)


def test_the_code_is_sz_8_64():
    assert sz_phase_deg(10).tolist() == [0, 337.5, 247.5, 45, 45, 202.5, 112.5, 90, 90, 67.5]


@pytest.mark.slow
def test_a_pulse_states_the_period_before_it_and_has_the_gates_of_the_period_after():
    pulses, counts, blocks = scanned()
    within = np.diff(pulses["sweep"]) == 0
    periods_s = np.diff(pulses["time_ns"])[within] * 1e-9
    np.testing.assert_allclose(pulses["prt_s"][1:][within], periods_s, rtol=1e-5)
    np.testing.assert_allclose(counts[:-1][within] * 250, periods_s * 299_792_458 / 2, rtol=1e-5)
    assert (np.diff(pulses["sequence"]) == 1).all()
    assert np.flatnonzero(pulses["markers"] & Marker.VOLUME_END).tolist() == [len(pulses) - 1]
    assert [blocks[sweep, 60][0].radar.prt_scheme for sweep in range(3)] == [None, None, "dual"]
    assert set(pulses["sweep"][pulses["phase_deg"] != 0]) == {1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("azimuth_deg", "range_km", "trip", "velocity_m_s"), [(180, 70, 0, 8), (60, 220, 1, -12), (140, 380, 2, 15)]
)
def test_cohering_to_a_storms_trip_gives_its_velocity_and_power(azimuth_deg, range_km, trip, velocity_m_s):
    h, pulses = samples(1, azimuth_deg, range_km - 150 * trip)
    cohered = [h * np.exp(-1j * np.radians(np.roll(pulses["phase_deg"], t)))[:, None] for t in range(3)]
    r1 = lag_one(cohered.pop(trip))
    assert -np.angle(r1) * RADAR.wavelength_m / (4 * np.pi * pulses["prt_s"][0]) == pytest.approx(velocity_m_s, abs=0.5)
    assert all(abs(lag_one(other)) < 0.2 * abs(r1) for other in cohered)
    assert snr_db(h) == pytest.approx(snr_db(samples(0, azimuth_deg, range_km)[0]), abs=1)


@pytest.mark.slow
def test_the_surveillance_cut_has_a_far_storm_at_its_true_range_only():
    dbz = snr_db(samples(0, 60, 220)[0]) + RADAR.base_dbz_1km + 20 * np.log10(220)
    assert dbz == pytest.approx(48 - 1.2 - 2.7, abs=1)  # less the fall-off across 4°, and the loss to gas
    assert snr_db(samples(0, 60, 400)[0]) == pytest.approx(0, abs=0.4)


@pytest.mark.slow
def test_at_a_change_of_period_the_far_echo_is_that_of_the_pulses_before():
    blocks = scanned()[2][2, 60]
    long, short = (np.array([b.iq[:, 0] for b in blocks if b.gates.count == count]) for count in (LONG, SHORT))
    storm_db = snr_db(long[:, 1:, around(220)])
    assert storm_db > 25
    assert snr_db(long[:, 0, around(70)]) == pytest.approx(storm_db, abs=2)  # the ghost of the last short pulse
    assert snr_db(short[:, 1:, around(70)]) == pytest.approx(storm_db, abs=2)
    assert snr_db(long[:, 1:, around(70)]) < storm_db - 15
    assert snr_db(short[:, 0, around(70)]) < storm_db - 15


@pytest.mark.parametrize("radar", PRESETS)
def test_every_radar_scans_it_and_a_seed_repeats(radar):
    chosen = simulation(radar=radar, angles_deg=(19.5,), clutter=True, interference=0.01)
    for first, again in zip(islice(chosen, 3), islice(chosen, 3), strict=True):
        assert first.iq.shape == (50, first.radar.channels, SHORT)
        assert np.isfinite(first.iq).all()
        np.testing.assert_array_equal(first.iq, again.iq)


@pytest.mark.parametrize(
    ("settings", "message"), [({"angles_deg": (0.7,)}, "no cut at 0.7°"), ({"scheme": "dual"}, "simulator.scheme")]
)
def test_what_the_pattern_lacks_is_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        simulation(**settings)
