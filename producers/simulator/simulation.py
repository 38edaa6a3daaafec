"""A radar, a scene and a scan, as a stream of pulses."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.errors import UsageError
from pipeline.model.pulses import Marker, PulseBlock, Scan, blank_pulses
from pipeline.settings.schema import Simulator
from producers.simulator import impairments
from producers.simulator.beam import Beam, Truth
from producers.simulator.presets import DEFAULT_START_NS, PRESETS, RadarModel
from producers.simulator.scans import Leg, volume_plan
from producers.simulator.scenes import Scene, SquallLine, Uniform
from producers.simulator.voltages import Voltages

REPOSITION_S = 0.25  # without pulses, between sweeps
_LONGEST_STEP = 64  # pulses that share one look at the scene


class Simulation:
    """Iterate for blocks of pulses. The same arguments give the same samples."""

    def __init__(
        self,
        model: RadarModel,
        scene: Scene,
        legs: Sequence[Leg],
        *,
        volumes: int | None = 1,
        seed: int = 0,
        start_ns: int = DEFAULT_START_NS,
        extras: Simulator | None = None,
    ) -> None:
        """`extras` gives the impairments and the pulse scheme."""
        self._extras = extras or Simulator()
        self.model, self._scene, self._legs = model, scene, legs
        self._volumes, self._seed, self._start_ns = volumes, seed, start_ns

    @classmethod
    def from_settings(cls, settings: Simulator, start_ns: int = DEFAULT_START_NS) -> "Simulation":
        model = PRESETS[settings.radar]
        scene: Scene = Uniform()
        if settings.scene == "squall":
            scene = SquallLine(
                model.radar.wavelength_m or 0, settings.seed, 0.4 * model.gates.range_m[-1].item() / 1000
            )
        legs = volume_plan(settings.scan, settings.angles_deg, model.rate_deg_s)
        return cls(model, scene, legs, volumes=settings.volumes, seed=settings.seed, start_ns=start_ns, extras=settings)

    def truth(self, azimuth_deg: float, elevation_deg: float, time_ns: int) -> Truth:
        beam = Beam(self.model.radar, self.model.gates, self._scene)
        return beam.truth(float(azimuth_deg), float(elevation_deg), (int(time_ns) - self._start_ns) * 1e-9)

    def __iter__(self) -> Iterator[PulseBlock]:
        model, radar, extras = self.model, self.model.radar, self._extras
        rng = np.random.default_rng(self._seed)
        beam = Beam(radar, model.gates, self._scene)
        weather = Voltages(model.gates, radar.wavelength_m or 0, radar.pulse_width_s or 0, rng)
        system_phase = np.exp(1j * np.radians(model.system_phidp_deg))
        noise_dbm = np.array([radar.noise_h_dbm, radar.noise_v_dbm or radar.noise_h_dbm], float) + extras.noise_drift_db
        noise = 10 ** (noise_dbm[0] / 10)
        hills = impairments.Hills(radar, model.gates, model.rate_deg_s, noise, rng) if extras.clutter else None
        if extras.scheme == "alternating" and not radar.is_polarimetric:
            raise UsageError("simulator.scheme: this radar has one polarisation, so it cannot alternate")
        stated = impairments.with_scheme(radar, extras.scheme, model.system_phidp_deg)
        noise_amplitude = np.sqrt(10 ** (noise_dbm / 10) / 2).astype(np.float32)[:, None]
        for leg, pulses in self._sweeps():
            rhi = leg.scan == Scan.RHI
            scanned_deg = np.unwrap(pulses["elevation_deg" if rhi else "azimuth_deg"], period=360)
            steps = np.rint(scanned_deg / beam.step_deg(rhi, leg.fixed_deg)).astype(int)
            for start, stop in _runs(steps):
                time_s = (int(pulses["time_ns"][start]) - self._start_ns) * 1e-9
                if start == 0 or leg.rate_deg_s or start % (16 * _LONGEST_STEP) == 0:
                    echo = beam.echo(
                        rhi, leg.fixed_deg, int(steps[start]), time_s, fresh=not (start and leg.rate_deg_s)
                    )
                    weather.aim(echo._replace(cross=echo.cross * system_phase))
                records = pulses[start:stop]
                unit = rng.standard_normal((len(records), 2, 2 * model.gates.count), np.float32)
                iq = (unit * noise_amplitude).view(np.complex64)
                weather.add(records["prt_s"], iq)
                if hills:
                    hills.add(records, iq)
                if extras.magnetron:
                    impairments.randomise_phase(records, iq, rng)
                if extras.interference:
                    impairments.interfere(iq, extras.interference, 1000 * noise, rng)
                iq = impairments.alternate(records, iq) if extras.scheme == "alternating" else iq[:, : radar.channels]
                yield PulseBlock(stated, model.gates, records, iq)

    def _sweeps(self) -> Iterator[tuple[Leg, np.ndarray]]:
        sequence, start_ns, prt_s = 0, self._start_ns, self.model.prt_s
        for volume in itertools.islice(itertools.count(), self._volumes):
            for number, leg in enumerate(self._legs):
                numbers = sequence + np.arange(max(1, round(leg.duration_s / prt_s)))
                prts_s = impairments.prt_sequence(numbers, prt_s, self._extras.scheme, self._extras.prt_ratio)
                elapsed_s = np.cumsum(prts_s) - prts_s[0] / 2
                count = max(1, int((elapsed_s < leg.duration_s).sum()))
                elapsed_s = elapsed_s[:count]
                scanned_deg = leg.start_deg + leg.rate_deg_s * elapsed_s
                pulses = blank_pulses(count)
                pulses["sequence"] = numbers[:count]
                pulses["time_ns"] = start_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
                pulses["azimuth_deg"] = leg.fixed_deg if leg.scan == Scan.RHI else scanned_deg % 360
                pulses["elevation_deg"] = scanned_deg if leg.scan == Scan.RHI else leg.fixed_deg
                pulses["prt_s"], pulses["fixed_angle_deg"], pulses["scan"] = prts_s[:count], leg.fixed_deg, leg.scan
                pulses["sweep"], pulses["volume"] = number, volume
                pulses["markers"][0] |= int(Marker.SWEEP_START | (0 if number else Marker.VOLUME_START))
                last = number == len(self._legs) - 1
                pulses["markers"][-1] |= int(Marker.SWEEP_END | (Marker.VOLUME_END if last else 0))
                yield leg, pulses
                sequence += count
                start_ns += round((prts_s[:count].sum() + REPOSITION_S) * 1e9)


def _runs(steps: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(steps)]
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, _LONGEST_STEP):
            yield first, min(first + _LONGEST_STEP, stop)
