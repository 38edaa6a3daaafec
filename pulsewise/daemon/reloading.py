"""Which settings a running daemon can take on, and what it says of them."""

import json
import logging
from collections.abc import Callable

from pipeline.errors import PulsewiseError
from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

# Sections and keys that act on sockets, on the source, or on how pulses are cut into rays and sweeps.
NEED_A_RESTART = frozenset(
    {
        "transport",
        "http",
        "display.history_mb",
        "input",
        "arrays",
        "simulator",
        "rays",
        "radar.prt_scheme",
        "radar.prt_interval",
        "radar.platform",
    }
)
_ALWAYS = {"unlimited": True}  # an operator asked, so the answer is never held back


def reloaded(current: Settings, load: Callable[[], Settings]) -> Settings:
    """The settings to go on with. They are `current` itself if nothing can change."""
    try:
        wanted = load()
    except PulsewiseError as error:
        log.error("the settings were not reloaded, and the old ones stay in force: %s", error, extra=_ALWAYS)
        return current
    old, new = current.flat(), wanted.flat()
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    waiting = [key for key in changed if key in NEED_A_RESTART or key.partition(".")[0] in NEED_A_RESTART]
    taken = [key for key in changed if key not in waiting]

    def listed(keys: list[str]) -> str:
        return "; ".join(f"{key} from {_text(old.get(key))} to {_text(new.get(key))}" for key in keys)

    if taken:
        log.info("settings reloaded; changed from the next sweep on: %s", listed(taken), extra=_ALWAYS)
    if waiting:
        log.warning("these changes need a restart: %s", listed(waiting), extra=_ALWAYS)
    if not changed:
        log.info("settings reloaded; nothing changed", extra=_ALWAYS)
    for key in taken:
        section, name = key.split(".")
        current = current.model_copy(
            update={section: getattr(current, section).model_copy(update={name: new.get(key)})}
        )
    return current


def _text(value: object) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
