"""Dwells to rays: the steps in their order, with everything that starts afresh with a sweep."""

import math

from pipeline.cleaning.cleaner import EXCESS, Cleaner
from pipeline.cleaning.noise import NoiseEstimator
from pipeline.integrate.integrator import Integrator
from pipeline.integrate.moments import Estimator, power
from pipeline.integrate.sums import POWER_H, WEIGHT
from pipeline.integrate.uncertainty import Uncertainty
from pipeline.integrate.values import NAMES, VRADH, available
from pipeline.model.dwell import STILL, Dwell
from pipeline.model.radar import Radar
from pipeline.model.rays import Ray, Revision, SweepInfo
from pipeline.receivers.correction import LawCorrection
from pipeline.scan.dwells import STILL_PULSES
from pipeline.scan.sweeps import SweepStart
from pipeline.schemes import alternating, magnetron
from pipeline.schemes.two_prts import TwoPrts
from pipeline.settings.schema import Settings
from pipeline.theory import wsr57
from pipeline.theory.receivers import exponent
from pipeline.theory.window import beta_for_beam, beta_for_pulses


class SweepProcessor:
    def __init__(self, start: SweepStart, first: Dwell, settings: Settings, noise: NoiseEstimator | None) -> None:
        self._settings = settings
        cell = min(settings.integrator.range_gates, first.gates.count)
        self._cell, self._sampled = cell, first.gates
        self._fitting = False  # pulses of another length have come
        self._gates = gates = first.gates.averaged(cell)
        self._two_prts: TwoPrts | None = None
        self._calibrate(first.radar)
        radar = self._radar
        self._names = available(radar, settings)
        self._rows = (
            slice(len(self._names)) if NAMES[: len(self._names)] == self._names else list(map(NAMES.index, self._names))
        )
        self._alternating = radar.polarization == "alternating"

        self._integrator = Integrator(first.gates.count, cell)
        self._cleaner = Cleaner(settings, radar, first.gates.count, cell, noise if "SNRH" in self._names else None)
        self._law = None
        if exponent(settings.integrator.receiver) != 1 and self._noise[0]:
            self._law = LawCorrection(settings.integrator, first.gates, cell, radar.pulse_width_s, self._noise[0])
        wanted = self._law or any(name.endswith("_SD") for name in self._names)
        self._uncertainty = Uncertainty(first.gates, cell, radar.pulse_width_s) if wanted else None

        used = settings.flat("integrator", "rays", "censor", "clutter", "noise", "interference")
        used["calibration.gas_db_per_km"] = self._estimator.gas_db_per_km
        period_deg = 180 if self._alternating and radar.system_phidp_deg is None else 360
        self.info = SweepInfo(radar=radar, gates=gates, settings=used, phidp_period_deg=period_deg, **start._asdict())

    def _calibrate(self, stated: Radar) -> None:
        self._stated = stated
        self._radar = radar = stated.overridden(self._settings.radar, self._settings.calibration)
        self._estimator = Estimator(radar, self._gates, self._settings)
        self._noise = (power(radar.noise_h_dbm), power(radar.noise_v_dbm))
        self._saturation = power(radar.saturation_dbm, math.inf)
        if self._two_prts is None and radar.prt_scheme in ("staggered", "dual"):  # which may show only after some rays
            self._two_prts = TwoPrts(self._gates.count, self._cell)

    def revised(self, revision: Revision | None) -> Revision | None:
        """With what the rays have shown of the pulse periods."""
        if self._two_prts is None:
            return revision
        found = {"prt_scheme": self._radar.prt_scheme, "two_prts_s": self._two_prts.periods_s()}
        return (revision or Revision()).model_copy(update=found)

    def ray(self, received: Dwell) -> Ray | None:
        if received.radar is not self._stated:
            self._calibrate(received.radar)
        self._fitting = self._fitting or received.ragged or received.gates.count != self._sampled.count
        if self._fitting:
            received = received.fitted(self._sampled)
        dwell: Dwell | None = magnetron.cohered(received) if received.phased else received
        if self._alternating and dwell:
            dwell = alternating.paired(dwell)
        if dwell is None:
            return None
        radar, integrator, cleaner = self._radar, self._integrator, self._cleaner
        prt_s = lag_s = dwell.prt_s
        beta = self._beta(dwell, prt_s)

        weights = integrator.gather(dwell, beta)
        noise = cleaner.clean(dwell, weights, beta, integrator, self._noise)
        flags = integrator.commit(dwell, weights, self._saturation)
        if self._two_prts:
            lag_s = self._two_prts.update(dwell, cleaner.samples(dwell), weights, beta, integrator.sums)
        nyquist_m_s = (radar.wavelength_m or math.nan) / (4 * lag_s)
        values, snr = self._estimator(integrator.sums, noise, nyquist_m_s, flags)

        if self._uncertainty:
            basis = self._uncertainty(
                dwell, weights, integrator, values, snr, cleaner.ledger[EXCESS], (prt_s / lag_s) ** 2
            )
            if self._law:
                self._law.update(
                    cleaner.samples(dwell), weights.pulse, weights.decay, beta, integrator.own[[POWER_H, WEIGHT]]
                )
                self._law.apply(values, flags, snr, noise, basis, self._uncertainty.overlap)
        cleaner.fill_totals(values, snr, integrator.sums, noise[0], self._estimator.range_db)
        if self._two_prts:
            velocity_m_s, nyquist_m_s = self._two_prts.unfolded(radar.wavelength_m or math.nan)
            values[VRADH] = (-1 if radar.flip_velocity else 1) * velocity_m_s + 0 * values[VRADH]
        if self._alternating:
            nyquist_m_s, prt_s = alternating.separate(values, snr[0], integrator.sums, radar, nyquist_m_s), prt_s / 2

        return Ray(
            self.info,
            self._names,
            values[self._rows],
            flags,
            *integrator.pointing(),
            pulses=len(received.pulses),
            prt_s=prt_s,
            nyquist_m_s=nyquist_m_s,
            beta=beta or math.nan,
            noise_h_dbm=10 * math.log10(noise[0]) if noise[0] else math.nan,
            noise_v_dbm=10 * math.log10(noise[1]) if noise[1] and radar.is_polarimetric else math.nan,
            published_ns=dwell.published_ns,
        )

    def _beta(self, dwell: Dwell, prt_s: float) -> float:
        """Per pulse that is integrated, which for alternating H and V is a pair."""
        integrator, rays, each = self._settings.integrator, self._settings.rays, 1 + self._alternating
        if integrator.window == "rectangular":
            return 0.0
        if integrator.beta != "auto":
            return 1 - (1 - integrator.beta) ** 2 if self._alternating and not integrator.preset else integrator.beta
        if dwell.rests and (dwell.pulses[0]["in_row"] or not dwell.rate_deg_s):
            if not integrator.preset:
                return 0.0  # the beam stood still and the ray stands alone, so no pulse deserves more weight
            beta = beta_for_pulses(len(dwell.pulses))
        elif dwell.axis == STILL:
            beta = beta_for_pulses(max(1, (rays.pulses or STILL_PULSES) // each))
        else:
            beam_deg = self._radar.beam_width_deg or rays.width_deg
            beta = beta_for_beam(beam_width_deg=beam_deg, rate_deg_s=dwell.rate_deg_s, prt_s=prt_s)
        return min(wsr57.BETAS, key=lambda b: abs(math.log(b / beta))) if integrator.preset == "wsr57" else beta
