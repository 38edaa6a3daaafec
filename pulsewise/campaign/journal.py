"""What a campaign has finished, kept in a hidden folder beside its results."""

import atexit
import hashlib
import json
import logging
import shutil
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from consumers.archive.storage import partial_path, remove
from pipeline import __version__
from pipeline.settings.schema import Settings

# The netCDF library must not be entered by two threads, and a Dask worker may run several.
FILE_LOCK = threading.RLock()
ABANDONED_S = 86_400.0  # a scratch folder this old was left by a run that was killed
_WITHOUT_EFFECT = {"transport", "http", "display", "daemon", "log", "simulator", "record"}


@dataclass
class Outcome:
    """Of one task. It travels back from the worker, and is all that the journal holds of the task."""

    files: list[str] = field(default_factory=list)  # names within the output folder
    lines: list[str] = field(default_factory=list)  # to print
    logs: list[tuple[int, str]] = field(default_factory=list)
    data: Any = None
    run: str = ""  # which run of the campaign did it

    @property
    def failed(self) -> bool:
        return any(level >= logging.ERROR for level, _ in self.logs)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Keep what this thread logs, for the user's terminal and not the worker's. The innermost listener gets it."""
        thread, logs = threading.get_ident(), self.logs

        def keep(record: logging.LogRecord) -> bool:
            if record.thread == thread and len(logs) < 1000:
                logs.append((record.levelno, record.getMessage()))
            return record.thread != thread

        ours = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith(_PACKAGES)]
        for logger in ours:
            logger.filters.insert(0, keep)
        try:
            yield
        finally:
            for logger in ours:
                logger.removeFilter(keep)


_PACKAGES = ("pipeline.", "producers.", "consumers.")


class Journal:
    def __init__(self, out: Path, settings: Settings) -> None:
        self.out, self.run = out.absolute(), uuid.uuid4().hex
        self._folder = self.out / ".pulsewise"
        self.scratch = self._folder / f"{self.run}.scratch"  # for files that may yet be refused
        self._settings = json.dumps(settings.model_dump(exclude=_WITHOUT_EFFECT), sort_keys=True)

    def key(self, paths: Iterable[Path], *more: object) -> str:
        """Changes with the release, the settings, and each input's path, size and time of writing."""
        inputs = []
        for path in paths:
            with suppress(OSError):
                inputs.append((str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns))
        return hashlib.sha256(repr((__version__, self._settings, inputs, more)).encode(errors="replace")).hexdigest()[
            :32
        ]

    @contextmanager
    def using_scratch(self) -> Iterator[None]:
        for folder in self._folder.glob("*.scratch"):
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > ABANDONED_S:
                    shutil.rmtree(folder)

        def clean_up() -> None:
            shutil.rmtree(self.scratch, ignore_errors=True)

        atexit.register(clean_up)
        try:
            yield
        finally:
            clean_up()
            atexit.unregister(clean_up)

    def has(self, key: str) -> bool:
        with suppress(OSError):
            return (self._folder / f"{key}.json").exists()
        return False

    def recall(self, key: str) -> Outcome | None:
        """The outcome of a finished task whose files are all still there."""
        try:
            outcome = Outcome(**json.loads(self.read(key, ".json") or b""))
        except (ValueError, TypeError):
            return None
        return outcome if all((self.out / name).is_file() for name in outcome.files) else None

    def note(self, key: str, outcome: Outcome) -> None:
        if not outcome.failed:  # a failure is tried again, and reported again, by the next run
            self.write(key, ".json", json.dumps(vars(outcome)).encode())

    def read(self, key: str, suffix: str) -> bytes | None:
        with suppress(OSError):
            return (self._folder / f"{key}{suffix}").read_bytes()
        return None

    def write(self, key: str, suffix: str, data: bytes) -> None:
        """Losing an entry only costs time, so a failure here is passed over."""
        path = self._folder / f"{key}{suffix}"
        partial = partial_path(path)
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            partial.write_bytes(data)
            partial.replace(path)
        remove(partial)
