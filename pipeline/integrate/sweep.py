"""A dwell's way to a ray: the steps in their order, with everything that starts afresh with a sweep."""

import math

import numpy as np

from pipeline.averaging.integrator import Integrator
from pipeline.averaging.lag_sums import lag_sums
from pipeline.averaging.range_mean import average_range
from pipeline.averaging.window import Window
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.cleaner import Cleaner
from pipeline.model.dwell import ELEVATION, Dwell
from pipeline.model.moments import MOMENTS, Moments
from pipeline.model.rays import HOPPING_BEAM, Ray, Revision, SweepInfo
from pipeline.model.sums import Sums
from pipeline.moments.availability import available
from pipeline.moments.error_bars import ERROR_BARS, ErrorModel
from pipeline.moments.estimator import Estimator
from pipeline.moments.receivers.correction import LawCorrection
from pipeline.moments.totals import TOTALS, totals
from pipeline.scan.sweeps import SweepStart
from pipeline.schemes import scheme_for
from pipeline.schemes.scheme import Transmission
from pipeline.schemes.trips.phase_code import PhaseCode
from pipeline.schemes.trips.surveillance import Surveillance
from pipeline.settings.schema import Settings
from pipeline.theory.receivers import exponent

_SETTINGS_USED = ("integrator", "rays", "censor", "clutter", "noise", "interference", "moments", "trips")


class SweepProcessor:
    def __init__(
        self, start: SweepStart, first: Dwell, settings: Settings, cleaner: Cleaner, guide: Surveillance | None = None
    ) -> None:
        """A `guide` shows a phase code where the echo is."""
        radar, gates = first.radar, first.gates
        self._settings = settings
        self._gates = gates
        self._cell = cell = min(settings.integrator.range_gates, gates.count)
        self._is_ragged = False
        self._is_phased = first.phased
        self._last_pulse: np.ndarray | None = None

        may_unfold = settings.trips.unfold == "auto" and exponent(settings.integrator.receiver) == 1
        self.unfolds = may_unfold and radar.noise_h_dbm is not None and PhaseCode.suits(first, guide)
        self._scheme: Transmission = PhaseCode(first, cell, guide) if self.unfolds else scheme_for(first, cell)
        axis = self._scheme.range_axis(gates)
        self._cells = axis.averaged(cell)
        self._window = Window(settings)
        self._cleaner = cleaner
        self._integrator = Integrator(self._cells.count)
        self._estimator = Estimator(radar, self._cells, settings, first.angles_deg[ELEVATION])
        self._names = tuple(name for name in available(radar, settings) if name not in self._scheme.lacks)
        self._law: LawCorrection | None = None
        if exponent(settings.integrator.receiver) != 1 and (noise := self._estimator.calibrated_noise.h):
            self._law = LawCorrection(settings.integrator, gates, cell, radar.pulse_width_s, noise)
        self._errors: ErrorModel | None = None
        if self._law or set(ERROR_BARS) & set(self._names):
            self._errors = ErrorModel(axis, cell, radar.pulse_width_s)
        self._has_totals = bool(set(TOTALS) & set(self._names))
        computed = MOMENTS + (ERROR_BARS if self._errors else ()) + (TOTALS if self._has_totals else ())
        self._wanted_rows = None if computed == self._names else [computed.index(name) for name in self._names]

        used = settings.flat(*_SETTINGS_USED)
        if settings.calibration.gas_db_per_km is not None:
            used["calibration.gas_db_per_km"] = settings.calibration.gas_db_per_km
        if first.rests and not first.rate_deg_s:
            used[HOPPING_BEAM] = True
        period_deg = self._scheme.phidp_period_deg
        self.info = SweepInfo(
            radar=radar, gates=self._cells, settings=used, phidp_period_deg=period_deg, **start._asdict()
        )

    def ray(self, dwell: Dwell) -> Ray | None:
        """None if the dwell is too short for its scheme."""
        dwell = self._follow_changes(dwell)
        series = self._scheme.prepare(dwell)
        if series is None:
            return None
        weights = self._window.weigh(series)
        noise = self._estimator.calibrated_noise
        own, survey = lag_sums(series, weights, self._last_pulse, noise.h, self._cleaner.run_pulses(series))
        cleaned = self._cleaner.clean(series, weights, own, survey, noise)
        self._last_pulse = cleaned.last_pulse()
        cleaned = self._scheme.unfold(cleaned)
        sums = self._integrator.add(average_range(cleaned.sums, self._cell), weights)
        moments = self._scheme.moments(sums, cleaned, self._estimator)
        values, flags = self._fields(moments, sums, cleaned)
        return self._assemble(dwell, cleaned, moments, values, flags)

    def revised(self, of_scan: Revision | None) -> Revision | None:
        """What the scan and the scheme know of the sweep at its end."""
        of_scheme = self._scheme.revision()
        if of_scan and of_scheme:
            return of_scan.model_copy(update=of_scheme.model_dump(exclude_none=True))
        return of_scan or of_scheme

    def _follow_changes(self, dwell: Dwell) -> Dwell:
        """Within a sweep calibration and elevation may change, the scheme may show late, and pulse lengths differ."""
        if not self._estimator.suits(dwell) or dwell.phased != self._is_phased:
            self._estimator = Estimator(dwell.radar, self._cells, self._settings, dwell.angles_deg[ELEVATION])
            self._scheme = self._scheme if self.unfolds else scheme_for(dwell, self._cell, self._scheme)
            self._is_phased = dwell.phased
        if dwell.ragged or dwell.gates.count != self._gates.count:
            self._is_ragged = True  # from now on, as the window would start afresh with each change of encoding
        return dwell.fitted(self._gates) if self._is_ragged else dwell

    def _fields(self, moments: Moments, sums: Sums, cleaned: Cleaned) -> tuple[np.ndarray, np.ndarray]:
        """A row for each of the sweep's fields, and the flags."""
        blocks = [moments.values]
        if self._errors:
            bars = self._errors.error_bars(cleaned.series, cleaned.weights, sums, moments)
            if self._law:
                moments, bars = self._law.corrected(
                    moments, bars, cleaned.samples(), cleaned.sums, cleaned.weights, cleaned.noise
                )
            blocks = [moments.values, bars.values]
        if self._has_totals:
            censor_db = float(self._settings.censor.snr_db)
            blocks.append(totals(moments, sums, cleaned.noise, self._estimator.range_db, censor_db))
        values = np.concatenate(blocks) if len(blocks) > 1 else moments.values
        return values if self._wanted_rows is None else values[self._wanted_rows], moments.flags

    def _assemble(self, dwell: Dwell, cleaned: Cleaned, moments: Moments, values: np.ndarray, flags: np.ndarray) -> Ray:
        weights, noise = cleaned.weights, cleaned.noise
        return Ray(
            self.info,
            self._names,
            values,
            flags,
            weights.time_ns,
            weights.azimuth_deg,
            weights.elevation_deg,
            pulses=len(dwell.pulses),
            prt_s=dwell.prt_s,
            nyquist_m_s=moments.nyquist_m_s,
            beta=weights.beta or math.nan,
            noise_h_dbm=_level_dbm(noise.h),
            noise_v_dbm=_level_dbm(noise.v) if dwell.radar.is_polarimetric else math.nan,
            published_ns=dwell.published_ns,
        )


def _level_dbm(power: float) -> float:
    return 10 * math.log10(power) if power else math.nan
