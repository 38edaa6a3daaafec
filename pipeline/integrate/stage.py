"""The integrate stage: pulses in, rays of moments out."""

import logging
import math
from collections import Counter

from pipeline.integrate.integrator import Integrator
from pipeline.integrate.moments import Estimator, lacking
from pipeline.integrate.window import beta_for_beam, beta_for_pulses
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Radar
from pipeline.model.rays import End, Message, Ray, SweepInfo
from pipeline.model.stage import Counts
from pipeline.scan.antenna import STILL
from pipeline.scan.continuity import SWEEP, VOLUME
from pipeline.scan.dwells import STILL_PULSES, Dwell, DwellCutter
from pipeline.scan.sweeps import Event, SweepStart, SweepTracker
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)


class IntegrateStage:
    def __init__(self, settings: Settings) -> None:
        self.counts: Counts = Counter()
        self._settings = settings
        self._cutter = DwellCutter(settings.rays, self.counts)
        self._tracker = SweepTracker(settings.rays, settings.integrator.range_gates, self.counts)
        self._start: SweepStart | None = None
        self._sweep: _SweepProcessor | None = None
        self._told: set[str] = set()

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, PulseBlock):
            return self._results([event for dwell in self._cutter.push(message) for event in self._tracker.push(dwell)])
        if isinstance(message, End):
            dwells = self._cutter.flush(end_of_stream=message.of == "stream")
            results = self._finish(dwells, SWEEP if message.of == "sweep" else VOLUME)
            return [*results, message] if message.of == "stream" else results
        return []

    def flush(self) -> list[Message]:
        return self._finish(self._cutter.flush(), SWEEP)

    def _finish(self, dwells: list[Dwell], edge: int) -> list[Message]:
        events = [event for dwell in dwells for event in self._tracker.push(dwell)]
        return self._results(events + self._tracker.flush(edge))

    def _results(self, events: list[Event]) -> list[Message]:
        results: list[Message] = []
        for event in events:
            if isinstance(event, Dwell):
                if self._start is not None:
                    self._sweep, self._start = _SweepProcessor(self._start, event, self._settings), None
                    self._tell_what_is_missing(self._sweep.info.radar)
                assert self._sweep is not None
                results.append(self._sweep.ray(event))
            elif isinstance(event, SweepStart):
                self._start = event
            else:
                results.append(event)
        return results

    def _tell_what_is_missing(self, radar: Radar) -> None:
        for setting, names in lacking(radar).items():
            if setting not in self._told:
                self._told.add(setting)
                log.warning("no %s: the pulses do not state %s; give it as a setting", ", ".join(names), setting)


class _SweepProcessor:
    """Everything that starts afresh with a sweep."""

    def __init__(self, start: SweepStart, first: Dwell, settings: Settings) -> None:
        self._settings = settings
        cell = min(settings.integrator.range_gates, first.gates.count)
        self._gates = first.gates.averaged(cell)
        self._integrator = Integrator(first.gates.count, cell)
        self._calibrate(first.radar)
        used = settings.flat("integrator", "rays", "censor", "clutter", "noise")
        used["calibration.gas_db_per_km"] = self._estimator.gas_db_per_km
        self.info = SweepInfo(
            radar=self._estimator.radar,
            gates=self._gates,
            mode=start.mode,
            fixed_angle_deg=start.fixed_angle_deg,
            start_ns=start.start_ns,
            volume_start_ns=start.volume_start_ns,
            number=start.number,
            volume=start.volume,
            settings=used,
        )

    def _calibrate(self, stated: Radar) -> None:
        self._stated = stated
        settings = self._settings
        self._estimator = Estimator(stated.overridden(settings.radar, settings.calibration), self._gates, settings)

    def ray(self, dwell: Dwell) -> Ray:
        if dwell.radar is not self._stated:
            self._calibrate(dwell.radar)
        estimator, radar = self._estimator, self._estimator.radar
        prt_s = float(dwell.pulses[0]["prt_s"])
        nyquist_m_s = (radar.wavelength_m or math.nan) / (4 * prt_s)
        beta = self._beta(dwell, prt_s)
        flags = self._integrator.update(dwell, beta, estimator.saturation)
        values = estimator(self._integrator.sums, nyquist_m_s, flags)
        return Ray(
            self.info,
            estimator.names,
            values,
            flags,
            *self._integrator.pointing(),
            pulses=len(dwell.pulses),
            prt_s=prt_s,
            nyquist_m_s=nyquist_m_s,
            beta=beta or math.nan,
            noise_h_dbm=math.nan if radar.noise_h_dbm is None else radar.noise_h_dbm,
            noise_v_dbm=math.nan if radar.noise_v_dbm is None else radar.noise_v_dbm,
            published_ns=int(dwell.pulses[-1]["published_ns"]),
        )

    def _beta(self, dwell: Dwell, prt_s: float) -> float:
        integrator, rays = self._settings.integrator, self._settings.rays
        if integrator.window == "rectangular":
            return 0.0
        if integrator.beta != "auto":
            return integrator.beta
        if dwell.axis == STILL:
            return beta_for_pulses(rays.pulses or STILL_PULSES)
        return beta_for_beam(self._estimator.radar.beam_width_deg or rays.width_deg, dwell.rate_deg_s, prt_s)
