"""What real radars add to the weather, and how real transmitters differ."""

import math

import numpy as np

from pipeline.model.pulses import Sent
from pipeline.model.radar import Gates, Radar
from producers.simulator.beam import Echo
from producers.simulator.voltages import Voltages

CLUTTER_REACH_M = 35_000.0
DUAL_PRF_RUN = 32  # pulses at one rate


def prt_sequence(sequence: np.ndarray, prt_s: float, scheme: str, ratio: str) -> np.ndarray:
    """The interval before each pulse; `prt_s` is the shorter."""
    short, long = map(int, ratio.split("/"))
    run = {"staggered": 1, "dual": DUAL_PRF_RUN}.get(scheme)
    return np.where(sequence // run % 2, prt_s * long / short, prt_s) if run else np.full(len(sequence), prt_s)


def with_scheme(radar: Radar, scheme: str, system_phidp_deg: float | None) -> Radar:
    if scheme == "alternating":
        return radar.model_copy(update={"polarization": "alternating", "system_phidp_deg": system_phidp_deg})
    return radar if scheme == "uniform" else radar.model_copy(update={"prt_scheme": scheme})


def alternate(pulses: np.ndarray, iq: np.ndarray) -> np.ndarray:
    """Keep H of the even pulses and V of the odd."""
    odd = pulses["sequence"] % 2
    pulses["sent"] = np.where(odd, Sent.V, Sent.H)
    return iq[np.arange(len(iq)), odd][:, None]


def randomise_phase(pulses: np.ndarray, iq: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As a magnetron does, whose burst is measured to about a degree. Returns the true phases, in degrees."""
    phase_deg = rng.uniform(-180, 180, len(pulses))
    iq *= np.exp(1j * np.radians(phase_deg)).astype(np.complex64)[:, None, None]
    pulses["phase_deg"] = phase_deg + rng.normal(0, 1, len(pulses))
    return phase_deg


def interfere(iq: np.ndarray, share: float, power: float, rng: np.random.Generator, burst_gates: int = 40) -> None:
    """Noise-like bursts, like a wireless network's packets, on this share of the samples."""
    pulses, _, gates = iq.shape
    for _ in range(rng.poisson(share * pulses * (gates + burst_gates) / burst_gates)):
        start = int(rng.integers(-burst_gates, gates))
        hit = iq[rng.integers(pulses), :, max(0, start) : start + burst_gates]
        hit += (rng.standard_normal((hit.shape[1], 2), np.float32) * np.float32(math.sqrt(power / 2))).view(
            np.complex64
        )[:, 0]


def clutter_echo(power: np.ndarray, width_m_s: float, rng: np.random.Generator) -> Echo:
    """Still targets whose ZDR, phase and correlation differ at random from gate to gate."""
    power_v = power / 10 ** rng.normal(0, 0.4, len(power))
    cross = rng.uniform(0.7, 1, len(power)) * np.sqrt(power * power_v) * np.exp(2j * np.pi * rng.random(len(power)))
    return Echo(power, power_v, cross, np.zeros(len(power)), np.full(len(power), width_m_s))


class Hills:
    """Patchy ground clutter near the radar, up to about 70 dB over the noise, fading as the beam rises."""

    def __init__(self, radar: Radar, gates: Gates, rate_deg_s: float, noise: float, rng: np.random.Generator) -> None:
        self._beam_deg = radar.beam_width_deg or 1
        near = gates.model_copy(update={"count": max(1, int((gates.range_m < CLUTTER_REACH_M).sum()))})
        self.gate_count = near.count
        self._range_km = (near.range_m / 1000).astype(np.float32)
        wavelength_m = radar.wavelength_m or 0
        rotation_m_s = wavelength_m * rate_deg_s * math.sqrt(math.log(2)) / (2 * math.pi * self._beam_deg)
        power = noise * 10 ** (5.5 - 0.08 * self._range_km + rng.normal(0, 0.6, near.count))
        self._voltages = Voltages(near, wavelength_m, radar.pulse_width_s or 0, rng)
        self._voltages.aim(clutter_echo(power, math.hypot(rotation_m_s, 0.1), rng))

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        echo = np.zeros((len(pulses), 2, len(self._range_km)), np.complex64)
        self._voltages.add(pulses["prt_s"], echo)
        bearing, km = np.radians(pulses["azimuth_deg"])[:, None], self._range_km
        relief = np.sin(km * np.sin(bearing) / 3.1 + 1) * np.sin(km * np.cos(bearing) / 4.3) + 0.5 * np.sin(
            3 * bearing + km / 5
        )
        # The main lobe, down to side lobes 60 dB weaker both ways.
        gain = np.exp(-4 * math.log(2) * (pulses["elevation_deg"][:, None] / self._beam_deg) ** 2) + 1e-3
        iq[:, :, : len(km)] += echo * (gain * 10 ** (1.5 * np.minimum(relief - 0.3, 0.3)))[:, None]
