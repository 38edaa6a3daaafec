from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from pipeline.model.pulses import Scan
from pipeline.model.radar import Gates
from pipeline.settings.schema import Impairment, Simulator
from producers.simulator.intruders import SOURCES
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import RAIN, Uniform
from producers.simulator.simulation import Simulation

MODEL = replace(PRESETS["c-band"], gates=Gates(count=80, first_m=500, spacing_m=500), rate_deg_s=60)
NOISE = 10 ** (MODEL.radar.noise_h_dbm / 10)


def scan(azimuths_deg, *names, dbz=-60.0):
    """The pulse records, and the samples in units of the noise."""
    leg = Leg.between(Scan.PPI, 0.5, *azimuths_deg, MODEL.rate_deg_s)
    blocks = list(Simulation(MODEL, Uniform(RAIN._replace(dbz=dbz)), [leg], extras=Simulator(impairments=names)))
    return np.concatenate([b.pulses for b in blocks]), np.concatenate([b.iq for b in blocks]) / np.sqrt(NOISE)


def added(azimuths_deg, *names):
    return scan(azimuths_deg, *names)[1] - scan(azimuths_deg)[1]


def coherence(a, b):
    return abs(np.vdot(a, b)) / np.sqrt(np.vdot(a, a).real * np.vdot(b, b).real)


def test_every_value_of_the_setting_has_a_source():
    assert set(SOURCES) == set(get_args(Impairment))


@pytest.mark.parametrize(
    ("name", "azimuth_deg"), [("spoke", 265), ("sun", 275), ("sea", 240), ("aircraft", 310), ("turbines", 290)]
)
def test_it_shows_in_its_place_and_leaves_the_weather_beyond_as_it_was(name, azimuth_deg):
    power = abs(added((azimuth_deg - 5, azimuth_deg + 50), name)) ** 2
    assert power[:170].mean() > 1
    assert power[-50:].max() < 1e-3


def test_one_impairment_does_not_change_another():
    sector = 260, 270
    np.testing.assert_allclose(added(sector, "spoke", "sea"), added(sector, "spoke") + added(sector, "sea"), atol=1e-2)


def test_a_second_trip_has_the_phase_of_the_pulse_before():
    pulses, iq = scan((321, 329), "second_trip")
    phasor = np.exp(-1j * np.radians(pulses["phase_deg"]))[:, None]
    first, second = iq[:, 0, 20:28] * phasor, iq[:, 0, 20:28] * np.roll(phasor, 1, axis=0)
    assert coherence(first[1:], first[:-1]) < 0.2
    assert coherence(second[1:], second[:-1]) > 0.65


def test_the_implied_magnetron_changes_only_the_weathers_phase():
    np.testing.assert_allclose(abs(scan((0, 5), "second_trip", dbz=20)[1]), abs(scan((0, 5), dbz=20)[1]), rtol=1e-4)


def test_a_spoke_is_polarised_and_the_sun_is_not():
    assert coherence(*added((263, 267), "spoke").swapaxes(0, 1)) > 0.99
    assert coherence(*added((273, 277), "sun").swapaxes(0, 1)) < 0.1


def test_birds_have_a_high_zdr_and_a_low_correlation():
    h, v = added((0, 10), "birds")[:, :, 40:].swapaxes(0, 1)
    assert 3 < 10 * np.log10(np.mean(abs(h) ** 2) / np.mean(abs(v) ** 2)) < 6
    assert 0.5 < coherence(h, v) < 0.75


def test_the_converters_add_a_constant_and_clip():
    offset = added((0, 2), "dc_offset")
    np.testing.assert_allclose(offset, np.broadcast_to(offset[:1, :, :1], offset.shape), atol=1e-3)
    np.testing.assert_allclose(abs(offset), 10**0.25, rtol=1e-3)
    assert scan((0, 2), "clipping", dbz=40)[1].real.max() == pytest.approx(10**2.5, rel=1e-4)
