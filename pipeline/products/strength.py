"""Reflectivity, SNR and ρhv in the form that thresholds need, from whichever fields a sweep has."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pipeline.model.rays import SweepInfo

USUAL_BASE_DBZ = -42.0  # the noise at 1 km of most operational radars, to within a few dB
NEAREST_KM = 0.1  # stands in for a range of zero or less


def snr_or_guess(fields: Mapping[str, np.ndarray], info: SweepInfo) -> np.ndarray:
    return fields["SNRH"] if "SNRH" in fields else fields["DBZH"] - noise_dbz(info)


def dbz_or_guess(fields: Mapping[str, np.ndarray], info: SweepInfo) -> np.ndarray:
    return fields["DBZH"] if "DBZH" in fields else fields["SNRH"] + noise_dbz(info)


def rhohv_without_noise(fields: Mapping[str, np.ndarray], info: SweepInfo) -> np.ndarray:
    """Another processor may not have freed RHOHV of noise, so where it states the SNR, RHOHV × (1 + 1/SNR) is given."""
    is_ours = "integrator.window" in info.settings or "PHIDP_SD" in fields
    if is_ours or "SNRH" not in fields:
        return fields["RHOHV"]
    return fields["RHOHV"] * (1 + np.nan_to_num(10 ** (fields["SNRH"] / -10)))


def noise_dbz(info: SweepInfo) -> np.ndarray:
    """The reflectivity of an echo as strong as the noise, at each gate. The array is shared and read-only."""
    base_dbz = USUAL_BASE_DBZ if info.radar.base_dbz_1km is None else info.radar.base_dbz_1km
    return _noise_dbz(base_dbz, info.gates.count, info.gates.first_m, info.gates.spacing_m)


@lru_cache(maxsize=8)
def _noise_dbz(base_dbz: float, count: int, first_m: float, spacing_m: float) -> np.ndarray:
    range_km = (first_m + spacing_m * np.arange(count)) / 1000
    dbz = (base_dbz + 20 * np.log10(np.maximum(range_km, NEAREST_KM))).astype(np.float32)
    dbz.flags.writeable = False
    return dbz
