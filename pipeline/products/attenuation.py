"""Attenuation by rain, by the linear method (Bringi et al. 1990): PIA = α ΔΦ and PIDA = β ΔΦ, two-way, in dB.

ΔΦ is the rise of ΦDP since the ray's first rain. Each ray finds it alone, in four steps:

1. Average ΦDP over stretches of 1 km, and keep those that are rain below the melting height.
2. Unwrap them, leaving out any that jumps by more than rain can explain.
3. Fit the nearest curve that never falls (isotonic regression). Unlike a running maximum, it averages noise and a bump
   of backscatter phase with what follows, so that they do not add up.
4. Let ΔΦ follow that curve, but no faster than rain of the echo's strength could raise it.
"""

import logging
from collections.abc import Mapping
from functools import cache

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.vector import DB_PER_NEPER, NAN, ONE, ZERO, exp, f32, phase_deg, phasor, u64, wrap
from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.radar import EARTH_KM
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import (
    ELEVATION,
    FOREIGN_FLAGS,
    LARGEST_PHIDP_DEG,
    UNFIT_FLAGS,
    as_rows,
    echo_end,
    has_phase,
)
from pipeline.settings.schema import Attenuation, Settings

log = logging.getLogger(__name__)

# The shortest and longest wavelength of S, C and X band in m, and typical α and β of rain there in dB per degree.
BANDS = ((0.075, 0.15, 0.02, 0.004), (0.0375, 0.075, 0.08, 0.02), (0.025, 0.0375, 0.28, 0.05))

STRETCH_M, FEWEST_GATES = 1000.0, 3  # fewer gates cannot show whether the phase is steady
LEAST_RHOHV = 0.8  # rain that is mixed with hail stays above this
LEAST_RAIN_SHARE = 0.6  # of a stretch's gates
LEAST_STEADINESS = 0.94  # a mean unit phasor of this length is an SD of 20°
LARGEST_JUMP_DEG = 20.0  # what noise and backscatter may add between two stretches
STRAYS_IN_A_ROW = 3  # then it was the phase before them that was astray
END_PENALTY_SDS = 3.0  # pulls in the ends of the fit, which have no neighbours to average their noise with
LEVEL_DEG = 4.0  # until rain could have added this much, ΦDP counts as the system's
# KDP grows as Z^0.8. At most it is 1°/km at 35 dBZ: four times that of usual rain at X band, to allow for a wet radome.
ONE_DEG_KM_DBZ, KDP_EXPONENT = 35.0, 0.8
MOST_KDP_DEG_KM = 30.0
STEPS_AHEAD = 1.5  # the loss is known from the middle of the first stretch to that of the last, and so lags by this

_ATTENUATED = int(Flag.ATTENUATED)
_COUNT, _COSINE, _SINE, _ROOM = range(4)  # rows of terms; the room is the most that rain could add to ΦDP


def attenuation_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """DBZH_CORR and PIA if α is known, ZDR_CORR if β is, and the flag `attenuated`."""
    chosen = settings.attenuation
    if not chosen.enabled or not has_phase(fields) or "DBZH" not in fields:
        return {}
    alpha, beta = coefficients(info.radar.wavelength_m, chosen)
    if alpha is None or beta is None:
        _warn_once(alpha is None, beta is None)
    if alpha is None and beta is None:
        return {}

    corrects_zdr = beta is not None and "ZDR" in fields
    flag_above_deg = chosen.dbzh_flag_db / alpha if alpha else np.inf
    if beta and corrects_zdr:
        flag_above_deg = min(flag_above_deg, chosen.zdr_flag_db / beta)

    # Without ZDR, DBZH only holds its place.
    dbz, zdr, phidp, rhohv = (as_rows(fields.get(name, fields["DBZH"])) for name in ("DBZH", "ZDR", "PHIDP", "RHOHV"))
    if ELEVATION in fields:
        elevation_deg = fields[ELEVATION].ravel()
    else:
        elevation_deg = np.full(len(dbz), info.fixed_angle_deg if info.mode == "ppi" else 0, np.float32)
    pia, dbz_corrected, zdr_corrected, marked = _correct(
        dbz,
        zdr,
        phidp,
        rhohv,
        as_rows(flags),
        elevation_deg,
        float(chosen.melting_height_m),
        float(info.gates.first_m),
        float(info.gates.spacing_m),
        float(info.phidp_period_deg),
        float(alpha or 0),
        float(beta or 0),
        flag_above_deg,
    )
    results = {} if alpha is None else {"PIA": pia, "DBZH_CORR": dbz_corrected}
    if corrects_zdr:
        results["ZDR_CORR"] = zdr_corrected
    results[FLAGS_FIELD] = marked
    return {name: values.reshape(flags.shape) for name, values in results.items()}


def coefficients(wavelength_m: float | None, settings: Attenuation) -> tuple[float | None, float | None]:
    """α and β in dB per degree: those that are set, or else the band's, or else None."""
    alpha, beta = settings.alpha_db_per_deg, settings.beta_db_per_deg
    for shortest_m, longest_m, usual_alpha, usual_beta in BANDS:
        if wavelength_m is not None and shortest_m < wavelength_m <= longest_m:
            return usual_alpha if alpha is None else alpha, usual_beta if beta is None else beta
    return alpha, beta


