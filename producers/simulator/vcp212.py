"""A WSR-88D's volume coverage pattern 212: split cuts with SZ(8/64), batch mode, and plain Doppler cuts.

Every period is a whole number of gates, so the receiver's samples form one unbroken row in time. Each pulse's echo is
added to that row from the moment at which the pulse is sent, and the row is then cut at each pulse. The overlaid
trips, and what a change of period does to them, follow from that alone.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import UsageError
from pipeline.model.pulses import PulseBlock, Scan, blank_pulses
from pipeline.model.radar import EARTH_KM, LIGHT_SPEED_M_S, Gates
from pipeline.settings.schema import Simulator
from producers.simulator import impairments
from producers.simulator.antenna import REPOSITION_S, mark_sweep
from producers.simulator.beam import Beam, Echo
from producers.simulator.headers import as_recorded, with_ragged_gates
from producers.simulator.presets import RadarModel
from producers.simulator.scenes import Scene
from producers.simulator.voltages import Voltages

# Periods, in gates of 250 m.
LONG = 1860  # 3.10 ms, 465 km
MEDIUM = 1344  # 2.24 ms, 336 km: enough for the batches above 2°, where the beam soon leaves the weather
SHORT = 600  # 1.00 ms, 150 km
GATES = Gates(count=LONG, first_m=125, spacing_m=250)
GATE_S = 2 * GATES.spacing_m / LIGHT_SPEED_M_S

_DEGREES = 360
_TOP_KM = 18.0  # no echo comes from where the beam's lower edge is higher
_SCENE_STEP = 4  # gates between looks at the scene, which has no detail under 1 km
_STRETCH = 150  # gates whose voltages are drawn, or left out, together
_FAINTEST = 0.003  # of the noise: a stretch with no stronger echo would add under 0.02 dB, and is left out
# The pattern fixes the pulses and the antenna's path, and the impairments assume a single trip.
_NOT_SIMULATED = (
    "scheme",
    "magnetron",
    "prt_jitter",
    "impairments",
    "settling_s",
    "overlap_deg",
    "sway_deg",
    "hop_deg",
)


@dataclass(frozen=True)
class Cut:
    """One turn of the antenna."""

    elevation_deg: float
    periods: tuple[int, ...]  # in gates, after each of the pulses of one degree
    is_coded: bool = False

    @property
    def is_batch(self) -> bool:
        return len(set(self.periods)) > 1

    @property
    def degree_s(self) -> float:
        return sum(self.periods) * GATE_S


CUTS = (
    *(cut for deg in (0.5, 0.9, 1.3) for cut in (Cut(deg, (LONG,) * 16), Cut(deg, (SHORT,) * 64, is_coded=True))),
    Cut(1.8, (LONG,) * 6 + (SHORT,) * 50),
    *(Cut(deg, (MEDIUM,) * 6 + (SHORT,) * 50) for deg in (2.4, 3.1, 4.0, 5.1, 6.4)),
    *(Cut(deg, (SHORT,) * 50) for deg in (8.0, 10.0, 12.5, 15.6, 19.5)),
)


def cuts_at(angles_deg: Sequence[float] | None) -> list[Cut]:
    """The cuts at these elevations, in the pattern's order; all of them for None."""
    known_deg = sorted({cut.elevation_deg for cut in CUTS})
    for angle_deg in angles_deg or ():
        if angle_deg not in known_deg:
            choices = ", ".join(f"{deg:g}" for deg in known_deg)
            raise UsageError(f"simulator.angles_deg: VCP 212 has no cut at {angle_deg:g}°; choose among {choices}")
    return [cut for cut in CUTS if not angles_deg or cut.elevation_deg in angles_deg]


def sz_phase_deg(count: int) -> np.ndarray:
    """The SZ(8/64) code of Sachidananda and Zrnić (1999): ψ[n] = −(π/8) Σ m², for m = 0…n."""
    return -np.cumsum(np.arange(count) ** 2) % 16 * 22.5


