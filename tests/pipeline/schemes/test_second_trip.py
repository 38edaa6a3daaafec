from dataclasses import replace

import numpy as np
import pytest

from pipeline.model.fields import Flag
from validation.rig import moments, pulses_of, rain

GATES, RAYS = 240, 12
GATE = np.arange(GATES)


def low_sqi(second_db, *, pulses=64, second_rays=RAYS, width_m_s=2, pulse_m=250, changes=None):
    """First-trip rain of 15 dB lies from gate 60 on, and the second trip up to gate 120."""
    size = {"pulses": RAYS * pulses, "gates": GATES, "per_degree": pulses, "pulse_m": pulse_m}
    first = pulses_of(rain(np.where(GATE >= 60, 15, -99), width_m_s=width_m_s), **size)
    second = pulses_of(rain(np.where(GATE < 120, second_db + 40, -99), velocity_m_s=-6), seed=1, **size).iq / 100
    second[second_rays * pulses :] = 0
    first.pulses["phase_deg"] = np.random.default_rng(2).uniform(-180, 180, RAYS * pulses)
    sent = np.exp(1j * np.radians(first.pulses["phase_deg"]))[:, None, None]
    iq = (first.iq * sent + second * np.roll(sent, 1, axis=0)).astype(np.complex64)
    return moments(replace(first, iq=iq), changes or {})["QFLAGS"] & Flag.LOW_SQI > 0


@pytest.mark.parametrize(("second_db", "pulses"), [(20, 64), (10, 64), (20, 16)])
def test_a_second_trip_is_flagged_alone_and_over_rain(second_db, pulses):
    flagged = low_sqi(second_db, pulses=pulses)
    assert flagged[:, :60].mean() > 0.95
    assert flagged[:, 60:120].mean() > 0.95
    assert flagged[:, 144:].mean() < 0.02


def test_range_cells_are_flagged_too():
    flagged = low_sqi(20, changes={"integrator.range_gates": 4})
    assert flagged[:, :30].all()
    assert flagged[:, 36:].mean() < 0.02


def test_the_flag_lasts_while_the_window_holds_the_echo():
    flagged = low_sqi(35, second_rays=3)[:, 70:110]
    assert flagged[:5].all()
    assert flagged[9:].mean() < 0.02


@pytest.mark.parametrize("pulse_m", [250, 2000])
def test_turbulent_rain_is_no_second_trip(pulse_m):
    assert low_sqi(-99, width_m_s=12, pulse_m=pulse_m).mean() < 0.005
