"""Choosing β and N_R for a wanted accuracy, and what that choice costs along range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.theory import echo, receivers, samples, smoothing, window

SLOWEST_DEG_S = 0.25  # no slower scan is suggested: one turn would take over 24 minutes
_RATE_STEP = 0.95  # each scan rate that is tried is this share of the one before
_RATE_TRIALS = 200  # enough to come down to the slowest from any real antenna's rate
_ROUNDING_GATES = 1e-3  # a cell that is a whole number of gates, but for rounding, counts as that


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A radar, the weather to plan for, and what is wanted. Without `width_m_s`, the expected width is used."""

    wavelength_m: float
    beam_width_deg: float
    pulse_width_s: float
    prt_s: float
    rate_deg_s: float
    gate_spacing_m: float
    max_range_m: float
    base_dbz_1km: float | None = None  # the reflectivity at 1 km of a signal as strong as the noise
    gas_db_per_km: float = 0  # two-way
    elevation_deg: float = 0.5
    law: receivers.Law = "square"
    snr_db: float = 20
    rhohv: float = 0.98
    width_m_s: float | None = None  # the spectrum width
    gradient_db_km: float = 10  # of reflectivity along range
    dbz_sd_db: float = 1  # the largest SD that is wanted
    zdr_sd_db: float | None = None  # likewise; None: any
    max_cell_m: float = 2000  # the longest range mean that is allowed


class AtRange(NamedTuple):
    """The accuracy and the resolution at one range."""

    range_km: float
    width_m_s: float
    independent_samples: float  # N_I, in time and range together
    dbz_sd_db: float
    zdr_sd_db: float
    azimuth_resolution_km: float
    range_resolution_km: float
    gradient_bias_db: float  # how low the receiver law reads in the problem's gradient
    variance_kept: float  # the share of the field's mean square that smoothing leaves
    pulse_volume_m3: float
    weakest_dbz: float | None  # at an SNR of 0 dB; None without a calibration


class Design(NamedTuple):
    feasible: bool  # if not, the rest describes the best that can be had
    beta: float
    range_gates: int  # N_R
    needed_rate_deg_s: float | None  # a slower scan that would do
    table: list[AtRange]


def recommend(problem: Problem, *, ranges: int = 12) -> Design:
    """Average in time as long as the beam allows, which costs little resolution; then add gates until it is enough.

    β is that of `window.beta_for_beam`. N_R is the least that meets the wanted SDs in dB. The table has `ranges` evenly
    spaced rows. The integrator is that of Sirmans and Doviak (1973).
    """
    ranges_m = problem.max_range_m * np.arange(1, ranges + 1) / ranges
    most_gates = max(1, int(problem.max_cell_m / problem.gate_spacing_m + _ROUNDING_GATES))

    def meets(case: Problem, gates: int) -> bool:
        worst = at_range(case, _beta(case), gates, 0.0)  # the spectrum is narrowest next to the radar
        return worst.dbz_sd_db <= case.dbz_sd_db and worst.zdr_sd_db <= (case.zdr_sd_db or math.inf)

    enough = next(filter(partial(meets, problem), range(1, most_gates + 1)), None)
    needed = None
    if enough is None:
        slower = (problem.rate_deg_s * _RATE_STEP**k for k in range(1, _RATE_TRIALS))
        rates = (float(f"{rate:.2g}") for rate in slower if rate >= SLOWEST_DEG_S)
        needed = next((rate for rate in rates if meets(replace(problem, rate_deg_s=rate), most_gates)), None)
    beta = _beta(problem)
    gates = enough or most_gates
    return Design(enough is not None, beta, gates, needed, [at_range(problem, beta, gates, float(r)) for r in ranges_m])


def at_range(problem: Problem, beta: float, range_gates: int, range_m: float) -> AtRange:
    """What these integrator settings give at one range.

    Each member carries its unit in its name. Its formula and source stand with the function that gives it, in `echo`,
    `samples`, `window`, `receivers` or `smoothing`.
    """
    weights = window.exponential_weights(beta)
    cell_m = range_gates * problem.gate_spacing_m
    width_m_s = problem.width_m_s or echo.expected_width_m_s(
        range_m=range_m,
        beam_width_deg=problem.beam_width_deg,
        wavelength_m=problem.wavelength_m,
        rate_deg_s=problem.rate_deg_s,
        pulse_width_s=problem.pulse_width_s,
        elevation_deg=problem.elevation_deg,
    )
    count: Callable[..., float] = partial(
        samples.independent_samples,
        weights,
        width_m_s=width_m_s,
        prt_s=problem.prt_s,
        wavelength_m=problem.wavelength_m,
        law=problem.law,
        range_gates=range_gates,
        gate_spacing_m=problem.gate_spacing_m,
        pulse_width_s=problem.pulse_width_s,
    )
    snr = 10 ** (problem.snr_db / 10)
    noise_share = (weights**2).sum() / range_gates
    sd_db = partial(samples.law_sd_db, problem.law, lambda k: 1 / count(coherence=k), noise_share, snr)
    metres_per_degree = math.radians(range_m)
    scan = {"beta": beta, "rate_deg_s": problem.rate_deg_s, "prt_s": problem.prt_s}
    # The law sees only the gates' own mean powers, so a cell of one gate has no bias.
    powers = 10 ** (problem.gradient_db_km * problem.gate_spacing_m * (np.arange(range_gates) - range_gates / 2) / 1e4)
    weakest = None
    if problem.base_dbz_1km is not None and range_m:
        weakest = float(
            echo.weakest_dbz(range_m=range_m, base_dbz_1km=problem.base_dbz_1km, gas_db_per_km=problem.gas_db_per_km)
        )
    return AtRange(
        range_km=range_m / 1000,
        width_m_s=float(width_m_s),
        independent_samples=count(),
        dbz_sd_db=float(sd_db()),
        zdr_sd_db=float(sd_db(snr, problem.rhohv)),
        azimuth_resolution_km=window.azimuth_resolution_deg(**scan) * metres_per_degree / 1000,
        range_resolution_km=window.range_resolution_m(cell_m) / 1000,
        gradient_bias_db=10 * math.log10(powers.mean() / receivers.law_mean(powers, problem.law)),
        variance_kept=smoothing.beam_share(
            beam_m=problem.beam_width_deg * metres_per_degree,
            depth_m=max(cell_m, LIGHT_SPEED_M_S * problem.pulse_width_s / 2),
            window_m=problem.rate_deg_s * window.time_constant_s(beta=beta, prt_s=problem.prt_s) * metres_per_degree,
        ),
        pulse_volume_m3=echo.pulse_volume_m3(
            range_m=range_m, beam_width_deg=problem.beam_width_deg, pulse_width_s=problem.pulse_width_s
        ),
        weakest_dbz=weakest,
    )


def _beta(problem: Problem) -> float:
    beta = window.beta_for_beam(
        beam_width_deg=problem.beam_width_deg, rate_deg_s=problem.rate_deg_s, prt_s=problem.prt_s
    )
    return float(f"{beta:.3g}")
