"""The archive stage: final sweeps to files."""

import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from consumers import cfradial
from consumers.storage import prepare_folder, store
from pipeline.model.rays import Message, Sweep
from pipeline.model.stage import Counts

log = logging.getLogger(__name__)


class Archive:
    """Passes on the sweeps that it has stored. A failed write is reported and counted, and the next is tried."""

    def __init__(self, folder: Path, on_file: Callable[[Path], None] = lambda path: None) -> None:
        prepare_folder(folder)
        self.counts: Counts = Counter()
        self._folder, self._on_file = folder, on_file

    def push(self, message: Message) -> list[Message]:
        if not isinstance(message, Sweep):
            return []
        path = self._folder / cfradial.file_name(message.info)
        try:
            path = store(path, lambda partial: cfradial.write_sweep(message, partial))
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            self.counts["write_errors",] += 1
            log.error("cannot write %s: %s; check the disk", path, getattr(error, "strerror", None) or error)
            return []
        self.counts["files_written",] += 1
        self._on_file(path)
        return [message]

    def flush(self) -> list[Message]:
        return []
