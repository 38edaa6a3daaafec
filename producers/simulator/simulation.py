"""A radar, a scene and a scan, as a stream of pulses."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.model.pulses import Marker, PulseBlock, Scan, blank_pulses
from pipeline.settings.schema import Simulator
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
    ) -> None:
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
        return cls(model, scene, legs, volumes=settings.volumes, seed=settings.seed, start_ns=start_ns)

    def truth(self, azimuth_deg: float, elevation_deg: float, time_ns: int) -> Truth:
        beam = Beam(self.model.radar, self.model.gates, self._scene)
        return beam.truth(float(azimuth_deg), float(elevation_deg), (int(time_ns) - self._start_ns) * 1e-9)

    def __iter__(self) -> Iterator[PulseBlock]:
        model, radar = self.model, self.model.radar
        rng = np.random.default_rng(self._seed)
        beam = Beam(radar, model.gates, self._scene)
        weather = Voltages(model.gates, radar.wavelength_m or 0, radar.pulse_width_s or 0, rng)
        system_phase = np.exp(1j * np.radians(model.system_phidp_deg))
        noise_dbm = np.array([radar.noise_h_dbm, radar.noise_v_dbm or radar.noise_h_dbm], float)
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
                noise = rng.standard_normal((stop - start, 2, 2 * model.gates.count), np.float32)
                iq = (noise * noise_amplitude).view(np.complex64)
                weather.add(pulses["prt_s"][start:stop], iq)
                yield PulseBlock(radar, model.gates, pulses[start:stop], iq[:, : radar.channels])

    def _sweeps(self) -> Iterator[tuple[Leg, np.ndarray]]:
        sequence, start_ns, prt_s = 0, self._start_ns, self.model.prt_s
        for volume in itertools.islice(itertools.count(), self._volumes):
            for number, leg in enumerate(self._legs):
                count = max(1, round(leg.duration_s / prt_s))
                elapsed_s = (np.arange(count) + 0.5) * prt_s
                scanned_deg = leg.start_deg + leg.rate_deg_s * elapsed_s
                pulses = blank_pulses(count)
                pulses["sequence"] = sequence + np.arange(count)
                pulses["time_ns"] = start_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
                pulses["azimuth_deg"] = leg.fixed_deg if leg.scan == Scan.RHI else scanned_deg % 360
                pulses["elevation_deg"] = scanned_deg if leg.scan == Scan.RHI else leg.fixed_deg
                pulses["prt_s"], pulses["fixed_angle_deg"], pulses["scan"] = prt_s, leg.fixed_deg, leg.scan
                pulses["sweep"], pulses["volume"] = number, volume
                pulses["markers"][0] |= int(Marker.SWEEP_START | (0 if number else Marker.VOLUME_START))
                last = number == len(self._legs) - 1
                pulses["markers"][-1] |= int(Marker.SWEEP_END | (Marker.VOLUME_END if last else 0))
                yield leg, pulses
                sequence += count
                start_ns += round((count * prt_s + REPOSITION_S) * 1e9)


def _runs(steps: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(steps)]
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, _LONGEST_STEP):
            yield first, min(first + _LONGEST_STEP, stop)
