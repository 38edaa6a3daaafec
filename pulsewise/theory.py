"""The formulas that the stages and `pulsewise design` use. Each docstring gives its formula and source."""

from pipeline.theory.beam import effective_beam_deg
from pipeline.theory.design import Problem, at_range, recommend
from pipeline.theory.echo import (
    backscatter_per_m,
    expected_width_m_s,
    gas_loss_db,
    pulse_volume_m3,
    radar_constant_db,
    spectrum_dbz,
    weakest_dbz,
)
from pipeline.theory.rain import drop_sizes, rain_rate_mm_h, rain_z, rain_zdr_db, rate_from_zdr_mm_h
from pipeline.theory.receivers import (
    detected_correlation,
    fluctuation_bias_db,
    gradient_bias_db,
    law_mean,
    relative_sd,
    step_bias_db,
)
from pipeline.theory.samples import dbz_sd_db, independent_samples, law_sd_db, phidp_sd_deg, zdr_sd_db
from pipeline.theory.smoothing import beam_share, box_share
from pipeline.theory.window import (
    azimuth_resolution_deg,
    beta_for_beam,
    beta_for_pulses,
    effective_pulses,
    exponential_weights,
    range_resolution_m,
    time_constant_s,
)
from pipeline.theory.wsr57 import wsr57_digital_mean, wsr57_level_db, wsr57_sd_db

__all__ = [
    "Problem",
    "at_range",
    "azimuth_resolution_deg",
    "backscatter_per_m",
    "beam_share",
    "beta_for_beam",
    "beta_for_pulses",
    "box_share",
    "dbz_sd_db",
    "detected_correlation",
    "drop_sizes",
    "effective_beam_deg",
    "effective_pulses",
    "expected_width_m_s",
    "exponential_weights",
    "fluctuation_bias_db",
    "gas_loss_db",
    "gradient_bias_db",
    "independent_samples",
    "law_mean",
    "law_sd_db",
    "phidp_sd_deg",
    "pulse_volume_m3",
    "radar_constant_db",
    "rain_rate_mm_h",
    "rain_z",
    "rain_zdr_db",
    "range_resolution_m",
    "rate_from_zdr_mm_h",
    "recommend",
    "relative_sd",
    "spectrum_dbz",
    "step_bias_db",
    "time_constant_s",
    "weakest_dbz",
    "wsr57_digital_mean",
    "wsr57_level_db",
    "wsr57_sd_db",
    "zdr_sd_db",
]