@cache
def _warn_once(lacks_alpha: bool, lacks_beta: bool) -> None:
    costs = {}
    if lacks_alpha:
        costs["attenuation.alpha_db_per_deg"] = "DBZH_CORR, PIA"
    if lacks_beta:
        costs["attenuation.beta_db_per_deg"] = "ZDR_CORR"
    names, keys = ", ".join(costs.values()), " and ".join(costs)
    log.warning("no %s: radar.wavelength_m is not known to be of S, C or X band; set %s", names, keys)


@inline
def _gates_below(elevation_deg: float, height_m: float, first_m: float, spacing_m: float) -> int:
    """How many gates a beam takes to reach a height, by h = r sin θ + r²/2R. It may be more than the ray has."""
    radius_m = 1000 * EARTH_KM
    climb_m = radius_m * np.sin(np.radians(elevation_deg)) if np.isfinite(elevation_deg) else 0.0
    range_m = np.sqrt(climb_m * climb_m + 2 * radius_m * height_m) - climb_m
    return max(int(np.ceil((range_m - first_m) / spacing_m)), 0)


@kernel
def _correct(
    dbz: np.ndarray,
    zdr: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray,
    flags: np.ndarray,
    elevation_deg: np.ndarray,
    melting_height_m: float,
    first_m: float,
    spacing_m: float,
    period_deg: float,
    alpha: float,
    beta: float,
    flag_above_deg: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """PIA, the corrected Z_H and ZDR, and the new flags. ΔΦ is missing where Z_H is."""
    rays, gates = dbz.shape
    size = max(round(STRETCH_M / spacing_m), FEWEST_GATES)
    out = np.empty((3, rays, gates), np.float32)
    pia, dbz_corrected, zdr_corrected = out[0], out[1], out[2]
    marked = np.empty((rays, gates), flags.dtype)
    for ray in range(rays):
        melting_gate = _gates_below(elevation_deg[ray], melting_height_m, first_m, spacing_m)
        end = min(melting_gate, echo_end(dbz[ray]) + size)  # the stretch in which the echo ends stays whole
        terms = _terms(dbz[ray][:end], phidp[ray], rhohv[ray], flags[ray], spacing_m / 1000, period_deg)
        centres, phases, rooms = _unwrapped(terms, size, period_deg, alpha)
        rise_deg = np.zeros(gates, np.float32)
        if len(phases) > 1:
            _interpolate(centres, _followed(_never_falling(phases), rooms), size, rise_deg)
        strength, given, new_flags = dbz[ray], flags[ray], marked[ray]
        for g in range(gates):
            rise_deg[g] = NAN if np.isnan(strength[g]) else rise_deg[g]
        loss_db = pia[ray]
        for g in range(gates):
            loss_db[g] = f32(alpha) * rise_deg[g]
        _add(strength, ONE, loss_db, dbz_corrected[ray])
        _add(zdr[ray], f32(beta), rise_deg, zdr_corrected[ray])
        for g in range(gates):
            new_flags[g] = given[g] & ~_ATTENUATED | (_ATTENUATED if rise_deg[g] > f32(flag_above_deg) else 0)
    return pia, dbz_corrected, zdr_corrected, marked


@inline
def _add(moment: np.ndarray, factor: float, term: np.ndarray, out: np.ndarray) -> None:
    for g in range(len(out)):
        out[g] = moment[g] + factor * term[g]


@kernel
def _terms(
    dbz: np.ndarray, phidp: np.ndarray, rhohv: np.ndarray, flags: np.ndarray, gate_km: float, period_deg: float
) -> np.ndarray:
    """For as many gates as `dbz` has. To vectorise, tests are joined with `&`."""
    terms = np.empty((_ROOM + 1, len(dbz)), np.float32)
    count, cosine, sine, room = terms[_COUNT], terms[_COSINE], terms[_SINE], terms[_ROOM]
    for g in range(len(dbz)):
        is_fit = (rhohv[g] >= f32(LEAST_RHOHV)) & (flags[g] & (UNFIT_FLAGS | FOREIGN_FLAGS) == 0)
        count[g] = ONE if is_fit & (abs(phidp[g] + dbz[g]) < f32(LARGEST_PHIDP_DEG)) else ZERO
    for g in range(len(dbz)):
        real, imag = phasor(phidp[g] * f32(1 / period_deg))
        cosine[g] = real if count[g] else ZERO
        sine[g] = imag if count[g] else ZERO
    for g in range(len(dbz)):
        kdp = exp((dbz[g] - f32(ONE_DEG_KM_DBZ)) * (f32(KDP_EXPONENT) / DB_PER_NEPER))
        is_weather = (flags[g] & FOREIGN_FLAGS == 0) & (kdp > ZERO)
        room[g] = f32(2 * gate_km) * min(kdp, f32(MOST_KDP_DEG_KM)) if is_weather else ZERO
    return terms


@kernel
def _unwrapped(
    terms: np.ndarray, size: int, period_deg: float, alpha: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each stretch of rain: its middle gate, its ΦDP less the first one's, and the room since the one before."""
    stretches = terms.shape[1] // size
    centres, phases, rooms = np.empty(stretches, np.int64), np.empty(stretches), np.empty(stretches)
    found = strays = 0
    last_deg = rise_deg = room_deg = credible_deg = gained_deg = 0.0
    for start in range(0, stretches * size, size):
        count = cosine = sine = own_room_deg = ZERO
        for g in range(u64(start), u64(start + size)):
            count += terms[_COUNT, g]
            cosine += terms[_COSINE, g]
            sine += terms[_SINE, g]
            own_room_deg += terms[_ROOM, g]
        # The echo is stronger than it reads, by what has been lost so far.
        regained = exp(f32(KDP_EXPONENT * alpha * (credible_deg + STEPS_AHEAD * gained_deg)) / DB_PER_NEPER)
        half_room_deg = 0.5 * own_room_deg * regained
        room_deg += half_room_deg
        if count >= LEAST_RAIN_SHARE * size and cosine * cosine + sine * sine >= (LEAST_STEADINESS * count) ** 2:
            measured_deg = phase_deg(sine, cosine) * (period_deg / 360)
            # Rain only adds, so after a long gap in strong echo a step is taken upwards.
            expected_deg = min(room_deg / 2, period_deg / 4)
            step_deg = expected_deg + wrap(measured_deg - last_deg - expected_deg, period_deg)
            is_stray = not -LARGEST_JUMP_DEG <= step_deg <= LARGEST_JUMP_DEG + room_deg
            strays = strays + 1 if is_stray else 0
            if found == 1 and is_stray:
                found = 0  # one stretch alone does not show the system's phase
            if found == 0 or strays == STRAYS_IN_A_ROW:
                step_deg = 0.0
                strays = 0
            if strays == 0:
                rise_deg += step_deg
                gained_deg = max(min(rise_deg - credible_deg, room_deg), 0.0)
                credible_deg += gained_deg
                last_deg = measured_deg
                centres[found] = start + size // 2
                phases[found] = rise_deg
                rooms[found] = room_deg
                found += 1
                room_deg = 0.0
        room_deg += half_room_deg
    return centres[:found], phases[:found], rooms[:found]


@kernel
def _never_falling(phases: np.ndarray) -> np.ndarray:
    """The least-squares fit that never falls, by pooling adjacent violators, with a penalty on its whole rise."""
    count = len(phases)
    bends_deg = 0.0
    for k in range(1, count - 1):
        bends_deg += abs(phases[k + 1] - 2 * phases[k] + phases[k - 1])
    noise_deg = bends_deg / max(count - 2, 1) / np.sqrt(12 / np.pi)  # white noise bends by σ √(12/π) on average
    penalty_deg = END_PENALTY_SDS * noise_deg

    totals, sizes = np.empty(count), np.empty(count, np.int64)
    pools = 0
    for k in range(count):
        total = phases[k] + (penalty_deg if k == 0 else -penalty_deg if k == count - 1 else 0.0)
        size = 1
        while pools and totals[pools - 1] * size >= total * sizes[pools - 1]:
            pools -= 1
            total += totals[pools]
            size += sizes[pools]
        totals[pools] = total
        sizes[pools] = size
        pools += 1

    fit = np.empty(count)
    start = 0
    for pool in range(pools):
        fit[start : start + sizes[pool]] = totals[pool] / sizes[pool]
        start += sizes[pool]
    if sizes[0] == 1 and pools > 1 and sizes[1] == 1:
        fit[0] = phases[0]  # the rain begins on a rise that stands clear of the noise
    return fit


@kernel
def _followed(fit: np.ndarray, rooms: np.ndarray) -> np.ndarray:
    """ΔΦ at each stretch: the fit less the system's phase, rising by no more than the room."""
    level = 1
    room_deg = rooms[1]
    while level < len(fit) and room_deg < LEVEL_DEG:
        level += 1
        room_deg += rooms[level] if level < len(fit) else 0.0
    system_deg = fit[level // 2]
    if level == 1:  # rain that begins in a core has gained half a step by the middle of its first stretch
        system_deg -= min((fit[1] - fit[0]) / 2, rooms[0])

    rise = np.empty(len(fit))
    rise_deg = 0.0
    for k in range(len(fit)):
        rise_deg = max(rise_deg, min(fit[k] - system_deg, rise_deg + rooms[k]))
        rise[k] = rise_deg
    return rise


@kernel
def _interpolate(centres: np.ndarray, values: np.ndarray, size: int, out: np.ndarray) -> None:
    """Straight lines from zero at the start of the first stretch, and the last value from there on."""
    start = centres[0] - size // 2
    before = 0.0
    for k in range(len(centres)):
        slope = (values[k] - before) / (centres[k] - start)
        for step in range(centres[k] - start):
            out[u64(start + step)] = before + slope * step
        start = centres[k]
        before = values[k]
    out[start:] = before
