"""The archive stage: final sweeps to files."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.archive import cfradial
from consumers.archive.storage import prepare_folder, remove, store
from pipeline.model.rays import End, Message, Sweep
from pipeline.model.stage import Counts
from pipeline.settings.schema import Archiving

if TYPE_CHECKING:
    from consumers.archive.odim import OdimVolume

log = logging.getLogger(__name__)


class Archive:
    """Passes on the sweeps that it has stored. A failed write is reported and counted, and the next is tried."""

    def __init__(self, folder: Path, settings: Archiving, on_file: Callable[[Path], None]) -> None:
        prepare_folder(folder)
        self.counts: Counts = Counter()
        self._folder, self._settings, self._on_file = folder, settings, on_file
        self._volume: OdimVolume | None = None

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, End) and message.of != "sweep":
            return self.flush()
        if not isinstance(message, Sweep):
            return []
        if self._settings.format == "odim" and message.info.mode == "ppi":  # a polar volume has no place for others
            return self._add_to_volume(message)
        path = self._folder / cfradial.file_name(message.info)
        with self._reporting(path):
            self._stored(store(path, lambda partial: cfradial.write_sweep(message, partial)))
            return [message]
        return []

    def flush(self) -> list[Message]:
        volume, self._volume = self._volume, None
        if volume:
            with self._reporting(volume.path, volume.partial):
                self._stored(volume.close())
        return []

    def _add_to_volume(self, sweep: Sweep) -> list[Message]:
        from consumers.archive.odim import OdimVolume

        if self._volume and not self._volume.takes(sweep.info):
            self.flush()
        volume, self._volume = self._volume or OdimVolume(self._folder, sweep.info), None
        with self._reporting(volume.path, volume.partial):
            volume.add(sweep)
            self._volume = volume
            return [sweep]
        return []

    def _stored(self, path: Path) -> None:
        self.counts["files_written",] += 1
        self._on_file(path)

    @contextmanager
    def _reporting(self, path: Path, partial: Path | None = None) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            self.counts["write_errors",] += 1
            log.error("cannot write %s: %s; check the disk", path, getattr(error, "strerror", None) or error)
            if partial:
                remove(partial)
