"""What `simulator.impairments` adds: echoes that are not weather, foreign signals, and faults of the converters.

Most lie between 250° and 340°, where the sector scan looks. Powers are given over the receiver's noise.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.model.radar import EARTH_KM, Gates, Radar
from producers.simulator.beam import Echo
from producers.simulator.voltages import Voltages


class Setup(NamedTuple):
    radar: Radar
    gates: Gates
    noise: float  # a power, in the samples' units

    @property
    def range_km(self) -> np.ndarray:
        return np.maximum(self.gates.range_m, self.gates.spacing_m) / 1000

    def amplitude(self, snr_db: np.ndarray | float) -> np.ndarray:
        return math.sqrt(self.noise) * 10 ** (np.asarray(snr_db) / 20)

    def gain(
        self, pulses: np.ndarray, azimuth_deg: np.ndarray | float, elevation_deg: np.ndarray | float
    ) -> np.ndarray:
        """(pulse, direction) one-way power pattern of the main lobe, which is also the two-way voltage pattern."""
        pointing_deg = pulses["elevation_deg"][:, None].astype(float)
        aside_deg = _wrapped(pulses["azimuth_deg"][:, None] - azimuth_deg) * np.cos(np.radians(pointing_deg))
        off_deg = np.hypot(aside_deg, pointing_deg - elevation_deg)
        return np.exp(-4 * math.log(2) * (off_deg / (self.radar.beam_width_deg or 1)) ** 2)


class Source(Protocol):
    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        """Change the complex64 (pulse, 2, gate) samples of some pulses that span less than a beam width."""
        ...


class _Spread:
    """Many scatterers in each gate, whose statistics are drawn anew for each degree that the beam moves."""

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self._setup, self._rng = setup, rng
        self._voltages = Voltages(setup.gates, setup.radar.wavelength_m or 0, setup.radar.pulse_width_s or 0, rng)
        self._aimed: tuple[int, int] | None = None

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        azimuth_deg, elevation_deg = float(pulses["azimuth_deg"][0]), float(pulses["elevation_deg"][0])
        aim = int(azimuth_deg), round(4 * elevation_deg)  # in quarters of a degree, as layers are thin
        if aim != self._aimed:
            self._voltages.aim(self._echo(azimuth_deg, elevation_deg))
            self._aimed = aim
        self._voltages.add(pulses["prt_s"], iq)

    def _echo(self, azimuth_deg: float, elevation_deg: float) -> Echo:
        raise NotImplementedError

    def _ragged(self, mean: float, sd: float) -> np.ndarray:
        return self._rng.normal(mean, sd, self._setup.gates.count)

    def _of(
        self,
        snr: np.ndarray,
        *,
        zdr_db: np.ndarray | float,
        phidp_deg: np.ndarray | float,
        rhohv: np.ndarray | float,
        velocity_m_s: float,
        width_m_s: float,
    ) -> Echo:
        power_h = self._setup.noise * snr
        power_v = power_h / 10 ** (zdr_db / 10)
        cross = np.clip(rhohv, 0, 1) * np.sqrt(power_h * power_v) * np.exp(1j * np.radians(phidp_deg))
        return Echo(power_h, power_v, cross, np.full(len(snr), velocity_m_s), np.full(len(snr), width_m_s))


class Sea(_Spread):
    """Waves that run towards the coast. Their echo falls as range cubed, and faster beyond the horizon."""

    AZIMUTH_DEG = (200.0, 280.0)
    COAST_KM = 5.0
    HORIZON_KM = 40.0
    SNR_DB = 40.0  # at 10 km, with the beam on the horizon

    def _echo(self, azimuth_deg: float, elevation_deg: float) -> Echo:
        km = self._setup.range_km
        is_sea = (km > self.COAST_KM) & (self.AZIMUTH_DEG[0] <= azimuth_deg < self.AZIMUTH_DEG[1])
        gain = math.exp(-8 * math.log(2) * (elevation_deg / (self._setup.radar.beam_width_deg or 1)) ** 2)
        snr_db = self._ragged(self.SNR_DB, 3) - 30 * np.log10(km / 10) - 2 * np.maximum(km - self.HORIZON_KM, 0)
        return self._of(
            is_sea * gain * 10 ** (snr_db / 10),
            zdr_db=self._ragged(0, 3),
            phidp_deg=self._ragged(40, 40),
            rhohv=self._ragged(0.6, 0.07),
            velocity_m_s=-4 * math.cos(math.radians(azimuth_deg - sum(self.AZIMUTH_DEG) / 2)),
            width_m_s=1.2,
        )


class Birds(_Spread):
    """A night of migration: a layer all round the radar, on one heading."""

    DBZ = 12.0
    TOP_KM = 1.5
    HEADING_DEG = 20.0
    SPEED_M_S = 12.0

    def _echo(self, azimuth_deg: float, elevation_deg: float) -> Echo:
        km, tilt = self._setup.range_km, math.radians(elevation_deg)
        height_km = km * math.sin(tilt) + km**2 / (2 * EARTH_KM)
        snr_db = self._ragged(self.DBZ, 2) - (self._setup.radar.base_dbz_1km or 0) - 20 * np.log10(km)
        return self._of(
            10 ** (snr_db / 10) * np.exp(-((height_km / self.TOP_KM) ** 4)),
            zdr_db=self._ragged(5, 2),
            phidp_deg=self._ragged(90, 30),
            rhohv=self._ragged(0.7, 0.07),
            velocity_m_s=self.SPEED_M_S * math.cos(math.radians(azimuth_deg - self.HEADING_DEG)) * math.cos(tilt),
            width_m_s=2.5,
        )


class SecondTrip(_Spread):
    """A storm beyond the unambiguous range. So far away, only the lowest beams meet it."""

    AZIMUTH_DEG = 325.0
    HALF_WIDTH_DEG = 7.0
    TOP_DEG = 2.5
    SNR_DB = 22.0

    def _echo(self, azimuth_deg: float, elevation_deg: float) -> Echo:
        along = np.linspace(0, 1, self._setup.gates.count)  # it appears from 15% to 45% of the way out
        aside = _wrapped(azimuth_deg - self.AZIMUTH_DEG) / self.HALF_WIDTH_DEG
        shape = np.exp(-(((along - 0.3) / 0.15) ** 4) - aside**4 - (elevation_deg / self.TOP_DEG) ** 4)
        snr = 10 ** (self.SNR_DB / 10) * shape
        return self._of(snr, zdr_db=0.5, phidp_deg=75, rhohv=0.97, velocity_m_s=-6, width_m_s=3)


class _Points:
    """Targets smaller than a gate, each shared between the two gates around it."""

    def __init__(self, setup: Setup, rng: np.random.Generator, count: int, azimuth_deg: tuple[float, float]) -> None:
        self._setup = setup
        self._azimuth_deg = rng.uniform(*azimuth_deg, count)
        self._v_over_h = 10 ** rng.normal(0, 0.2, count) * np.exp(2j * np.pi * rng.random(count))
        self._first_ns: int | None = None

    def _elapsed_s(self, pulses: np.ndarray) -> np.ndarray:
        """As a column."""
        if self._first_ns is None:
            self._first_ns = int(pulses["time_ns"][0])
        return (pulses["time_ns"][:, None] - self._first_ns) * 1e-9

    def _phasor(self, path_m: np.ndarray) -> np.ndarray:
        return np.exp(-4j * np.pi * path_m / (self._setup.radar.wavelength_m or math.nan))

    def _place(self, iq: np.ndarray, gate: np.ndarray, voltage: np.ndarray) -> None:
        """`gate` is each target's place, in gates, and `voltage` its H echo as (pulse, target)."""
        for target in np.flatnonzero(abs(voltage).max(axis=0) > self._setup.amplitude(-40)):
            first, part = int(gate[target]), gate[target] % 1
            hit = iq[:, :, first : first + 2]
            shares = np.outer([1, self._v_over_h[target]], [1 - part, part])[:, : hit.shape[2]]
            hit += voltage[:, target, None, None] * shares


