"""The ground-clutter step: detect, filter and restore, for one dwell."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import sums_of, surveyed_sums_of
from pipeline.cleaning import detection, regression, restoring, stretches
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.interference import leave_out_hits
from pipeline.cleaning.patches import Patch, lay_over
from pipeline.kernels.jit import kernel
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.sums import EXCESS, POWER_H, REMOVED, WEIGHT
from pipeline.settings.schema import Settings

FEWEST_PULSES = 12  # half as many terms may be fitted, and core and ring need six
CORE_CNR_DB = 8  # the core is the terms that would remove clutter this weak, so all clutter fills them
FEWEST_CORE_TERMS = 2  # a level and a slope
FEWEST_RING_TERMS = 2  # one alone fluctuates too much
STRONGEST_CNR_DB = 90.0  # about a receiver's whole range; no terms are fitted for more
RUN_TIMES_WIDTH = 0.2  # over a run of 0.2 / width pulses, the clutter's phase moves by about 0.6 radians
SHORTEST_RUN = 4  # pulses; in fewer, moving weather does not cancel
HOLE_TERMS = 4  # beyond the core, in the trend that fills a hole; high orders swing there
FLAGGED_LOSS = 2  # a gate that loses 3 dB is flagged, even if clutter was not detected in it
_ASSUMED_WAVELENGTH_M = 0.1  # S band, where the radar states none
_CLUTTER, _INTERFERENCE = int(Flag.CLUTTER), int(Flag.INTERFERENCE)
_TICKS = 12  # in the shortest PRT; twelfths fit the staggers 2/3, 3/4 and 4/5
_BETA_STEP = 1.05  # β is rounded to 5%, so that tables can be reused
_MOST_BETA = 0.999  # rounding must not reach 1, which gives all weight to one pulse


class _Plan(NamedTuple):
    """The size of a dwell's fit. `detection` explains core and ring."""

    per_cnr: float  # see `regression.order_per_cnr`
    core: int
    ring_end: int
    terms: int  # that are fitted: enough for the ring, and for the strongest clutter


class _Residue(NamedTuple):
    """The gates that were filtered."""

    patch: Patch  # their samples, less the trend
    terms: np.ndarray  # how many were removed from each
    detected: np.ndarray  # whether each was judged to hold clutter


class ClutterFilter:
    """Subtracts a least-squares polynomial from each gate that holds clutter (Hubbert et al. 2021).

    `detection` picks the gates, `regression` does the fit, and `restoring` makes good the noise and the weather.
    """

    def __init__(self, settings: Settings) -> None:
        self._everywhere = settings.clutter.filter == "always"
        self._seek_interference = settings.interference.filter != "off"

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.clutter.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        gates = self._candidates(cleaned)
        plan = _plan(cleaned.series) if len(gates) else None
        if plan is None:
            return cleaned
        times = _times(cleaned.series.pulses)
        polynomials = regression.basis(times.tobytes(), plan.terms)
        residue = self._subtract_trend(cleaned, gates, plan, polynomials)
        if residue is None:
            return cleaned

        patch, weights, noise = residue.patch, cleaned.weights, cleaned.noise
        after, survey = surveyed_sums_of(patch.samples, weights.pulse, weights.pair, noise.h)
        hit = leave_out_hits(patch.samples, survey) if self._seek_interference else None
        if hit is not None:
            _fit_again(patch, hit, polynomials, residue.terms[hit])
            after = sums_of(patch.samples, weights.pulse, weights.pair)
            after.flags[hit] = _INTERFERENCE

        evenly_spaced = times.item(-1) == len(times) - 1
        response = restoring.response(len(times), plan.terms, _rounded(weights.beta))
        passed = restoring.restore(after.rows, residue.terms, noise.h, noise.v, evenly_spaced, *response)
        after.filtered = _losses(cleaned.sums.rows, patch.gates, after.rows, passed, residue.detected, after.flags)
        return cleaned.patched(patch, after)

    def _candidates(self, cleaned: Cleaned) -> np.ndarray:
        """The gates that are worth a fit."""
        dwell, survey = cleaned.series, cleaned.survey
        if self._everywhere or len(dwell.pulses) < FEWEST_PULSES:
            return np.arange(dwell.gates.count if self._everywhere else 0)
        return detection.aligned_gates(survey.rows, cleaned.sums.rows, len(dwell.pulses), survey.run, cleaned.noise.h)

    def _subtract_trend(
        self, cleaned: Cleaned, gates: np.ndarray, plan: _Plan, polynomials: np.ndarray
    ) -> _Residue | None:
        """Works on a copy of the gates' samples. None if no gate is to be filtered."""
        patch = Patch.of(cleaned.series, cleaned.weights.scale, gates, cleaned.patches)
        samples = patch.samples
        coefficients, holes = regression.fit(samples, polynomials, plan.core + HOLE_TERMS)
        detected, terms = detection.decide(
            coefficients,
            samples,
            gates,
            cleaned.sums.rows,
            plan.core,
            plan.ring_end,
            cleaned.noise.h,
            plan.per_cnr,
            stretches.reach_gates(cleaned.series.gates.spacing_m),
        )
        if not (self._everywhere or detected.any()):
            return None
        regression.subtract(samples, polynomials, coefficients, terms, holes)
        if self._everywhere:
            return _Residue(patch, terms, detected)
        return _Residue(patch.only(detected), terms[detected], detected[detected])


