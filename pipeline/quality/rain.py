"""Rain rate and drop sizes. This comes after the indexes, because a flagged ZDR must not be used."""

from collections.abc import Mapping

import numpy as np

from pipeline.model.fields import Flag
from pipeline.settings.schema import Rain
from pipeline.theory.rain import drop_sizes, rate_from_zdr_mm_h
from pipeline.theory.receivers import DB_PER_NEPER

SHORTEST_WAVELENGTH_M = 0.0375  # the ZDR relations hold at S and C band
LARGEST_ZDR_DB = 5.0  # beyond any rain
_DISTRUSTED = int(Flag.NBF_ZDR | Flag.INTEGRATOR_TAIL | Flag.RANGE_GRADIENT | Flag.SATURATED | Flag.CLUTTER)


def rain_fields(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, wavelength_m: float | None, settings: Rain
) -> dict[str, np.ndarray]:
    """RATE; D0 and N0 where ZDR was used; and, if the moments have uncertainties, RATE's relative one."""
    if not settings.enabled or "DBZH" not in fields:
        return {}
    dbz = fields["DBZH"]
    nothing = np.full_like(dbz, np.nan)
    zdr_db, zdr_sd_db = fields.get("ZDR", nothing), fields.get("ZDR_SD", nothing)
    trusted = (zdr_db >= settings.min_zdr_db) & (zdr_db <= LARGEST_ZDR_DB) & (dbz <= settings.hail_cap_dbz)
    trusted &= (flags & _DISTRUSTED == 0) & ~(zdr_sd_db > settings.max_zdr_error * zdr_db)
    trusted &= wavelength_m is None or wavelength_m >= SHORTEST_WAVELENGTH_M
    zdr_db = np.where(trusted, zdr_db, nothing)

    z = 10 ** (np.minimum(dbz, settings.hail_cap_dbz) / 10)
    rate = np.where(trusted, rate_from_zdr_mm_h(z=z, zdr_db=zdr_db), (z / settings.zr_a) ** (1 / settings.zr_b))
    n0, d0_mm = drop_sizes(z=z, zdr_db=zdr_db)
    results = {"RATE": rate, "D0": d0_mm, "N0": n0}
    if "DBZH_SD" in fields:
        z_error, per_zdr = fields["DBZH_SD"] / DB_PER_NEPER, 1.5 / zdr_db
        # Z_H stands in ZDR too: their covariance is half of ZDR's variance.
        variance = z_error**2 + per_zdr * (per_zdr - 1 / DB_PER_NEPER) * zdr_sd_db**2
        results["RATE_REL_SD"] = np.where(trusted, np.sqrt(variance), z_error / settings.zr_b)
    return results
