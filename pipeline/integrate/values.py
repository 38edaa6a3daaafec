"""The rows of a ray's values, and which of them a radar's calibration allows."""

from pipeline.model.radar import Radar
from pipeline.settings.schema import Settings

NAMES: tuple[str, ...] = (
    "DBZH",
    "VRADH",
    "WRADH",
    "ZDR",
    "PHIDP",
    "RHOHV",
    "SNRH",
    "SQIH",
    "DBZH_SD",
    "ZDR_SD",
    "PHIDP_SD",
)
NAMES += ("DBTH", "CCORH")
DBZH, VRADH, WRADH, ZDR, PHIDP, RHOHV, SNRH, SQIH, DBZH_SD, ZDR_SD, PHIDP_SD, DBTH, CCORH = range(len(NAMES))
POLARIMETRIC = ("ZDR", "PHIDP", "RHOHV")

# What each moment needs to be known, by the setting that can supply it.
_NEEDS: dict[str, tuple[str, ...]] = {
    "calibration.noise_h_dbm": ("DBZH", "WRADH", "ZDR", "RHOHV", "SNRH"),
    "calibration.noise_v_dbm": ("ZDR", "RHOHV"),
    "calibration.base_dbz_1km": ("DBZH",),
    "radar.wavelength_m": ("VRADH", "WRADH"),
}
_FOLLOWS = {"DBZH_SD": "DBZH", "ZDR_SD": "ZDR", "PHIDP_SD": "RHOHV", "DBTH": "DBZH", "CCORH": "DBZH"}


def lacking(radar: Radar, settings: Settings) -> dict[str, list[str]]:
    """The settings that the radar leaves unknown, each with the moments that it costs."""
    needs = _NEEDS
    if settings.noise.source == "estimate":  # then only the tie to base_dbz_1km needs the calibrated noise
        needs = needs | {"calibration.noise_h_dbm": ("DBZH",), "calibration.noise_v_dbm": ()}
    costs = {
        setting: [name for name in names if radar.is_polarimetric or name not in POLARIMETRIC]
        for setting, names in needs.items()
        if getattr(radar, setting.split(".")[1]) is None
    }
    return {setting: names for setting, names in costs.items() if names}


def available(radar: Radar, settings: Settings) -> tuple[str, ...]:
    absent = {name for names in lacking(radar, settings).values() for name in names}
    absent.update(() if radar.is_polarimetric else POLARIMETRIC)
    absent.update(name for name, moment in _FOLLOWS.items() if moment in absent)
    absent.update(() if settings.uncertainty.enabled else ("DBZH_SD", "ZDR_SD", "PHIDP_SD"))
    absent.update(("ZDR_SD", "PHIDP_SD") if radar.polarization == "alternating" else ())  # the formulas do not hold
    absent.update(("DBTH", "CCORH") if settings.clutter.filter == "off" else ())
    return tuple(name for name in NAMES if name not in absent)