def run_pulses(dwell: Dwell) -> int:
    """The length of the runs over which `detection` seeks steady power."""
    run = int(RUN_TIMES_WIDTH / _width(dwell, _span(dwell.pulses)[0]))
    return max(SHORTEST_RUN, min(run, len(dwell.pulses) // 2))


def _width(dwell: Dwell, prt_s: float) -> float:
    nyquist_m_s = (dwell.radar.wavelength_m or _ASSUMED_WAVELENGTH_M) / (4 * prt_s)
    return regression.clutter_width(dwell.rate_deg_s, nyquist_m_s)


def _plan(dwell: Dwell) -> _Plan | None:
    """None if the dwell is too short to tell clutter from weather."""
    pulses = len(dwell.pulses)
    prt_s, periods = _span(dwell.pulses)
    per_cnr = regression.order_per_cnr(periods, _width(dwell, prt_s))
    most = min(pulses // 2, regression.MOST_TERMS)
    core = max(FEWEST_CORE_TERMS, regression.terms_for(per_cnr, CORE_CNR_DB))
    ring_start = core + 1
    ring_end = min(ring_start + detection.RING_TERMS, most)
    if pulses < FEWEST_PULSES or ring_end - ring_start < FEWEST_RING_TERMS:
        return None
    terms = max(ring_end, min(regression.terms_for(per_cnr, STRONGEST_CNR_DB), most))
    return _Plan(per_cnr, core, ring_end, terms)


@kernel
def _losses(
    before: np.ndarray,
    gates: np.ndarray,
    after: np.ndarray,
    passed: np.ndarray,
    detected: np.ndarray,
    flags: np.ndarray,
) -> np.ndarray:
    """Returns the rows of `Sums.filtered`, and sets `clutter` in `flags`.

    `before` has all gates. The other arrays, such as the share that `passed`, have only `gates`.
    """
    out = np.zeros((2, len(gates)), np.float32)
    for k, g in enumerate(gates):
        weakened = before[POWER_H, g] * after[WEIGHT, k] > FLAGGED_LOSS * after[POWER_H, k] * before[WEIGHT, g]
        flags[k] |= _CLUTTER if detected[k] or weakened else 0
        if before[WEIGHT, g] > 0:
            out[REMOVED, k] = before[POWER_H, g] / before[WEIGHT, g] * after[WEIGHT, k] - after[POWER_H, k]
            out[EXCESS, k] = after[WEIGHT, k] * (1 / passed[k] - 1)
    return out


def _fit_again(patch: Patch, hit: np.ndarray, polynomials: np.ndarray, terms: np.ndarray) -> None:
    """The clutter hid some interference, and the first fit spread part of it over the other pulses.

    Changes the `hit` gates of this step's own patch. `terms` are those gates'.
    """
    polynomials = polynomials[: terms.max()]
    again = patch.only(hit)
    coefficients, holes = regression.fit(again.samples, polynomials, len(polynomials))
    regression.subtract(again.samples, polynomials, coefficients, terms, holes)
    lay_over(again.samples, again.gates, patch.samples, patch.gates)


@kernel
def _span(pulses: np.ndarray) -> tuple[float, int]:
    """The mean PRT, and the pulse periods that the dwell covers, lost pulses included."""
    total_s = 0.0
    periods = 1 - pulses[0]["step"]
    for pulse in pulses:
        total_s += pulse["prt_s"]
        periods += pulse["step"]
    return total_s / len(pulses), periods


@kernel
def _times(pulses: np.ndarray) -> np.ndarray:
    """Whole numbers in proportion to the times, so that like dwells share a basis."""
    shortest_s = np.inf
    for pulse in pulses:
        shortest_s = min(shortest_s, pulse["prt_s"])
    times = np.zeros(len(pulses), np.int64)
    for n in range(1, len(pulses)):
        times[n] = times[n - 1] + np.rint(pulses[n]["step"] * pulses[n]["prt_s"] * (_TICKS / shortest_s))
    return times // _TICKS if times[-1] == _TICKS * (len(times) - 1) else times


def _rounded(beta: float) -> float:
    if not beta:
        return 0.0
    return min(_BETA_STEP ** round(math.log(beta, _BETA_STEP)), _MOST_BETA)
