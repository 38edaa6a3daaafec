"""Choosing β and N_R for a wanted accuracy, and what that choice costs along range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.theory import echo, receivers, samples, smoothing, window

SLOWEST_DEG_S = 0.25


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
    base_dbz_1km: float | None = None
    gas_db_per_km: float = 0
    elevation_deg: float = 0.5
    law: receivers.Law = "square"
    snr_db: float = 20
    rhohv: float = 0.98
    width_m_s: float | None = None
    gradient_db_km: float = 10
    dbz_sd_db: float = 1
    zdr_sd_db: float | None = None
    max_cell_m: float = 2000


class AtRange(NamedTuple):
    range_km: float
    width_m_s: float
    independent_samples: float
    dbz_sd_db: float
    zdr_sd_db: float
    azimuth_resolution_km: float
    range_resolution_km: float
    gradient_bias_db: float
    variance_kept: float
    pulse_volume_m3: float
    weakest_dbz: float | None


class Design(NamedTuple):
    feasible: bool  # if not, the rest describes the best that can be had
    beta: float
    range_gates: int
    needed_rate_deg_s: float | None  # a slower scan that would do
    table: list[AtRange]


def recommend(problem: Problem, *, ranges: int = 12) -> Design:
    """Average in time as long as the beam allows, which costs little resolution; then add gates until it is enough."""
    ranges_m = problem.max_range_m * np.arange(1, ranges + 1) / ranges
    most_gates = max(1, int(problem.max_cell_m / problem.gate_spacing_m + 1e-3))

    def meets(case: Problem, gates: int) -> bool:
        worst = at_range(case, _beta(case), gates, 0.0)  # the spectrum is narrowest next to the radar
        return worst.dbz_sd_db <= case.dbz_sd_db and worst.zdr_sd_db <= (case.zdr_sd_db or math.inf)

    enough = next(filter(partial(meets, problem), range(1, most_gates + 1)), None)
    needed = None
    if enough is None:
        slower = (problem.rate_deg_s * 0.95**k for k in range(1, 200))
        rates = (float(f"{rate:.2g}") for rate in slower if rate >= SLOWEST_DEG_S)
        needed = next((rate for rate in rates if meets(replace(problem, rate_deg_s=rate), most_gates)), None)
    beta, gates = _beta(problem), enough or most_gates
    return Design(enough is not None, beta, gates, needed, [at_range(problem, beta, gates, float(r)) for r in ranges_m])


def at_range(problem: Problem, beta: float, range_gates: int, range_m: float) -> AtRange:
    """What these integrator settings give at one range."""
    p, weights, cell_m = problem, window.exponential_weights(beta), range_gates * problem.gate_spacing_m
    width_m_s = p.width_m_s or echo.expected_width_m_s(
        range_m=range_m,
        beam_width_deg=p.beam_width_deg,
        wavelength_m=p.wavelength_m,
        rate_deg_s=p.rate_deg_s,
        pulse_width_s=p.pulse_width_s,
        elevation_deg=p.elevation_deg,
    )
    count: Callable[..., float] = partial(
        samples.independent_samples,
        weights,
        width_m_s=width_m_s,
        prt_s=p.prt_s,
        wavelength_m=p.wavelength_m,
        law=p.law,
        range_gates=range_gates,
        gate_spacing_m=p.gate_spacing_m,
        pulse_width_s=p.pulse_width_s,
    )
    snr = 10 ** (p.snr_db / 10)
    sd_db = partial(samples.law_sd_db, p.law, lambda k: 1 / count(coherence=k), (weights**2).sum() / range_gates, snr)
    metres_per_degree = math.radians(range_m)
    scan = {"beta": beta, "rate_deg_s": p.rate_deg_s, "prt_s": p.prt_s}
    # The law sees only the gates' own mean powers, so a cell of one gate has no bias.
    powers = 10 ** (p.gradient_db_km * p.gate_spacing_m * (np.arange(range_gates) - range_gates / 2) / 1e4)
    weakest = None
    if p.base_dbz_1km is not None and range_m:
        weakest = float(echo.weakest_dbz(range_m=range_m, base_dbz_1km=p.base_dbz_1km, gas_db_per_km=p.gas_db_per_km))
    return AtRange(
        range_km=range_m / 1000,
        width_m_s=float(width_m_s),
        independent_samples=count(),
        dbz_sd_db=float(sd_db()),
        zdr_sd_db=float(sd_db(snr, p.rhohv)),
        azimuth_resolution_km=window.azimuth_resolution_deg(**scan) * metres_per_degree / 1000,
        range_resolution_km=window.range_resolution_m(cell_m) / 1000,
        gradient_bias_db=10 * math.log10(powers.mean() / receivers.law_mean(powers, p.law)),
        variance_kept=smoothing.beam_share(
            beam_m=p.beam_width_deg * metres_per_degree,
            depth_m=max(cell_m, LIGHT_SPEED_M_S * p.pulse_width_s / 2),
            window_m=p.rate_deg_s * window.time_constant_s(beta=beta, prt_s=p.prt_s) * metres_per_degree,
        ),
        pulse_volume_m3=echo.pulse_volume_m3(
            range_m=range_m, beam_width_deg=p.beam_width_deg, pulse_width_s=p.pulse_width_s
        ),
        weakest_dbz=weakest,
    )


def _beta(problem: Problem) -> float:
    beta = window.beta_for_beam(
        beam_width_deg=problem.beam_width_deg, rate_deg_s=problem.rate_deg_s, prt_s=problem.prt_s
    )
    return float(f"{beta:.3g}")
