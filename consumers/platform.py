"""What the outputs say of a radar that moves."""

import logging

from pipeline.model.radar import Radar

log = logging.getLogger(__name__)


def platform_type(radar: Radar) -> str:
    """As CfRadial names it."""
    return radar.platform or "fixed"


def is_mobile(radar: Radar) -> bool:
    return platform_type(radar) != "fixed"


def platform_is_mobile(radar: Radar) -> str:
    return "true" if is_mobile(radar) else "false"


def warn_of_motion(radar: Radar) -> None:
    log.warning(
        "the radar's platform is a %s, whose motion is not corrected: velocities and angles are as measured, and the "
        "position is one value for each sweep",
        radar.platform,
    )
