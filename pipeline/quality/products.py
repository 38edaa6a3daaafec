"""Fields that are derived from the moments and their flags."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pipeline.model.rays import Sweep, SweepInfo
from pipeline.quality.kdp import kdp_field, system_phidp_deg
from pipeline.quality.rain import rain_fields
from pipeline.settings.schema import Settings


def sweep_with_products(sweep: Sweep, settings: Settings) -> Sweep:
    fields = sweep.fields | products(sweep.fields, sweep.flags, sweep.info, settings)
    return described(replace(sweep, fields=fields), settings)


def described(sweep: Sweep, settings: Settings) -> Sweep:
    """With the products' settings and the system's ΦDP in its info."""
    used = settings.flat("kdp", "rain") if settings.rain.enabled else settings.flat("kdp")
    offset_deg = system_phidp_deg(sweep.fields, sweep.flags, sweep.info) if _has_phase(sweep.fields) else None
    info = sweep.info.model_copy(update={"settings": sweep.info.settings | used, "system_phidp_deg": offset_deg})
    return replace(sweep, info=info)


def _has_phase(fields: Mapping[str, np.ndarray]) -> bool:
    return "PHIDP" in fields and "RHOHV" in fields


def products(
    fields: Mapping[str, np.ndarray], flags: np.ndarray, info: SweepInfo, settings: Settings
) -> dict[str, np.ndarray]:
    """A volume's own KDP is left as it is."""
    wanted = settings.kdp.enabled and _has_phase(fields) and "KDP" not in fields
    kdp = {"KDP": kdp_field(fields, flags, info, settings.kdp)} if wanted else {}
    return kdp | rain_fields(fields, flags, info.radar.wavelength_m, settings.rain)
