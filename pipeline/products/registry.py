"""The products, in the order in which they run. To add one, write its function in a new file and list it here."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pipeline.model.rays import SweepInfo
from pipeline.products.attenuation import attenuation_product
from pipeline.products.echo_class import echo_class_product
from pipeline.products.kdp import kdp_product
from pipeline.products.point_targets import point_target_product
from pipeline.products.rain import rain_product
from pipeline.settings.schema import Settings


class Product(NamedTuple):
    """`compute(fields, flags, info, settings)` returns new fields, or nothing if it is off or lacks its input.

    The arrays are those of one ray or of several, with gates on the last axis, and must not be written to. They include
    the fields of earlier products. To set a flag, return a new array of all flags under the name QFLAGS.
    """

    compute: Callable[[Mapping[str, np.ndarray], np.ndarray, SweepInfo, Settings], dict[str, np.ndarray]]
    section: str  # of the settings; a final sweep records it
    recorded_when_off: bool = False  # if not, the section must have `enabled`


# The flags of these can keep gates out of the profiles and the indexes.
BEFORE_INDEXES: tuple[Product, ...] = (
    Product(echo_class_product, "non_weather"),
    Product(point_target_product, "non_weather"),
)

# These leave out gates that the indexes have flagged. They also find each ray's elevation, under `phase.ELEVATION`.
AFTER_INDEXES: tuple[Product, ...] = (
    Product(kdp_product, "kdp", recorded_when_off=True),
    Product(attenuation_product, "attenuation"),
    Product(rain_product, "rain"),
)


def recorded_sections(settings: Settings) -> list[str]:
    """The sections of the settings that say how a sweep's products were made."""
    return [
        product.section
        for product in (*BEFORE_INDEXES, *AFTER_INDEXES)
        if product.recorded_when_off or getattr(settings, product.section).enabled
    ]