class Vcp212:
    """Iterate for blocks of pulses: one for each degree, or two in batch mode. Coded samples are not cohered."""

    def __init__(self, model: RadarModel, scene: Scene, settings: Simulator, start_ns: int) -> None:
        for name in _NOT_SIMULATED:
            if getattr(settings, name) != Simulator.model_fields[name].default:
                raise UsageError(f"simulator.{name} does not go with the scan vcp212; unset it, or choose another scan")
        self._cuts = cuts_at(settings.angles_deg)
        self._model, self._scene, self._settings, self._start_ns = model, scene, settings, start_ns
        radar = model.radar
        noise_dbm = np.array([radar.noise_h_dbm, radar.noise_v_dbm or radar.noise_h_dbm], float)
        self._noise = 10 ** ((noise_dbm + settings.noise_drift_db) / 10)

    def __iter__(self) -> Iterator[PulseBlock]:
        settings = self._settings
        rng = np.random.default_rng(settings.seed)
        faults_rng = np.random.default_rng([settings.seed, 1])  # of its own, so that faults leave the echo as it is
        sequence = 0
        start_ns = self._start_ns
        for volume in itertools.islice(itertools.count(), settings.volumes):
            for number, cut in enumerate(self._cuts):
                pulses = _true_pulses(cut, sequence, start_ns)
                mark_sweep(pulses, number, volume, is_last=number == len(self._cuts) - 1)
                for block in self._sweep(cut, pulses, as_recorded(pulses, settings, faults_rng), rng):
                    yield from with_ragged_gates(block, settings.gate_jitter, faults_rng)
                sequence += len(pulses)
                start_ns += round((_DEGREES * cut.degree_s + REPOSITION_S) * 1e9)

    def _sweep(
        self, cut: Cut, pulses: np.ndarray, recorded: np.ndarray, rng: np.random.Generator
    ) -> Iterator[PulseBlock]:
        radar, settings, noise = self._model.radar, self._settings, float(self._noise[0])
        stated = radar.model_copy(update={"prt_scheme": "dual"}) if cut.is_batch else radar
        weather = _Weather(self._model, self._scene, cut.elevation_deg, noise, rng)
        # The same hills stand in every cut.
        hills_rng = np.random.default_rng([settings.seed, 2])
        hills = impairments.Hills(radar, GATES, 1 / cut.degree_s, noise, hills_rng) if settings.clutter else None
        receiver = _Receiver(cut.periods, self._noise, rng)
        for degree, (records, headers) in enumerate(
            zip(np.split(pulses, _DEGREES), np.split(recorded, _DEGREES), strict=True)
        ):
            time_s = (int(records["time_ns"][0]) - self._start_ns) * 1e-9
            for first_gate, echo in weather.echoes(degree + 0.5, time_s, records["prt_s"]):
                receiver.add(first_gate, echo, records["phase_deg"])
            if hills:
                echo = np.zeros((len(records), 2, hills.gate_count), np.complex64)
                hills.add(records, echo)
                receiver.add(0, echo, records["phase_deg"])
            for run, iq in receiver.read():
                if settings.interference:
                    impairments.interfere(iq, settings.interference, 1000 * noise, rng)
                gates = GATES.model_copy(update={"count": iq.shape[2]})
                yield PulseBlock(stated, gates, headers[run], iq[:, : radar.channels])


def _true_pulses(cut: Cut, sequence: int, start_ns: int) -> np.ndarray:
    after_s = np.tile(cut.periods, _DEGREES) * GATE_S
    elapsed_s = np.cumsum(after_s) - after_s + min(cut.periods) * GATE_S / 2  # no pulse lies on a degree's edge
    pulses = blank_pulses(len(after_s))
    pulses["sequence"] = sequence + np.arange(len(pulses))
    pulses["time_ns"] = start_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
    pulses["prt_s"] = np.roll(after_s, 1)
    pulses["azimuth_deg"] = elapsed_s / cut.degree_s
    pulses["elevation_deg"] = cut.elevation_deg
    pulses["fixed_angle_deg"] = cut.elevation_deg
    pulses["scan"] = Scan.PPI
    if cut.is_coded:
        pulses["phase_deg"] = sz_phase_deg(len(pulses))
    return pulses


