"""Fields that are derived from the moments and their flags."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pipeline.model.rays import Ray, Sweep
from pipeline.quality.rain import rain_fields
from pipeline.settings.schema import Settings

R = TypeVar("R", bound=Ray | Sweep)


def with_products(result: R, settings: Settings) -> R:
    if not settings.rain.enabled:
        return result
    if isinstance(result, Ray):
        fields = dict(zip(result.names, result.values, strict=True))
        fields |= rain_fields(fields, result.flags, result.sweep.radar.wavelength_m, settings.rain)
        return replace(result, names=tuple(fields), values=np.array(list(fields.values())))
    assert isinstance(result, Sweep)
    added = rain_fields(result.fields, result.flags, result.info.radar.wavelength_m, settings.rain)
    info = result.info.model_copy(update={"settings": result.info.settings | settings.flat("rain")})
    return replace(result, info=info, fields=result.fields | added)
