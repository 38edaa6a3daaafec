"""Which fields a radar's calibration and the settings allow."""

from pipeline.model.moments import MOMENTS
from pipeline.model.radar import Radar
from pipeline.moments.error_bars import ERROR_BARS
from pipeline.moments.totals import TOTALS
from pipeline.settings.schema import Settings

POLARIMETRIC = ("ZDR", "PHIDP", "RHOHV")

# The moments that need a value to be known, by the setting that can supply it.
_NEEDS: dict[str, tuple[str, ...]] = {
    "calibration.noise_h_dbm": ("DBZH", "WRADH", "ZDR", "RHOHV", "SNRH"),
    "calibration.noise_v_dbm": ("ZDR", "RHOHV"),
    "calibration.base_dbz_1km": ("DBZH",),
    "radar.wavelength_m": ("VRADH", "WRADH"),
}
# The moment without which another field cannot be had.
_RESTS_ON = {
    "DBZH_SD": "DBZH",
    "ZDR_SD": "ZDR",
    "PHIDP_SD": "RHOHV",
    "VRADH_SD": "WRADH",
    "WRADH_SD": "WRADH",
    "RHOHV_SD": "RHOHV",
    "DBTH": "DBZH",
    "CCORH": "DBZH",
}


def lacking(radar: Radar, settings: Settings) -> dict[str, list[str]]:
    """The settings that the radar leaves unknown, each with the moments that it costs."""
    needs = _NEEDS
    if settings.noise.source == "estimate":  # then only the tie to base_dbz_1km needs the calibrated noise
        needs = needs | {"calibration.noise_h_dbm": ("DBZH",), "calibration.noise_v_dbm": ()}
    costs = {
        setting: [name for name in names if radar.is_polarimetric or name not in POLARIMETRIC]
        for setting, names in needs.items()
        if getattr(radar, setting.partition(".")[2]) is None
    }
    return {setting: names for setting, names in costs.items() if names}


def available(radar: Radar, settings: Settings) -> tuple[str, ...]:
    absent = {name for names in lacking(radar, settings).values() for name in names}
    if not radar.is_polarimetric:
        absent.update(POLARIMETRIC)
    absent.update([name for name, moment in _RESTS_ON.items() if moment in absent])
    if not settings.uncertainty.enabled:
        absent.update(ERROR_BARS)
    if settings.clutter.filter == "off":
        absent.update(TOTALS)
    return tuple(name for name in MOMENTS + ERROR_BARS + TOTALS if name not in absent)