class Aircraft(_Points):
    """Traffic along an airway that leads over the radar. One that leaves the gates comes in at the other end."""

    AZIMUTH_DEG = (300.0, 320.0)
    COUNT = 16
    SNR_DB = (35.0, 55.0)

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        super().__init__(setup, rng, self.COUNT, self.AZIMUTH_DEG)
        self._elevation_deg = rng.uniform(0.3, 1.8, self.COUNT)
        self._gate = rng.uniform(0, setup.gates.count, self.COUNT)
        self._velocity_m_s = rng.uniform(70, 220, self.COUNT) * rng.choice([-1, 1], self.COUNT)
        self._amplitude = setup.amplitude(rng.uniform(*self.SNR_DB, self.COUNT))

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        gates, path_m = self._setup.gates, self._elapsed_s(pulses) * self._velocity_m_s
        gain = self._setup.gain(pulses, self._azimuth_deg, self._elevation_deg)
        gate = (self._gate + path_m[0] / gates.spacing_m) % gates.count
        self._place(iq, gate, self._amplitude * gain * self._phasor(path_m))


class Turbines(_Points):
    """A wind farm. Each mast is still; its three blades give an echo that sweeps through the Doppler spectrum."""

    AZIMUTH_DEG = (282.0, 298.0)
    COUNT = 16
    BARE_MASTS = 4  # of these
    MAST_DB = (55.0, 70.0)
    BLADE_DB = -15.0  # of each, against its mast
    BLADE_M = 35.0  # from the hub to the part that reflects most
    TURNS_PER_S = (0.2, 0.3)

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        super().__init__(setup, rng, self.COUNT, self.AZIMUTH_DEG)
        self._gate = rng.uniform(0.1, 0.45, self.COUNT) * setup.gates.count
        self._mast = setup.amplitude(rng.uniform(*self.MAST_DB, self.COUNT))
        self._blade = np.where(np.arange(self.COUNT) < self.BARE_MASTS, 0, self._mast * 10 ** (self.BLADE_DB / 20))
        self._turns_per_s = rng.uniform(*self.TURNS_PER_S, self.COUNT)
        self._first_turn = rng.random(self.COUNT)
        self._swing_m = self.BLADE_M * rng.uniform(0.3, 1, self.COUNT)  # along the beam, by the rotor's yaw

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        turns = self._first_turn + self._elapsed_s(pulses) * self._turns_per_s
        blades = sum(self._phasor(self._swing_m * np.sin(2 * np.pi * (turns + blade / 3))) for blade in range(3))
        gain = self._setup.gain(pulses, self._azimuth_deg, 0.1)
        self._place(iq, self._gate, gain * (self._mast + self._blade * blades))


