"""The rows of a ray's values, and which of them a radar's calibration allows."""

from pipeline.model.radar import Radar

NAMES = ("DBZH", "VRADH", "WRADH", "ZDR", "PHIDP", "RHOHV", "SNRH", "SQIH", "DBZH_SD", "ZDR_SD", "PHIDP_SD")
DBZH, VRADH, WRADH, ZDR, PHIDP, RHOHV, SNRH, SQIH, DBZH_SD, ZDR_SD, PHIDP_SD = range(len(NAMES))
POLARIMETRIC = ("ZDR", "PHIDP", "RHOHV")

# What each moment needs to be known, by the setting that can supply it.
_NEEDS = {
    "calibration.noise_h_dbm": ("DBZH", "WRADH", "ZDR", "RHOHV", "SNRH"),
    "calibration.noise_v_dbm": ("ZDR", "RHOHV"),
    "calibration.base_dbz_1km": ("DBZH",),
    "radar.wavelength_m": ("VRADH", "WRADH"),
}
_SD_NEEDS = {"DBZH_SD": "DBZH", "ZDR_SD": "ZDR", "PHIDP_SD": "RHOHV"}


def lacking(radar: Radar) -> dict[str, list[str]]:
    """The settings that the radar leaves unknown, each with the moments that it costs."""
    costs = {
        setting: [name for name in names if radar.channels == 2 or name not in POLARIMETRIC]
        for setting, names in _NEEDS.items()
        if getattr(radar, setting.split(".")[1]) is None
    }
    return {setting: names for setting, names in costs.items() if names}


def available(radar: Radar, *, uncertainty: bool) -> tuple[str, ...]:
    absent = {name for names in lacking(radar).values() for name in names}
    absent.update(POLARIMETRIC if radar.channels == 1 else ())
    absent.update(name for name, need in _SD_NEEDS.items() if need in absent or not uncertainty)
    return tuple(name for name in NAMES if name not in absent)
