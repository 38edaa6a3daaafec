"""The archive stage: final sweeps to files."""

import errno
import logging
import math
import os
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.archive import cfradial
from consumers.archive.retention import Retention
from consumers.archive.storage import PARTIAL_SUFFIX, prepare_folder, remove, store
from consumers.platform import is_mobile, warn_of_motion
from pipeline.model.rays import End, Message, Sweep
from pipeline.model.stage import Counts
from pipeline.settings.schema import Archiving

if TYPE_CHECKING:
    from consumers.archive.odim import OdimVolume

log = logging.getLogger(__name__)

ABANDONED_S = 3600.0  # a hidden file untouched for this long was left by a process that died


class Archive:
    """Passes on the sweeps that it has stored. A failed write is reported and counted, and the next is tried."""

    def __init__(self, folder: Path, settings: Archiving, on_file: Callable[[Path], None]) -> None:
        prepare_folder(folder)
        self.counts: Counts = Counter()
        self._folder, self._settings, self._on_file = folder, settings, on_file
        self._volume: OdimVolume | None = None
        self._retention = Retention(folder, ("cfrad.*.nc", "odim.*.h5"), b"pulsewise_format")
        self._next_trim_s = 0.0
        self._warned_of_motion = False
        for partial in (path for kind in ("cfrad", "odim") for path in folder.glob(f".{kind}.*{PARTIAL_SUFFIX}")):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > ABANDONED_S:
                    remove(partial)

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, End) and message.of != "sweep":
            return self.flush()
        if not isinstance(message, Sweep):
            return []
        if is_mobile(message.info.radar) and not self._warned_of_motion:
            self._warned_of_motion = True
            warn_of_motion(message.info.radar)
        if self._settings.format == "odim" and message.info.mode == "ppi":  # a polar volume has no place for others
            return self._add_to_volume(message)
        path = self._folder / cfradial.file_name(message.info)
        with self._reporting(path):
            self._check_room(message)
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
            self._check_room(sweep)
            volume.add(sweep)
            self._volume = volume
            return [sweep]
        return []

    def _check_room(self, sweep: Sweep) -> None:
        """HDF5 never closes a file whose write failed, so a disk that stays full would use up our descriptors."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self._folder).free < 2**18 + sum(values.nbytes for values in sweep.fields.values()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _stored(self, path: Path) -> None:
        self.counts["files_written",] += 1
        self._on_file(path)
        self._trim(spare=path)

    def _trim(self, spare: Path | None = None) -> None:
        limits, started_s = self._settings, time.monotonic()
        if (limits.max_gb or limits.max_days) and started_s >= self._next_trim_s:
            max_age_s = (limits.max_days or math.inf) * 86_400
            self._retention.trim((limits.max_gb or math.inf) * 1e9, max_age_s=max_age_s, spare=spare)
            took_s = time.monotonic() - started_s
            self._next_trim_s = started_s + (
                20 * took_s if took_s > 0.05 else 0
            )  # a huge folder is gone through seldom

    @contextmanager
    def _reporting(self, path: Path, partial: Path | None = None) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            self.counts["write_errors",] += 1
            log.error("cannot write %s: %s; check the disk", path, getattr(error, "strerror", None) or error)
            if partial:
                remove(partial)
            self._trim()
