"""The stages behind the scanner, as a worker runs them."""

from collections.abc import Iterable
from pathlib import Path

from consumers.archive.stage import Archive
from pipeline.integrate.stage import IntegrateStage
from pipeline.quality.stage import QualityStage
from pipeline.scan.sweeps import Event
from pipeline.settings.schema import Settings
from pulsewise.campaign.fingerprints import Plan
from pulsewise.campaign.journal import FILE_LOCK, Outcome


class Stages:
    def __init__(self, settings: Settings, plan: Plan) -> None:
        """`plan` is that of the volume before the first."""
        self._settings = settings
        self._integrate = IntegrateStage(settings)
        self._quality = QualityStage(settings, immediate=False, plan=plan)

    def run(self, events: Iterable[Event], folder: Path, outcome: Outcome) -> None:
        """The events must end with a volume, which leaves nothing in the stages."""

        def stored(path: Path) -> None:
            outcome.files.append(path.name)
            outcome.lines.append(path.name)

        archive = Archive(folder, self._settings.archive, stored)
        with outcome.listening():
            for event in events:
                for message in self._integrate.take([event]):
                    for result in self._quality.push(message):
                        with FILE_LOCK:
                            archive.push(result)
