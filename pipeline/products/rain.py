"""Rain rate and drop sizes: from Z_H and ZDR where ZDR can be trusted, and from Z = a R^b elsewhere.

The ZDR relations are those of Scarchilli, Gorgucci, Seliga and Aydin, in `theory/rain.py`. Both moments are taken as
corrected for attenuation, where the sweep has that.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.rays import SweepInfo
from pipeline.settings.schema import Rain, Settings
from pipeline.theory.rain import drop_sizes, rate_from_zdr_mm_h
from pipeline.theory.receivers import DB_PER_NEPER

SHORTEST_WAVELENGTH_M = 0.0375  # the ZDR relations hold at S and C band
LARGEST_ZDR_DB = 5.0  # beyond any rain
ZDR_EXPONENT = 1.5  # in R ∝ Z_H ZDR^−1.5
_DISTRUSTED = int(Flag.NBF_ZDR | Flag.INTEGRATOR_TAIL | Flag.RANGE_GRADIENT | Flag.SATURATED | Flag.CLUTTER)


def rain_product(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """RATE; D0 and N0 where ZDR was used; and, if the moments have uncertainties, RATE's relative one."""
    rain = settings.rain
    if not rain.enabled or "DBZH" not in fields:
        return {}
    dbz = fields.get("DBZH_CORR", fields["DBZH"])
    missing = np.full_like(dbz, np.nan)
    zdr_db = fields.get("ZDR_CORR", fields.get("ZDR", missing))
    zdr_sd_db = fields.get("ZDR_SD", missing)
    trusted = _zdr_is_trusted(dbz, zdr_db, zdr_sd_db, flags, info.radar.wavelength_m, rain)
    zdr_db = np.where(trusted, zdr_db, missing)

    z = 10 ** (np.minimum(dbz, rain.hail_cap_dbz) / 10)
    rate_from_z = (z / rain.zr_a) ** (1 / rain.zr_b)
    rate = np.where(trusted, rate_from_zdr_mm_h(z=z, zdr_db=zdr_db), rate_from_z)
    n0, d0_mm = drop_sizes(z=z, zdr_db=zdr_db)
    results = {"RATE": rate, "D0": d0_mm, "N0": n0}
    if "DBZH_SD" in fields:
        z_error = fields["DBZH_SD"] / DB_PER_NEPER
        per_zdr = ZDR_EXPONENT / zdr_db
        # Z_H stands in ZDR too: their covariance is half of ZDR's variance.
        variance = z_error**2 + per_zdr * (per_zdr - 1 / DB_PER_NEPER) * zdr_sd_db**2
        results["RATE_REL_SD"] = np.where(trusted, np.sqrt(variance), z_error / rain.zr_b)
    return results


def _zdr_is_trusted(
    dbz: np.ndarray,
    zdr_db: np.ndarray,
    zdr_sd_db: np.ndarray,
    flags: np.ndarray,
    wavelength_m: float | None,
    settings: Rain,
) -> np.ndarray:
    if wavelength_m is not None and wavelength_m < SHORTEST_WAVELENGTH_M:
        return np.zeros(dbz.shape, bool)
    is_rain = (zdr_db >= settings.min_zdr_db) & (zdr_db <= LARGEST_ZDR_DB) & (dbz <= settings.hail_cap_dbz)
    flagged = flags & _DISTRUSTED != 0
    noisy = zdr_sd_db > settings.max_zdr_error * zdr_db  # an unknown error does not count against a gate
    return is_rain & ~flagged & ~noisy
