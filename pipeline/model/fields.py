"""The one table of output fields and flags."""

from enum import IntFlag
from typing import NamedTuple


class FieldInfo(NamedTuple):
    long_name: str
    units: str
    standard_name: str | None  # for files, where the field has one
    colours: str  # the name of a colour map
    limits: tuple[float, float]  # of the colour scale


FIELDS = {
    "DBZH": FieldInfo("Reflectivity", "dBZ", "radar_equivalent_reflectivity_factor_h", "ChaseSpectral", (-10, 65)),
    "VRADH": FieldInfo(
        "Radial velocity", "m/s", "radial_velocity_of_scatterers_away_from_instrument_h", "balance", (-30, 30)
    ),
    "WRADH": FieldInfo("Spectrum width", "m/s", "radar_doppler_spectrum_width_h", "magma", (0, 8)),
    "ZDR": FieldInfo("Differential reflectivity", "dB", "radar_differential_reflectivity_hv", "turbo", (-2, 5)),
    "PHIDP": FieldInfo("Differential phase", "degrees", "radar_differential_phase_hv", "twilight", (-180, 180)),
    "RHOHV": FieldInfo("Copolar correlation", "1", "radar_correlation_coefficient_hv", "plasma", (0.85, 1)),
    "SNRH": FieldInfo("Signal-to-noise ratio", "dB", "signal_noise_ratio_h", "viridis", (0, 70)),
    "SQIH": FieldInfo("Signal quality index", "1", "signal_quality_index_h", "viridis", (0, 1)),
    "DBTH": FieldInfo("Reflectivity with clutter", "dBZ", "radar_total_power_h", "ChaseSpectral", (-10, 65)),
    "CCORH": FieldInfo("Clutter correction", "dB", "clutter_correction_h", "magma", (-50, 0)),
    "KDP": FieldInfo(
        "Specific differential phase", "degrees/km", "radar_specific_differential_phase_hv", "turbo", (-2, 8)
    ),
    "DBZH_SD": FieldInfo("Standard deviation of DBZH", "dB", None, "viridis", (0, 3)),
    "ZDR_SD": FieldInfo("Standard deviation of ZDR", "dB", None, "viridis", (0, 1.5)),
    "PHIDP_SD": FieldInfo("Standard deviation of PHIDP", "degrees", None, "viridis", (0, 10)),
    "VRADH_SD": FieldInfo("Standard deviation of VRADH", "m/s", None, "viridis", (0, 2)),
    "WRADH_SD": FieldInfo("Standard deviation of WRADH", "m/s", None, "viridis", (0, 2)),
    "RHOHV_SD": FieldInfo("Standard deviation of RHOHV", "1", None, "viridis", (0, 0.05)),
    "KDP_SD": FieldInfo("Standard deviation of KDP", "degrees/km", None, "viridis", (0, 1.5)),
    "DBZH_CORR": FieldInfo("Reflectivity corrected for attenuation", "dBZ", None, "ChaseSpectral", (-10, 65)),
    "ZDR_CORR": FieldInfo("ZDR corrected for attenuation", "dB", None, "turbo", (-2, 5)),
    "PIA": FieldInfo("Two-way attenuation by rain", "dB", None, "magma", (0, 20)),
    "RATE": FieldInfo("Rain rate", "mm/h", "radar_estimated_rain_rate", "ChaseSpectral", (0, 100)),
    "RATE_REL_SD": FieldInfo("Relative standard deviation of RATE", "1", None, "viridis", (0, 1)),
    "D0": FieldInfo("Median volume diameter of the drops", "mm", None, "turbo", (0.5, 3.5)),
    "N0": FieldInfo("Intercept of the drop sizes", "mm-1 m-3", None, "viridis", (0, 30_000)),
    "NBF_DZDR": FieldInfo("Beam-filling bias of ZDR", "dB", None, "coolwarm", (-0.6, 0.6)),
    "NBF_DPHIDP": FieldInfo("Beam-filling bias of PHIDP", "degrees", None, "coolwarm", (-10, 10)),
    "NBF_RHOHV": FieldInfo("Beam-filling factor on RHOHV", "1", None, "plasma", (0.85, 1)),
}
FLAGS_FIELD = "QFLAGS"
# The fields that Pulsewise uses where another processor's file has them.
MEASURED = ("DBZH", "DBTH", "VRADH", "WRADH", "ZDR", "PHIDP", "RHOHV", "SNRH", "SQIH", "KDP", "CCORH")
MEASURED_ERRORS = ("DBZH_SD", "ZDR_SD", "PHIDP_SD", "VRADH_SD", "WRADH_SD", "RHOHV_SD")


class Flag(IntFlag):
    """The bits of QFLAGS."""

    NBF_ZDR = 1
    NBF_PHIDP = 2
    NBF_RHOHV = 4
    NO_ELEVATION_GRADIENT = 8
    LOW_SNR = 16
    MISSING_PULSES = 32
    INTEGRATOR_TAIL = 64
    RANGE_GRADIENT = 128
    SATURATED = 256
    CLUTTER = 512
    INTERFERENCE = 1024
    OVERLAID = 2048
    LOW_SQI = 4096
    NON_WEATHER = 8192
    ATTENUATED = 16384


FLAG_MASKS = {name.lower(): int(flag) for name, flag in Flag.__members__.items()}


class FlagLook(NamedTuple):
    colour: str
    words: str  # for the legend


# A gate takes the colour of the last of its flags in this order.
FLAG_LOOKS = {
    "no_elevation_gradient": FlagLook("#b8c4d0", "Beam filling not fully checked: no neighbouring sweep"),
    "low_snr": FlagLook("#d9cfae", "Weak signal"),
    "attenuated": FlagLook("#c9b3e6", "Rain on the path has weakened DBZH or ZDR"),
    "range_gradient": FlagLook("#8fd3c7", "A gradient within the cell biases the receiver law"),
    "missing_pulses": FlagLook("#9467bd", "Pulses are missing"),
    "integrator_tail": FlagLook("#009e73", "Mostly the tail of stronger rays before it"),
    "non_weather": FlagLook("#7a9a01", "Not weather: animals, sea, chaff, aircraft or clutter that was left"),
    "overlaid": FlagLook("#6a1b9a", "Another trip's echo hides the velocity"),
    "low_sqi": FlagLook("#ff7f0e", "Incoherent: a second trip, a radio spoke or the sun"),
    "clutter": FlagLook("#8c5a2b", "Ground clutter was filtered"),
    "interference": FlagLook("#f58fd0", "Interference was left out"),
    "saturated": FlagLook("#000000", "The receiver was saturated"),
    "nbf_zdr": FlagLook("#f0c330", "Beam filling biases ZDR"),
    "nbf_phidp": FlagLook("#2a7fd0", "Beam filling biases PHIDP"),
    "nbf_rhohv": FlagLook("#d7191c", "Beam filling lowers RHOHV"),
}
