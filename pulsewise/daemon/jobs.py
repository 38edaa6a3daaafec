"""What a child process is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.settings.schema import Settings
from pulsewise.sources import Source


@dataclass(frozen=True)
class Job:
    name: str  # source, integrate, quality or archive
    settings: Settings
    upstream: int = 0  # how many processes before it stop when it does
    wait_for: tuple[str, ...] = ()  # subscribers that must be there before it is ready
    folder: Path | None = None
    source: Source | None = None
    position: tuple[int, int] | None = None  # stream and sequence number that a dead forerunner had counted up to


def whole_chain(settings: Settings, folder: Path | None, source: Source | None) -> list[Job]:
    """Jobs in the order in which messages pass them."""
    names = ["source"] * bool(source) + ["integrate", "quality"] + ["archive"] * bool(folder)
    return [
        Job(name, settings, place, tuple(names[place + 1 : place + 2]), folder, source if name == "source" else None)
        for place, name in enumerate(names)
    ]
