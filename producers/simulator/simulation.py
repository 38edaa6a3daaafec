"""A radar, a scene and a scan, as a stream of pulses."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.errors import UsageError
from pipeline.model.pulses import PulseBlock, Scan
from pipeline.model.rays import Sweep
from pipeline.settings.schema import Simulator
from pipeline.theory.beam import Smear
from producers.simulator import impairments, vcp212
from producers.simulator.antenna import true_pulses
from producers.simulator.beam import Beam, Truth
from producers.simulator.headers import as_recorded, with_ragged_gates
from producers.simulator.intruders import Intruders, Setup
from producers.simulator.presets import DEFAULT_START_NS, PRESETS, RadarModel
from producers.simulator.scans import Leg, volume_plan
from producers.simulator.scenes import Scene, SquallLine, Uniform, WithFarStorms
from producers.simulator.voltages import Voltages

_LONGEST_STEP = 64  # pulses that share one look at the scene
_ACROSS_STEP_DEG = 0.05  # so do those whose fixed angle sways by less than this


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
        if settings.scan == "vcp212":
            scene = WithFarStorms(scene) if settings.scene == "squall" else scene
            return _Vcp212Simulation(replace(model, gates=vcp212.GATES), scene, settings, start_ns)
        legs = volume_plan(settings.scan, settings.angles_deg, model.rate_deg_s, settings.overlap_deg)
        return cls(model, scene, legs, volumes=settings.volumes, seed=settings.seed, start_ns=start_ns, extras=settings)

    def truth(self, sweep: Sweep) -> list[Truth]:
        """For each ray of a sweep that was made of these pulses, the bias that it has once its window has settled."""
        beam = Beam(self.model.radar, self.model.gates, self._scene)
        rhi = sweep.info.mode == "rhi"
        scanned_deg = np.unwrap(sweep.rays["elevation_deg" if rhi else "azimuth_deg"], period=360)
        step_deg = float(np.median(np.diff(scanned_deg))) if len(scanned_deg) > 1 else 0.0
        truths = []
        for ray in sweep.rays:
            smear = Smear.of(step_deg, ray["pulses"] / sweep.info.radar.pulses_per_sample, ray["beta"])
            time_s = (int(ray["time_ns"]) - self._start_ns) * 1e-9
            truths.append(beam.truth(float(ray["azimuth_deg"]), float(ray["elevation_deg"]), time_s, smear, rhi=rhi))
        return truths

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
        if extras.sway_deg:
            stated = stated.model_copy(update={"platform": "ship"})
        faults_rng = np.random.default_rng([self._seed, 1])  # of its own, so that faults leave the echo as it is
        intruders = Intruders(extras.impairments, Setup(radar, model.gates, noise), self._seed)
        is_magnetron = extras.magnetron or "second_trip" in extras.impairments
        phase_rng = rng if extras.magnetron else np.random.default_rng([self._seed, 3])  # likewise if only implied
        sweeps = true_pulses(self._legs, self._volumes, model.prt_s, self._start_ns, extras, faults_rng)
        noise_amplitude = np.sqrt(10 ** (noise_dbm / 10) / 2).astype(np.float32)[:, None]
        for leg, pulses in sweeps:
            rhi = leg.scan == Scan.RHI
            scanned_deg = np.unwrap(pulses["elevation_deg" if rhi else "azimuth_deg"], period=360)
            off_deg = (pulses["azimuth_deg" if rhi else "elevation_deg"] - leg.fixed_deg + 180) % 360 - 180
            across_deg = leg.fixed_deg + np.rint(off_deg / _ACROSS_STEP_DEG).astype(float) * _ACROSS_STEP_DEG
            step_deg = np.array([beam.step_deg(rhi, angle) for angle in across_deg.tolist()])
            steps = np.rint(scanned_deg / step_deg.astype(np.float32)).astype(int)
            recorded = as_recorded(pulses, extras, faults_rng)
            for start, stop in _runs(steps, across_deg):
                time_s = (int(pulses["time_ns"][start]) - self._start_ns) * 1e-9
                if start == 0 or leg.rate_deg_s or start % (16 * _LONGEST_STEP) == 0:
                    echo = beam.echo(
                        rhi, float(across_deg[start]), int(steps[start]), time_s, fresh=not (start and leg.rate_deg_s)
                    )
                    weather.aim(echo._replace(cross=echo.cross * system_phase))
                records = pulses[start:stop]
                unit = rng.standard_normal((len(records), 2, 2 * model.gates.count), np.float32)
                iq = (unit * noise_amplitude).view(np.complex64)
                weather.add(records["prt_s"], iq)
                if hills:
                    hills.add(records, iq)
                intruders.add_echoes(records, iq)
                if is_magnetron:
                    intruders.add_second_trip(records, iq, impairments.randomise_phase(records, iq, phase_rng))
                if extras.interference:
                    impairments.interfere(iq, extras.interference, 1000 * noise, rng)
                intruders.receive(records, iq)
                iq = impairments.alternate(records, iq) if extras.scheme == "alternating" else iq[:, : radar.channels]
                headers = recorded[start:stop]
                headers["phase_deg"], headers["sent"] = records["phase_deg"], records["sent"]
                block = PulseBlock(stated, model.gates, headers, iq)
                yield from with_ragged_gates(block, extras.gate_jitter, faults_rng)


class _Vcp212Simulation(Simulation):
    """The pattern has its own periods and rates, in place of the model's and of legs."""

    def __init__(self, model: RadarModel, scene: Scene, settings: Simulator, start_ns: int) -> None:
        super().__init__(model, scene, (), start_ns=start_ns)
        self._pattern = vcp212.Vcp212(model, scene, settings, start_ns)

    def __iter__(self) -> Iterator[PulseBlock]:
        return iter(self._pattern)


def _runs(steps: np.ndarray, across_deg: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pulses that share one look at the scene."""
    changes = np.flatnonzero((np.diff(steps) != 0) | (np.diff(across_deg) != 0))
    for start, stop in itertools.pairwise([0, *(changes + 1).tolist(), len(steps)]):
        for first in range(start, stop, _LONGEST_STEP):
            yield first, min(first + _LONGEST_STEP, stop)