class _Emitter:
    """White noise from one direction, in every gate."""

    AZIMUTH_DEG: float
    ELEVATION_DEG: float
    SNR_DB: float  # on the beam's axis
    V_OVER_H: complex | None  # None if it is not polarised

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self._setup, self._rng = setup, rng

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        gain = self._setup.gain(pulses, self.AZIMUTH_DEG, self.ELEVATION_DEG)
        amplitude = self._setup.amplitude(self.SNR_DB) * np.sqrt(gain / 2)
        if amplitude.max() < self._setup.amplitude(-40):
            return
        signal = self._rng.standard_normal((len(iq), 2, 2 * iq.shape[2]), np.float32).view(np.complex64)
        if self.V_OVER_H is not None:
            signal[:, 1] = self.V_OVER_H * signal[:, 0]
        iq += amplitude[:, :, None] * signal


class Spoke(_Emitter):
    """A wireless link on the horizon that sends without pause."""

    AZIMUTH_DEG = 265.0
    ELEVATION_DEG = 0.0
    SNR_DB = 25.0
    V_OVER_H = 0.7j


class Sun(_Emitter):
    """The setting sun, held still and taken as a point."""

    AZIMUTH_DEG = 275.0
    ELEVATION_DEG = 0.8
    SNR_DB = 13.0
    V_OVER_H = None


class DcOffset:
    """The converters add a constant to each channel."""

    SNR_DB = 5.0

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self._offset = setup.amplitude(self.SNR_DB) * np.exp(2j * np.pi * rng.random((2, 1)))

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        iq += self._offset


class Clipping:
    """I and Q stop at the converters' ends, and the radar states no saturation level."""

    SNR_DB = 50.0

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self._level = float(setup.amplitude(self.SNR_DB))

    def add(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        parts = iq.view(np.float32)
        parts.clip(-self._level, self._level, out=parts)


# In the order in which they act. The place in this list seeds each one's generator.
SOURCES: dict[str, Callable[[Setup, np.random.Generator], Source]] = {
    "sea": Sea,
    "birds": Birds,
    "aircraft": Aircraft,
    "turbines": Turbines,
    "second_trip": SecondTrip,
    "spoke": Spoke,
    "sun": Sun,
    "dc_offset": DcOffset,
    "clipping": Clipping,
}
_ECHOES = ("sea", "birds", "aircraft", "turbines")
_RECEIVED = ("spoke", "sun", "dc_offset", "clipping")
_STREAM = 2  # of the seed; the weather and the faults of the headers have the ones before


class Intruders:
    """The chosen impairments. Each draws from its own generator, so none changes the weather or another."""

    def __init__(self, names: Collection[str], setup: Setup, seed: int) -> None:
        self._sources = {
            name: source(setup, np.random.default_rng([seed, _STREAM, number]))
            for number, (name, source) in enumerate(SOURCES.items())
            if name in names
        }
        self._last_phase_deg = 0.0

    def add_echoes(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        """Those of this pulse, which have yet to be given its transmit phase."""
        self._add(_ECHOES, pulses, iq)

    def add_second_trip(self, pulses: np.ndarray, iq: np.ndarray, phase_deg: np.ndarray) -> None:
        """Given the transmit phase of each pulse. The echo carries that of the pulse before."""
        if "second_trip" not in self._sources:
            return
        echo = np.zeros_like(iq)
        self._sources["second_trip"].add(pulses, echo)
        before_deg = np.append(self._last_phase_deg, phase_deg[:-1])
        iq += echo * np.exp(1j * np.radians(before_deg))[:, None, None]
        self._last_phase_deg = float(phase_deg[-1])

    def receive(self, pulses: np.ndarray, iq: np.ndarray) -> None:
        """What owes nothing to the transmitter: foreign signals, and then the converters."""
        self._add(_RECEIVED, pulses, iq)

    def _add(self, names: tuple[str, ...], pulses: np.ndarray, iq: np.ndarray) -> None:
        for name in names:
            if name in self._sources:
                self._sources[name].add(pulses, iq)


def _wrapped(angle_deg: np.ndarray | float) -> np.ndarray:
    return (np.asarray(angle_deg) + 180) % 360 - 180
