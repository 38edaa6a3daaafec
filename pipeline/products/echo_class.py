"""Which gates are not weather: birds, insects, the sea, chaff, and clutter that was left. They are only flagged.

No single threshold will do, because hail and the wedges of beam filling have a low ρhv too. There are two tests:

- Precipitation keeps H and V correlated, with one ΦDP over a stretch of range. So the mean of ρhv exp(jΦDP) over 2 km
  is long in rain, snow and hail, and short in most else.
- Weak precipitation is nearly round, and insects are not. The depolarisation ratio tells them apart (Kilambi, Fabry and
  Meunier 2018): DR = (Zdr + 1 − 2 ρhv √Zdr)/(Zdr + 1 + 2 ρhv √Zdr).

In and behind a storm a wedge would fail both. There an echo must also have a ragged ΦDP, which a wedge has not.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import DB_PER_NEPER, ONE, ZERO, exp, f32, phasor
from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.rays import SweepInfo
from pipeline.products.phase import LARGEST_PHIDP_DEG, as_rows, copied, echo_end, has_phase
from pipeline.products.strength import dbz_or_guess, rhohv_without_noise
from pipeline.settings.schema import Settings

SHORT_M, LONG_M = 2000.0, 5000.0  # over the longer, ΦDP may rise too much in rain to be pooled
LEAST_HALF_WINDOW = 2  # gates; fewer than five give too noisy a mean

LEAST_CORRELATION = 0.77  # between hail (0.85) and birds or the sea (0.6 to 0.7)
PURE_CORRELATION = 0.96  # above this it is weather, even if a wrong ZDR offset raises its DR
MOST_DEPOLARISATION = 10 ** (-12 / 10)  # Kilambi et al.
NEARBY_DEPOLARISATION = 10 ** (-15 / 10)  # asked of the short window, so that animals do not spread into rain
HAIL_DBZ = 35.0  # stronger echo may depolarise, being hail or melting snow (Kilambi et al.)
STORM_DBZ, STORM_RHOHV, STORM_FILLED = 30.0, 0.9, 0.8  # means over the long window; such echo can build up ΦDP
STEADY_PHASE = 0.92  # a mean unit phasor of this length is an SD of 23°; a wedge with ρhv of 0.6 has about 15°
LARGEST_RHOHV = 1.2  # freed of noise, a weak gate's ρhv scatters to both sides of 1, and clipping there would bias it

_NON_WEATHER = int(Flag.NON_WEATHER)
# Rows that are summed along range: the first six over the short window, and the last four over the long one.
_REAL, _IMAG, _COSINE, _SINE, _COUNT, _DEPOLARISATION, _DBZ, _RHOHV = range(8)


def echo_class_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """Sets `non_weather`."""
    if not settings.non_weather.enabled or not has_phase(fields) or "ZDR" not in fields:
        return {}
    if "DBZH" not in fields and "SNRH" not in fields:
        return {}
    short, long = (max(half_window(m, info.gates.spacing_m), LEAST_HALF_WINDOW) for m in (SHORT_M, LONG_M))
    rows = (dbz_or_guess(fields, info), fields["ZDR"], fields["PHIDP"], rhohv_without_noise(fields, info))
    dbz, zdr, phidp, rhohv = map(as_rows, rows)
    marked = _classify(dbz, zdr, phidp, rhohv, as_rows(flags), float(info.phidp_period_deg), short, long)
    return {FLAGS_FIELD: marked.reshape(flags.shape)}


@kernel
def _classify(
    dbz: np.ndarray,
    zdr: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray,
    flags: np.ndarray,
    period_deg: float,
    short_half: int,
    long_half: int,
) -> np.ndarray:
    """To vectorise, tests are joined with `&`, and means are compared as sums with so many times the count."""
    out = copied(flags)
    for ray in range(len(flags)):
        gates = echo_end(phidp[ray])
        terms = np.empty((_RHOHV + 1, gates), np.float32)
        _fill_terms(dbz[ray][:gates], zdr[ray], phidp[ray], rhohv[ray], period_deg, terms)
        short = running_sums(terms[: _DEPOLARISATION + 1], short_half)
        long = running_sums(terms[_COUNT:], long_half)
        long_count, long_depolarisation, long_dbz, long_rhohv = long[0], long[1], long[2], long[3]
        storm_from = _first_storm(long_count, long_dbz, long_rhohv, 2 * long_half + 1) - long_half
        present, marked = terms[_COUNT], out[ray]
        for g in range(gates):
            count = short[_COUNT, g]
            correlation = np.sqrt(short[_REAL, g] * short[_REAL, g] + short[_IMAG, g] * short[_IMAG, g])
            steadiness = np.sqrt(short[_COSINE, g] * short[_COSINE, g] + short[_SINE, g] * short[_SINE, g])
            is_mixed = correlation < f32(LEAST_CORRELATION) * count
            is_ragged = steadiness < f32(STEADY_PHASE) * count
            depolarises = (
                (long_depolarisation[g] > f32(MOST_DEPOLARISATION) * long_count[g])
                & (short[_DEPOLARISATION, g] > f32(NEARBY_DEPOLARISATION) * count)
                & (long_dbz[g] < f32(HAIL_DBZ) * long_count[g])
                & (correlation < f32(PURE_CORRELATION) * count)
            )
            is_other = (is_mixed & is_ragged) if g >= storm_from else (is_mixed | depolarises)
            marked[g] |= _NON_WEATHER if is_other & (present[g] > ZERO) else 0
    return out


@kernel
def _fill_terms(
    dbz: np.ndarray, zdr: np.ndarray, phidp: np.ndarray, rhohv: np.ndarray, period_deg: float, terms: np.ndarray
) -> None:
    """For as many gates as `dbz` has. Each term is zero at a gate that lacks a moment."""
    count, cosine, sine, rho = terms[_COUNT], terms[_COSINE], terms[_SINE], terms[_RHOHV]
    for g in range(len(dbz)):
        count[g] = ONE if abs(dbz[g] + zdr[g] + phidp[g] + rhohv[g]) < f32(LARGEST_PHIDP_DEG) else ZERO
    for g in range(len(dbz)):
        real, imag = phasor(phidp[g] * f32(1 / period_deg))
        cosine[g] = real if count[g] else ZERO
        sine[g] = imag if count[g] else ZERO
    for g in range(len(dbz)):
        rho[g] = min(rhohv[g], f32(LARGEST_RHOHV)) if count[g] else ZERO
    for target, factor in ((terms[_REAL], cosine), (terms[_IMAG], sine)):
        for g in range(len(dbz)):
            target[g] = rho[g] * factor[g]
    depolarisation, strength = terms[_DEPOLARISATION], terms[_DBZ]
    for g in range(len(dbz)):
        root = exp(zdr[g] * (f32(0.5) / DB_PER_NEPER))  # √Zdr
        total, cross = root * root + ONE, f32(2) * rho[g] * root
        depolarisation[g] = (total - cross) / (total + cross) if count[g] else ZERO
    for g in range(len(dbz)):
        strength[g] = dbz[g] if count[g] else ZERO


@kernel
def _first_storm(count: np.ndarray, dbz: np.ndarray, rhohv: np.ndarray, window: int) -> int:
    """The first gate whose sums are a storm's, or one far beyond the ray."""
    for g in range(len(count)):
        if count[g] >= STORM_FILLED * window and dbz[g] >= STORM_DBZ * count[g] and rhohv[g] > STORM_RHOHV * count[g]:
            return g
    return len(count) + window
