"""Keeping a folder within limits."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)


class Retention:
    """Deletes, oldest first, only files that match `pattern` and whose content `is_ours` recognises."""

    def __init__(self, folder: Path, pattern: str, is_ours: Callable[[Path], bool]) -> None:
        self._folder, self._pattern, self._is_ours = folder, pattern, is_ours
        self._verdicts: dict[tuple[Path, int, int], bool] = {}

    def trim(self, max_bytes: float, *, spare: Path | None = None) -> None:
        verdicts = {}
        for path in self._folder.glob(self._pattern):
            with suppress(OSError):
                status = path.lstat()
                key = (path, status.st_mtime_ns, status.st_size)
                known = self._verdicts.get(key)
                verdicts[key] = not path.is_symlink() and self._is_ours(path) if known is None else known
        self._verdicts = verdicts
        ours = sorted((written_ns, path, size) for (path, written_ns, size), own in verdicts.items() if own)
        total = sum(size for _, _, size in ours)
        for _, path, size in ours:
            if total <= max_bytes or path == spare:
                break
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                log.error("cannot delete %s: %s", path, error.strerror)
            total -= size