class _Weather:
    """The echo of one cut at its true range, as if every pulse were sent alone and with a phase of zero."""

    def __init__(
        self, model: RadarModel, scene: Scene, elevation_deg: float, noise: float, rng: np.random.Generator
    ) -> None:
        radar = model.radar
        range_km = GATES.range_m / 1000
        lower_edge = np.radians(elevation_deg - (radar.beam_width_deg or 0))
        height_km = range_km * np.sin(lower_edge) + range_km**2 / (2 * EARTH_KM)
        self._range_m = GATES.range_m[height_km < _TOP_KM]
        looks = Gates(
            count=len(self._range_m) // _SCENE_STEP + 2, first_m=GATES.first_m, spacing_m=_SCENE_STEP * GATES.spacing_m
        )
        self._looks_m = looks.range_m
        self._beam = Beam(radar, looks, scene)
        self._elevation_deg = elevation_deg
        self._system_phase = np.exp(1j * np.radians(model.system_phidp_deg))
        self._faintest = _FAINTEST * noise
        self._stretches = []
        for first in range(0, len(self._range_m), _STRETCH):
            gates = GATES.model_copy(update={"count": min(_STRETCH, len(self._range_m) - first)})
            voltages = Voltages(gates, radar.wavelength_m or 0, radar.pulse_width_s or 0, rng)
            self._stretches.append((slice(first, first + gates.count), voltages))

    def echoes(self, azimuth_deg: float, time_s: float, prts_s: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The first gate and the voltages (pulse, 2, gate) of each stretch of range that holds echo."""
        echo = self._seen(azimuth_deg, time_s)
        for gates, voltages in self._stretches:
            if echo.power_h[gates].max() > self._faintest:
                iq = np.zeros((len(prts_s), 2, gates.stop - gates.start), np.complex64)
                voltages.aim(Echo(*(values[gates] for values in echo)))
                voltages.add(prts_s, iq)
                yield gates.start, iq

    def _seen(self, azimuth_deg: float, time_s: float) -> Echo:
        step = round(azimuth_deg / self._beam.step_deg(False, self._elevation_deg))
        echo = self._beam.echo(False, self._elevation_deg, step, time_s)
        return Echo(
            self._power_at_gates(echo.power_h),
            self._power_at_gates(echo.power_v),
            self._power_at_gates(echo.cross) * self._system_phase,
            np.interp(self._range_m, self._looks_m, echo.velocity_m_s),
            np.interp(self._range_m, self._looks_m, echo.width_m_s),
        )

    def _power_at_gates(self, power: np.ndarray) -> np.ndarray:
        """It is the reflectivity that is smooth between looks, not the power."""
        return np.interp(self._range_m, self._looks_m, power * self._looks_m**2) / self._range_m**2


class _Receiver:
    """The row of samples of one degree, and after it the echo that is still on its way."""

    def __init__(self, periods: Sequence[int], noise: np.ndarray, rng: np.random.Generator) -> None:
        self._rng = rng
        self._noise_amplitude = np.sqrt(noise / 2).astype(np.float32)[:, None]
        self._length = sum(periods)
        self._row = np.zeros((2, self._length + GATES.count), np.complex64)
        self._runs = []  # of pulses with one period: which pulses, the sample at which they begin, and the period
        first = 0
        for period, run in itertools.groupby(periods):
            count = len(list(run))
            self._runs.append((slice(first, first + count), sum(periods[:first]), period))
            first += count

    def add(self, first_gate: int, echo: np.ndarray, phase_deg: np.ndarray) -> None:
        """`echo` is (pulse, 2, gate), from `first_gate` of true range on, and no longer than the shortest period."""
        if phase_deg.any():
            echo = echo * np.exp(1j * np.radians(phase_deg))[:, None, None]
        for run, start, period in self._runs:
            self._by_pulse(run, start + first_gate, period)[:, :, : echo.shape[2]] += echo[run]

    def read(self) -> list[tuple[slice, np.ndarray]]:
        """The samples (pulse, 2, gate) of each run, with noise. The row then moves on to the next degree."""
        runs = []
        for run, start, period in self._runs:
            unit = self._rng.standard_normal((run.stop - run.start, 2, 2 * period), np.float32)
            unit *= self._noise_amplitude
            iq = unit.view(np.complex64)
            iq += self._by_pulse(run, start, period)
            runs.append((run, iq))
        self._row[:, : GATES.count] = self._row[:, self._length :]
        self._row[:, GATES.count :] = 0
        return runs

    def _by_pulse(self, run: slice, start: int, period: int) -> np.ndarray:
        """A view (pulse, 2, period) of the row, from sample `start` on."""
        count = run.stop - run.start
        return self._row[:, start : start + count * period].reshape(2, count, period).swapaxes(0, 1)
