"""Which of a file's fields is which moment."""

import re
from collections.abc import Iterable, Mapping, Sequence

from pipeline.model.fields import FIELDS, FLAGS_FIELD, MEASURED, MEASURED_ERRORS

# Other writers' names, in order of preference. Matched without regard to case.
_ALIASES = {
    "DBZH": "DBZ reflectivity DBZHC corrected_reflectivity REF DZ reflectivity_horizontal ZH",
    "DBTH": "TH total_power",
    "VRADH": "VRAD VEL velocity mean_doppler_velocity VR",
    "WRADH": "WRAD WIDTH spectrum_width spectral_width",
    "ZDR": "differential_reflectivity uncorrected_differential_reflectivity UZDR ZDRU ZDRM "
    "corrected_differential_reflectivity",
    "PHIDP": "UPHIDP uncorrected_differential_phase differential_phase PSIDP PHI corrected_differential_phase",
    "RHOHV": "URHOHV uncorrected_cross_correlation_ratio cross_correlation_ratio cross_correlation_ratio_hv "
    "copol_correlation_coeff RHO corrected_cross_correlation_ratio",
    "SNRH": "SNR SNRHC signal_to_noise_ratio signal_to_noise_ratio_copolar_h",
    "SQIH": "SQI NCP normalized_coherent_power",
    "KDP": "specific_differential_phase",
}
# Those of CfRadial 1.4, section 6.1. The ones of CfRadial 2 and FM 301 are our own, in FIELDS.
_STANDARD_NAMES = {
    "DBZH": "equivalent_reflectivity_factor",
    "VRADH": "radial_velocity_of_scatterers_away_from_instrument",
    "WRADH": "doppler_spectrum_width",
    "ZDR": "log_differential_reflectivity_hv",
    "PHIDP": "differential_phase_hv",
    "RHOHV": "cross_correlation_ratio_hv",
    "SNRH": "signal_to_noise_ratio",
    "SQIH": "normalized_coherent_power",
    "KDP": "specific_differential_phase_hv",
}
# Fields that share a moment's standard name but are another thing: of the V channel, of the clutter, or a texture.
_OTHER_KIND = re.compile(
    r"(^|_)(vv?|vertical|vx|hx|xpol|clut\w*|texture|tex|sd|std\w*)($|_)|^(db[zt]|u?[vw]rad|snr|sqi)v", re.I
)
MOMENTS = MEASURED + MEASURED_ERRORS
# What the output files call their other variables.
_TAKEN = re.compile(
    r"time|range|azimuth|elevation|sweep(_.*)?|fixed_angle|prt(_.*)?|n_samples|nyquist_velocity|frequency|pulse_width"
    r"|latitude|longitude|altitude|noise_power_[hv]|integrator_beta|system_phidp|string_length|volume_number"
    r"|platform_type|polarization_mode|follow_mode|time_coverage_.*|radar_beam_width_[hv]"
)

Attributes = Mapping[str, Mapping[str, str]]  # by field


def candidates(ours: str, fields: Attributes, own_aliases: Sequence[str]) -> list[str]:
    """The fields that may be this moment, best first: by name, and then by standard name."""
    aliases = [*own_aliases, ours, *_ALIASES.get(ours, "").split()]
    by_name = [name for alias in aliases for name in _spelt_like(alias, fields)]
    standard_names = {_STANDARD_NAMES.get(ours), FIELDS[ours].standard_name} - {None}
    by_standard_name = [
        name
        for name, attributes in fields.items()
        if attributes.get("standard_name", "").strip().lower() in standard_names
        and not _OTHER_KIND.search(name)
        and not _is_other_moment(name, ours)
    ]
    return list(dict.fromkeys(by_name + by_standard_name))


def given_name(theirs: str, fields: Attributes) -> str | None:
    """The field that a user means by this name."""
    return next(iter(_spelt_like(theirs, fields)), None)


def copy_name(theirs: str, taken: Iterable[str]) -> str:
    """The name of a copied field: its own, made fit for a file and for no moment of ours to be mistaken for."""
    name = re.sub(r"[^A-Za-z0-9_]+", "_", theirs).strip("_")[:64]
    name = name if name[:1].isalpha() else f"field_{name}"
    unfree = {*taken, *MOMENTS, FLAGS_FIELD}
    while name in unfree:
        name += "_original"
    return f"original_{name}" if _TAKEN.fullmatch(name) else name


def _spelt_like(wanted: str, names: Iterable[str]) -> list[str]:
    return sorted((name for name in names if name.lower() == wanted.lower()), key=lambda name: name != wanted)


def _is_other_moment(name: str, ours: str) -> bool:
    return any(name.lower() in f"{other} {names}".lower().split() for other, names in _ALIASES.items() if other != ours)
