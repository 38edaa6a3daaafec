"""The archive stage: final sweeps to files."""

import errno
import logging
import math
import os
import shutil
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.archive.packer import Packer
from consumers.archive.retention import Retention
from consumers.archive.storage import PARTIAL_SUFFIX, prepare_folder, remove, store, time_stamp
from consumers.platform import is_mobile, warn_of_motion
from pipeline.model.rays import End, Message, Sweep, SweepInfo
from pipeline.model.stage import Counts
from pipeline.settings.schema import Archiving, Settings

if TYPE_CHECKING:
    from consumers.archive.odim import OdimVolume

log = logging.getLogger(__name__)

ABANDONED_S = 3600.0  # a hidden file untouched for this long was left by a process that died


class Archive:
    """Passes on the sweeps that it has stored. A failed write is reported and counted, and the next is tried."""

    def __init__(
        self,
        folder: Path,
        settings: Archiving,
        on_file: Callable[[Path], None],
        on_fault: Callable[[str | None], None] = lambda _: None,
        *,
        threaded: bool = True,
    ) -> None:
        """`on_fault` gets the cause of each failed write, and None when one succeeds again.

        If `threaded`, the fields of a large sweep are packed on several cores.
        """
        prepare_folder(folder)
        self.counts: Counts = Counter()
        self._folder, self._settings, self._on_file = folder, settings, on_file
        self._on_fault = on_fault
        self._threaded = threaded
        self._is_failing = False
        self._volume: OdimVolume | None = None
        self._retention = Retention(folder, ("cfrad.*.nc", "odim.*.h5"), b"pulsewise_format")
        self._next_trim_s = 0.0
        self._warned_of_motion = False
        for partial in (path for kind in ("cfrad", "odim") for path in folder.glob(f".{kind}.*{PARTIAL_SUFFIX}")):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > ABANDONED_S:
                    remove(partial)

    @property
    def open_volume_ns(self) -> int | None:
        """The start of the ODIM volume that is being gathered."""
        return self._volume.first.volume_start_ns if self._volume else None

    def reconfigure(self, settings: Settings) -> None:
        if settings.archive.format != self._settings.format:
            self.flush()
        self._settings = settings.archive

    def holds(self, info: SweepInfo) -> bool:
        """Whether the sweep is in the open ODIM volume, and so not yet in a file with a final name."""
        return bool(self._volume and self._volume.holds(info))

    def has_stored(self, sweep: Sweep) -> bool:
        """Whether a file of either format in the folder has these rays."""
        from consumers.archive import cfradial, odim

        info = sweep.info
        sweep_files = self._folder.glob(f"cfrad.{time_stamp(info.start_ns)}_*.nc")
        volume_files = self._folder.glob(f"odim.{time_stamp(info.volume_start_ns)}_*.h5")
        return any(cfradial.has_rays(path, sweep) for path in sweep_files) or any(
            odim.has_rays(path, sweep) for path in volume_files
        )

    def remove_partials(self, start_ns: int, volume_start_ns: int) -> None:
        """Those that a dead process left of one sweep."""
        for start in (f"cfrad.{time_stamp(start_ns)}", f"odim.{time_stamp(volume_start_ns)}"):
            for partial in self._folder.glob(f".{start}_*{PARTIAL_SUFFIX}"):
                remove(partial)

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, End) and message.of != "sweep":
            return self.flush()
        return self.add(message) if isinstance(message, Sweep) else []

    def add(self, sweep: Sweep, from_input: Collection[str] = ()) -> list[Message]:
        """The fields named in `from_input` came from another file, and are not rounded."""
        if is_mobile(sweep.info.radar) and not self._warned_of_motion:
            self._warned_of_motion = True
            warn_of_motion(sweep.info.radar)
        packer = Packer(self._settings.packing, from_input, self._threaded)
        if self._settings.format == "odim" and sweep.info.mode == "ppi":  # a polar volume has no place for others
            return self._add_to_volume(sweep, packer)
        return self._add_as_file(sweep, packer)

    def flush(self) -> list[Message]:
        volume, self._volume = self._volume, None
        if volume:
            with self._reporting(volume.path, volume.partial, sweeps=volume.sweeps):
                self._stored(volume.close())
        return []

    def _add_as_file(self, sweep: Sweep, packer: Packer) -> list[Message]:
        from consumers.archive import cfradial

        path = self._folder / cfradial.file_name(sweep.info)
        with self._reporting(path):
            self._check_room(sweep)
            self._stored(store(path, lambda partial: cfradial.write_sweep(sweep, partial, packer)))
            return [sweep]
        return []

    def _add_to_volume(self, sweep: Sweep, packer: Packer) -> list[Message]:
        from consumers.archive.odim import OdimVolume

        if self._volume and not self._volume.takes(sweep.info):
            self.flush()
        volume = self._volume or OdimVolume(self._folder, sweep.info)
        try:
            self._check_room(sweep)
        except OSError as error:  # nothing was written, so the sweeps before it are sound
            self._report(error, volume.path, sweeps=1)
            return []
        self._volume = None
        with self._reporting(volume.path, volume.partial, sweeps=volume.sweeps + 1):
            volume.add(sweep, packer)
            self._volume = volume
            self._note_success()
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
        self._note_success()
        self._trim(spare=path)

    def _note_success(self) -> None:
        if self._is_failing:
            self._is_failing = False
            self._on_fault(None)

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
    def _reporting(self, path: Path, partial: Path | None = None, sweeps: int = 1) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            if partial:
                remove(partial)
            self._report(error, path, sweeps)

    def _report(self, error: Exception, path: Path, sweeps: int) -> None:
        cause = getattr(error, "strerror", None) or error
        self.counts["write_errors",] += sweeps
        self._is_failing = True
        self._on_fault(f"cannot write to {self._folder}: {cause}")
        log.error("cannot write %s: %s; check the disk", path, cause)
        self._trim()
