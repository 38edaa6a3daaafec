"""The moments of an xradar sweep under our names, with every no-echo code turned into NaN."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from producers.volumes import iris

# Ours first, then other readers' names in order of preference. Matched without regard to case.
_ALIASES = {
    "DBZH": "DBZ reflectivity DBZHC corrected_reflectivity REF DZ reflectivity_horizontal",
    "DBTH": "TH total_power",
    "VRADH": "VRAD VEL velocity mean_doppler_velocity VR",
    "WRADH": "WRAD WIDTH spectrum_width spectral_width",
    "ZDR": "differential_reflectivity uncorrected_differential_reflectivity UZDR ZDRU ZDRM",
    "PHIDP": "UPHIDP uncorrected_differential_phase differential_phase PSIDP PHI",
    "RHOHV": "URHOHV uncorrected_cross_correlation_ratio cross_correlation_ratio cross_correlation_ratio_hv "
    "copol_correlation_coeff RHO",
    "SNRH": "SNR SNRHC signal_to_noise_ratio signal_to_noise_ratio_copolar_h",
    "SQIH": "SQI NCP normalized_coherent_power",
    "KDP": "specific_differential_phase",
    "CCORH": "",
    "DBZH_SD": "",
    "ZDR_SD": "",
    "PHIDP_SD": "",
}
_RESERVED_CODES = {"Level II": (0, 1), "Rainbow": (0,)}  # below threshold; range folded
# The same as decoded values, for IRIS and for trees that have lost their encoding.
_NO_ECHO: dict[str, Mapping[str, Sequence[float]]] = {
    "IRIS": iris.NO_ECHO,
    "Level II": {
        "DBZH": (-33, -32.5),
        "VRADH": (-64.5, -64),
        "WRADH": (-64.5, -64),
        "ZDR": (-8, -7.9375, -13.0625, -13.03125),
        "PHIDP": (-2 / 2.8361, -1 / 2.8361),
        "RHOHV": (60.5 / 300, 61.5 / 300),
    },
}


def source_names(sweep: xr.Dataset) -> dict[str, str]:
    """Our name of each moment that the sweep has, and its name there."""
    present = {str(name).lower(): str(name) for name, variable in sweep.data_vars.items() if variable.ndim == 2}
    found = {
        ours: next((present[alias] for alias in f"{ours} {aliases}".lower().split() if alias in present), None)
        for ours, aliases in _ALIASES.items()
    }
    return {ours: theirs for ours, theirs in found.items() if theirs}


def clean_moments(sweep: xr.Dataset, reader: str) -> dict[str, np.ndarray]:
    realigned = iris.realigned(sweep) if reader == "IRIS" else {}
    moments = {}
    for ours, theirs in source_names(sweep).items():
        variable = sweep[theirs].transpose(..., "range")
        values = np.array(realigned.get(theirs, variable.values), np.float64)
        gain, offset = variable.encoding.get("scale_factor", 1.0), variable.encoding.get("add_offset", 0.0)
        codes = [*_RESERVED_CODES.get(reader, ()), *np.ravel(variable.attrs.get("_Undetect", ()))]
        whole_counts = np.dtype(variable.encoding.get("dtype", float)).kind in "iu"
        for code in codes if "dtype" in variable.encoding else ():  # else the counts are no longer known
            values[np.abs(values - (code * gain + offset)) <= (0.25 * abs(gain) if whole_counts else 0)] = np.nan
        by_value = reader == "IRIS" or "dtype" not in variable.encoding
        for value in _NO_ECHO.get(reader, {}).get(ours, ()) if by_value else ():
            values[np.abs(values - value) < 5e-6] = np.nan
        moments[ours] = values.astype(np.float32)
    if reader == "IRIS" and "VRADH" in moments and "DBZH" in moments:  # its one-byte "no data" arrives as 0 m/s
        moments["VRADH"][(moments["VRADH"] == 0) & np.isnan(moments["DBZH"])] = np.nan
    return moments
