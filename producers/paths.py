"""What the user names, as a list of files."""

import glob
import logging
import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from pipeline.settings.spelling import home_path

log = logging.getLogger(__name__)

Name = str | PathLike[str]


def expand(names: Iterable[Name], errors: list[str]) -> list[Path]:
    """Files, folders (with their sub-folders, without hidden files) and globs; each file once."""
    found: dict[str, Path] = {}
    for name in names:
        path = home_path(name)
        is_pattern = glob.has_magic(str(path)) and not os.path.lexists(path)
        matches = _matches(path) if is_pattern else [path]
        files = [file for match in matches for file in (_files_in(match) if _is_folder(match) else [match])]
        if not files:
            report(errors, path, "no file matches" if is_pattern else "the folder holds no file")
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def report(errors: list[str], path: Path, cause: Exception | str, *, quiet: bool = False) -> None:
    errors.append(f"{path}: {getattr(cause, 'strerror', None) or cause}")
    if not quiet:
        log.error("%s", errors[-1], extra={"unlimited": True})


def _matches(pattern: Path) -> list[Path]:
    found = [Path()]
    for part in pattern.parts:
        found = [match for folder in found if _is_folder(folder) for match in _matches_in(folder, part)]
    return sorted(set(found))


def _matches_in(folder: Path, part: str) -> list[Path]:
    """A name that exists means itself. Brackets are a set of characters only if no name has them as they stand."""
    if os.path.lexists(folder / part):
        return [folder / part]
    for pattern in (part.replace("[", "[[]"), part):
        if names := glob.glob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
            break
    matches = [folder / name for name in names]
    return [folder, *matches] if part == "**" else matches


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112  (Path.is_dir raises where permission is lacking)


def _files_in(folder: Path) -> list[Path]:
    visible = (path for path in folder.rglob("*") if not any(p.startswith(".") for p in path.relative_to(folder).parts))
    return sorted(path for path in visible if path.is_file())
