"""Dwells to rays, with everything that starts afresh with a sweep."""

import math

import numpy as np

from pipeline.integrate import uncertainty
from pipeline.integrate.integrator import Integrator
from pipeline.integrate.moments import Estimator, power
from pipeline.integrate.samples import WeightHistory, lag_table
from pipeline.integrate.sums import POWER_H, WEIGHT
from pipeline.integrate.values import NAMES, available
from pipeline.kernels.running import half_window
from pipeline.model.radar import Radar
from pipeline.model.rays import Ray, SweepInfo
from pipeline.receivers.correction import LawCorrection
from pipeline.scan.antenna import STILL
from pipeline.scan.dwells import STILL_PULSES, Dwell
from pipeline.scan.sweeps import SweepStart
from pipeline.settings.schema import Settings
from pipeline.theory import wsr57
from pipeline.theory.receivers import exponent
from pipeline.theory.window import beta_for_beam, beta_for_pulses


class SweepProcessor:
    def __init__(self, start: SweepStart, first: Dwell, settings: Settings) -> None:
        self._settings = settings
        self._cell = cell = min(settings.integrator.range_gates, first.gates.count)
        self._gates = gates = first.gates.averaged(cell)
        self._calibrate(first.radar)
        radar = self._radar
        self._names = available(radar, uncertainty=settings.uncertainty.enabled)
        self._rows = None if self._names == NAMES else [NAMES.index(name) for name in self._names]

        self._integrator = Integrator(first.gates.count, cell)
        self._history = WeightHistory()
        self._table = lag_table(1.0, cell, first.gates.spacing_m, radar.pulse_width_s)
        self._pool_half = int(np.clip(half_window(uncertainty.POOL_M, gates.spacing_m), *uncertainty.POOL_HALF_CELLS))
        self._width_memory = np.zeros((2, gates.count), np.float32)
        self._law = None
        if exponent(settings.integrator.receiver) != 1 and self._noise[0]:
            self._law = LawCorrection(settings.integrator, first.gates, cell, radar.pulse_width_s, self._noise[0])

        used = settings.flat("integrator", "rays", "censor", "clutter", "noise")
        used["calibration.gas_db_per_km"] = self._estimator.gas_db_per_km
        self.info = SweepInfo(radar=radar, gates=gates, settings=used, **start._asdict())

    def _calibrate(self, stated: Radar) -> None:
        self._stated = stated
        self._radar = radar = stated.overridden(self._settings.radar, self._settings.calibration)
        self._estimator = Estimator(radar, self._gates, self._settings)
        self._noise = (power(radar.noise_h_dbm), power(radar.noise_v_dbm))
        self._saturation = power(radar.saturation_dbm, math.inf)

    def ray(self, dwell: Dwell) -> Ray:
        if dwell.radar is not self._stated:
            self._calibrate(dwell.radar)
        radar, integrator, noise = self._radar, self._integrator, self._noise
        prt_s = float(dwell.pulses[0]["prt_s"])
        nyquist_m_s = (radar.wavelength_m or math.nan) / (4 * prt_s)
        beta = self._beta(dwell, prt_s)

        flags, weight, decay = integrator.update(dwell, beta, self._saturation)
        values, snr = self._estimator(integrator.sums, noise, nyquist_m_s, flags)
        if self._settings.uncertainty.enabled or self._law:
            self._history.update(dwell.pulses, weight, decay)
            overlap = self._history.overlap
            basis = uncertainty.estimate(
                values, snr, integrator.sums, integrator.total_weight(), overlap, self._table, self._cell,
                self._pool_half, self._width_memory,
            )  # fmt: skip
            if self._law:
                self._law.update(dwell.samples(), weight, decay, beta, integrator.own[[POWER_H, WEIGHT]])
                self._law.apply(values, flags, snr, noise, basis, overlap)
        return Ray(
            self.info,
            self._names,
            values if self._rows is None else values[self._rows],
            flags,
            *integrator.pointing(),
            pulses=len(dwell.pulses),
            prt_s=prt_s,
            nyquist_m_s=nyquist_m_s,
            beta=beta or math.nan,
            noise_h_dbm=10 * math.log10(noise[0]) if noise[0] else math.nan,
            noise_v_dbm=10 * math.log10(noise[1]) if noise[1] else math.nan,
            published_ns=int(dwell.pulses[-1]["published_ns"]),
        )

    def _beta(self, dwell: Dwell, prt_s: float) -> float:
        integrator, rays = self._settings.integrator, self._settings.rays
        if integrator.window == "rectangular":
            return 0.0
        if integrator.beta != "auto":
            return integrator.beta
        if dwell.axis == STILL:
            beta = beta_for_pulses(rays.pulses or STILL_PULSES)
        else:
            beam_deg = self._radar.beam_width_deg or rays.width_deg
            beta = beta_for_beam(beam_width_deg=beam_deg, rate_deg_s=dwell.rate_deg_s, prt_s=prt_s)
        return min(wsr57.BETAS, key=lambda b: abs(math.log(b / beta))) if integrator.preset == "wsr57" else beta
