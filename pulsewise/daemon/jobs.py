"""What a child process is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.settings.schema import Settings
from pulsewise.sources import Source


@dataclass
class Job:
    name: str  # source, integrate, quality or archive
    settings: Settings
    upstream: int = 0  # how many processes before it stop when it does
    wait_for: tuple[str, ...] = ()  # subscribers that must be there before it is ready
    folder: Path | None = None
    source: Source | None = None
    position: tuple[int, int] | None = None  # how far a dead forerunner had counted: see `StageMetrics`
    subscribers: int = 1  # that its lossless results wait for
    spool: Path | None = None  # given by the supervisor, if there is a folder
    spools: bool = True  # False where the source can simply be run again


def whole_chain(settings: Settings, folder: Path | None, source: Source | None) -> list[Job]:
    """Jobs in the order in which messages pass them."""
    names = ["source"] * bool(source) + ["integrate", "quality"] + ["archive"] * bool(folder)
    is_finite = bool(source and source.lossless)
    jobs = [
        Job(name, settings, place, tuple(names[place + 1 : place + 2]), folder, spools=not is_finite)
        for place, name in enumerate(names)
    ]
    jobs[0].source = source
    if is_finite and not folder and settings.http.listen == "off":
        jobs[-1].subscribers = 0  # no stage or page of ours listens, and the run must still end
    return jobs
