"""Where a command's picture goes, and in which format."""

import errno
from collections.abc import Callable
from pathlib import Path

from pipeline.errors import PulsewiseError, UsageError
from pipeline.settings.spelling import MAX_NAME_BYTES

_FORMATS = ("png", "jpg", "jpeg", "tif", "tiff", "webp", "pdf", "svg", "eps")


def picture_target(given: Path | None, default_name: str) -> Path:
    """Checked before the work, so that none is done for a picture that cannot be stored. A folder gets the default."""
    from consumers.archive.storage import partial_path

    target = given or Path(default_name)
    try:
        if target.is_dir():
            target /= default_name
        _format_of(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial_path(target).touch()
        partial_path(target).unlink()
    except FileExistsError as error:
        raise PulsewiseError(f"cannot write {target}: {error.filename} is not a directory") from None
    except OSError as error:
        cause = error.strerror
        if error.errno == errno.ENAMETOOLONG:
            added = len(partial_path(target).name) - len(target.name)
            cause = f"{cause}; the limit is {MAX_NAME_BYTES} bytes, of which {added} are needed while it is written"
        raise PulsewiseError(f"cannot write {target}: {cause}") from None
    return target


def store_picture(target: Path, draw: Callable[[Path, str], None]) -> Path:
    """`draw` gets a path and the format that the target's name asks for."""
    from consumers.archive.storage import store

    kind = _format_of(target)
    try:
        return store(target, lambda partial: draw(partial, kind))
    except OSError as error:
        raise PulsewiseError(f"cannot write {target}: {error.strerror}") from None


def is_picture(path: Path) -> bool:
    return path.suffix[1:].lower() in _FORMATS


def _format_of(target: Path) -> str:
    kind = target.suffix[1:].lower() or "png"
    if kind not in _FORMATS:
        raise UsageError(f"cannot draw a .{kind} file; use one of {', '.join(f'.{known}' for known in _FORMATS)}")
    return kind
