"""What the user names, as a list of files."""

import glob
import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

log = logging.getLogger(__name__)

Name = str | PathLike[str]


def expand(names: Iterable[Name], errors: list[str]) -> list[Path]:
    """Files, folders (with their sub-folders, without hidden files) and globs; each file once."""
    found: dict[Path, Path] = {}
    for name in names:
        path = Path(name)
        is_pattern = glob.has_magic(str(path)) and not path.exists()
        matches = sorted(map(Path, glob.glob(str(path), recursive=True))) if is_pattern else [path]  # noqa: PTH207
        files = [file for match in matches for file in (_files_in(match) if match.is_dir() else [match])]
        if not files:
            report(errors, path, "no file matches" if is_pattern else "the folder holds no file")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def report(errors: list[str], path: Path, cause: Exception | str, *, quiet: bool = False) -> None:
    errors.append(f"{path}: {getattr(cause, 'strerror', None) or cause}")
    if not quiet:
        log.error("%s", errors[-1], extra={"unlimited": True})


def _files_in(folder: Path) -> list[Path]:
    visible = (path for path in folder.rglob("*") if not any(p.startswith(".") for p in path.relative_to(folder).parts))
    return sorted(path for path in visible if path.is_file())
