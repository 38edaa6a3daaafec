"""The ground-clutter step: detect, filter and restore, for one dwell."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.averaging.lag_sums import sums_of
from pipeline.cleaning import detection, regression, restoring
from pipeline.cleaning.cleaned import Cleaned
from pipeline.cleaning.interference import leave_out_hits
from pipeline.cleaning.patches import Patch
from pipeline.kernels.jit import kernel
from pipeline.model.dwell import Dwell
from pipeline.model.fields import Flag
from pipeline.model.sums import EXCESS, POWER_H, REMOVED, WEIGHT, Sums, Weights
from pipeline.settings.schema import Settings

FEWEST_PULSES = 12
STRONGEST_CNR_DB = 90.0
_ASSUMED_WAVELENGTH_M = 0.1


class Filtered(NamedTuple):
    patch: Patch
    sums: np.ndarray
    kept: np.ndarray  # the share of the echo that passed the filter
    flags: np.ndarray


class ClutterFilter:
    def __init__(self, settings: Settings) -> None:
        self._everywhere = settings.clutter.filter == "always"
        self._seek_interference = settings.interference.filter != "off"

    @staticmethod
    def is_wanted(settings: Settings) -> bool:
        return settings.clutter.filter != "off"

    def __call__(self, cleaned: Cleaned) -> Cleaned:
        found = filter_clutter(
            cleaned.series,
            cleaned.weights,
            cleaned.sums.rows,
            noise=cleaned.noise,
            beta=cleaned.weights.beta,
            wavelength_m=cleaned.series.radar.wavelength_m,
            everywhere=self._everywhere,
            earlier=cleaned.patches[-1] if cleaned.patches else None,
            seek_interference=self._seek_interference,
        )
        if found is None:
            return cleaned
        losses = _losses(cleaned.sums.rows, found.patch.gates, found.sums, found.kept)
        return cleaned.patched(found.patch, Sums(found.sums, found.flags, losses))


@kernel
def _losses(own: np.ndarray, gates: np.ndarray, filtered: np.ndarray, kept: np.ndarray) -> np.ndarray:
    out = np.zeros((2, len(gates)), np.float32)
    for k, g in enumerate(gates):
        if own[WEIGHT, g] > 0:
            out[REMOVED, k] = own[POWER_H, g] / own[WEIGHT, g] * filtered[WEIGHT, k] - filtered[POWER_H, k]
            out[EXCESS, k] = filtered[WEIGHT, k] * (1 / kept[k] - 1)
    return out


def filter_clutter(
    dwell: Dwell,
    weights: Weights,
    sums: np.ndarray,
    *,
    noise: tuple[float, float],
    beta: float,
    wavelength_m: float | None,
    everywhere: bool,
    earlier: Patch | None,
    seek_interference: bool,
) -> Filtered | None:
    """`sums` are the dwell's own, and `earlier` holds gates that another step has changed."""
    pulses, (prt_s, periods) = len(dwell.pulses), _span(dwell.pulses)
    width = regression.clutter_width(dwell.rate_deg_s, (wavelength_m or _ASSUMED_WAVELENGTH_M) / (4 * prt_s))
    per_cnr = regression.order_per_cnr(periods, width)
    core = max(2, math.ceil(per_cnr * 8 ** (2 / 3)) + 1)
    most = min(pulses // 2, regression.MOST_TERMS)
    ring_end = min(core + 1 + detection.RING_TERMS, most)
    if pulses < FEWEST_PULSES or ring_end < core + 3:
        return None
    if everywhere:
        gates = np.arange(dwell.gates.count)
    else:
        gates = detection.aligned_gates(
            dwell, weights.scale, sums, max(4, min(int(0.2 / width), pulses // 2)), noise[0]
        )
        if not len(gates):
            return None

    patch, times = Patch.of(dwell, weights.scale, gates), _times(dwell.pulses)
    if earlier:
        earlier.lay_over(gates, patch.samples)
    needed = max(ring_end, min(math.ceil(per_cnr * STRONGEST_CNR_DB ** (2 / 3)) + 1, most))
    polynomials = regression.basis(times.tobytes(), needed)
    coefficients = regression.project(patch.samples, polynomials)
    holed = np.flatnonzero(~(np.abs(coefficients[0].view(np.complex64)).sum(axis=0) < regression.ABSURD))
    holes = regression.fill_holes(patch.samples, polynomials[: core + 4], holed)
    if len(holes):
        coefficients = regression.project(patch.samples, polynomials)
    found, terms = detection.decide(coefficients, gates, sums, core, ring_end, noise[0], per_cnr, pulses)
    if not (everywhere or found.any()):
        return None
    regression.subtract(patch.samples, polynomials, coefficients, terms)
    regression.reopen_holes(patch.samples, holes)
    if not everywhere:
        patch, terms, found = patch.only(found), terms[found], found[found]

    flags = np.zeros(len(terms), np.uint16)
    if seek_interference and (hit := leave_out_hits(patch.samples, noise[0])).any():
        flags[hit] = Flag.INTERFERENCE
        _fit_again(patch, hit, polynomials[: terms[hit].max()], terms[hit])
    filtered = sums_of(patch.samples, weights.pulse, weights.pair).rows
    response = restoring.response(pulses, needed, _rounded(beta))
    kept = restoring.restore(filtered, terms, *noise, bool(times[-1] == pulses - 1), response)
    halved = sums[POWER_H, patch.gates] * filtered[WEIGHT] > 2 * filtered[POWER_H] * sums[WEIGHT, patch.gates]
    flags[found | halved] |= int(Flag.CLUTTER)
    return Filtered(patch, filtered, kept, flags)


def _fit_again(patch: Patch, hit: np.ndarray, polynomials: np.ndarray, terms: np.ndarray) -> None:
    """The clutter hid some interference, and the first fit spread part of it over the other pulses."""
    part = patch.only(hit)
    holes = regression.fill_holes(part.samples, polynomials, np.arange(len(terms)))
    regression.subtract(part.samples, polynomials, regression.project(part.samples, polynomials), terms)
    regression.reopen_holes(part.samples, holes)
    patch.samples.view(np.complex64)[:, :, hit] = part.samples.view(np.complex64)


@kernel
def _span(pulses: np.ndarray) -> tuple[float, int]:
    """The mean PRT, and the pulse periods that the dwell covers, lost pulses included."""
    total_s, periods = 0.0, 1 - pulses[0]["step"]
    for pulse in pulses:
        total_s += pulse["prt_s"]
        periods += pulse["step"]
    return total_s / len(pulses), periods


def _times(pulses: np.ndarray) -> np.ndarray:
    """Whole numbers in proportion to the times, so that like dwells share a basis. Twelfths fit every stagger."""
    intervals = np.rint(pulses["step"] * pulses["prt_s"] * (12 / pulses["prt_s"].min())).astype(np.int64)
    intervals[0] = 0
    times = intervals.cumsum()
    return times // 12 if times[-1] == 12 * (len(times) - 1) else times


def _rounded(beta: float) -> float:
    """To 5%, so that tables can be reused."""
    return min(1.05 ** round(math.log(beta, 1.05)), 0.999) if beta else 0.0
