"""Putting files in place: whole or not at all, and never over different data."""

import atexit
import filecmp
import itertools
import logging
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pipeline.errors import PulsewiseError
from pipeline.model.rays import utc

log = logging.getLogger(__name__)

PARTIAL_SUFFIX = ".partial"
_unfinished: set[Path] = set()  # this process's partial files


def safe_name(radar_name: str | None) -> str:
    """A radar's name as part of a file name."""
    return re.sub(r"[^\w-]+", "-", radar_name or "").encode()[:48].decode(errors="ignore").strip("-") or "radar"


def time_stamp(time_ns: int) -> str:
    return utc(time_ns).strftime("%Y%m%d_%H%M%S.%f")[:-3]


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PulsewiseError(f"cannot write to the folder {folder}: {error.strerror}; choose another --out") from None


def store(path: Path, write: Callable[[Path], None]) -> Path:
    """Have `write` fill a hidden file, then give it its name: `path`, or a numbered one if that holds other data."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        write(partial)
        return put_in_place(partial, path)
    finally:
        remove(partial)


def partial_path(path: Path) -> Path:
    """The hidden name under which to write. What is still there when the program exits or is stopped is removed."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    _unfinished.add(partial)
    return partial


@atexit.register
def _remove_unfinished() -> None:
    for partial in list(_unfinished):
        remove(partial)


def remove(partial: Path) -> None:
    with suppress(OSError):
        if partial.stat().st_nlink == 1:
            os.truncate(partial, 0)  # after a failed write HDF5 may hold the file open, and with it the space
        partial.unlink()
    _unfinished.discard(partial)


def put_in_place(partial: Path, path: Path) -> Path:
    with partial.open("rb") as file:
        os.fsync(file.fileno())
    target = path
    for number in itertools.count(2):
        if _claim(partial, target) or filecmp.cmp(partial, target, shallow=False):
            break
        target = path.with_name(f"{path.stem}_{number}{path.suffix}")
    if target != path:
        log.warning("%s holds different data and is kept; the new data are in %s", path, target.name)
    partial.unlink(missing_ok=True)
    _unfinished.discard(partial)
    return target


def _claim(partial: Path, target: Path) -> bool:
    try:
        os.link(partial, target)  # unlike a rename, this cannot replace a file
    except FileExistsError:
        return False
    except OSError:  # a file system without hard links
        if target.exists():
            return False
        partial.rename(target)
    return True
