"""`assess` as a campaign, with a task for each volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pipeline.settings.schema import Settings
from producers.volumes.formats.level2_chunks import Source, sources
from producers.volumes.grouping import Listing, group_files, list_file
from pulsewise.campaign.journal import FILE_LOCK, Journal, Outcome
from pulsewise.campaign.tally import Tally
from pulsewise.volumes import archive_volume


@dataclass
class Look:
    """Finds which radar, time and sweeps a file holds."""

    key: str
    source: Source
    settings: Settings

    @property
    def name(self) -> str:
        return str(self.source[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        with FILE_LOCK:
            listing = list_file(self.source, self.settings, [])
        outcome.data = listing and (listing.radar, listing.start_ns, sorted(listing.contents))


@dataclass
class Volume:
    key: str
    paths: list[Path]
    settings: Settings

    @property
    def name(self) -> str:
        return str(self.paths[0])

    def run(self, journal: Journal, outcome: Outcome) -> None:
        def stored(path: Path) -> None:
            outcome.files.append(path.name)
            outcome.lines.append(path.name)

        with FILE_LOCK:
            archive_volume(self.paths, journal.out, self.settings, stored, outcome.lines.append)


def assess(paths: Sequence[Path], settings: Settings, tally: Tally) -> None:
    key, listings = tally.journal.key, []
    found = sources([path.absolute() for path in paths])
    for look, outcome in tally.run(Look(key(source, "look"), source, settings) for source in found):
        if outcome.data:
            radar, start_ns, contents = outcome.data
            listings.append(Listing(radar, start_ns, look.source, frozenset(map(tuple, contents))))
    for _ in tally.run(
        Volume(key(group), group, settings) for group in group_files(listings, settings.quality.max_age_s)
    ):
        pass
