"""Keeping a folder within limits."""

import logging
import math
import time
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

_START_BYTES = 16_384


class Retention:
    """Deletes, oldest first, only files that match a pattern and have `signature` near their start."""

    def __init__(self, folder: Path, patterns: tuple[str, ...], signature: bytes) -> None:
        self._folder, self._patterns, self._signature = folder, patterns, signature
        self._verdicts: dict[tuple[Path, int, int], bool] = {}

    def trim(self, max_bytes: float, *, max_age_s: float = math.inf, spare: Path | None = None) -> None:
        verdicts = {}
        for path in (path for pattern in self._patterns for path in self._folder.glob(pattern)):
            with suppress(OSError):
                status = path.lstat()
                key = (path, status.st_mtime_ns, status.st_size)
                known = self._verdicts.get(key)
                verdicts[key] = not path.is_symlink() and self._is_ours(path) if known is None else known
        self._verdicts = verdicts
        ours = sorted((written_ns, path, size) for (path, written_ns, size), own in verdicts.items() if own)
        total = sum(size for _, _, size in ours)
        for written_ns, path, size in ours:
            if (total <= max_bytes and time.time() - written_ns / 1e9 <= max_age_s) or path == spare:
                break
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                log.error("cannot delete %s: %s", path, error.strerror)
            total -= size

    def _is_ours(self, path: Path) -> bool:
        with path.open("rb") as file:
            return self._signature in file.read(_START_BYTES)
