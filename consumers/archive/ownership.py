"""Telling a recording that is being written from one that a killed recorder left, with or without file locks."""

import fcntl
import os
import re
import socket
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from consumers.archive.storage import PARTIAL_SUFFIX

_HOST = f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"
_OWNER = re.compile(rf"(?:\.(?P<host>[0-9a-f]{{8}}))?\.(?P<pid>\d{{1,9}}){re.escape(PARTIAL_SUFFIX)}$")
_UNTOUCHED_S = 3600.0  # another host's processes cannot be seen, so its file must have rested for this long


def own_path(path: Path) -> Path:
    """A hidden name that states its writer. Unlike other partial files, this one is worth keeping after a crash."""
    return path.with_name(f".{path.name}.{_HOST}.{os.getpid()}{PARTIAL_SUFFIX}")


def hold(file: BinaryIO) -> None:
    with suppress(OSError):  # a file system without locks; the name then has to do
        fcntl.flock(file, fcntl.LOCK_EX)


def is_abandoned(partial: Path, file: BinaryIO) -> bool:
    """If so, and locks work, the open `file` is now held."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        owner = _OWNER.search(partial.name)
        if owner and owner["host"] in (_HOST, None):
            return not _is_another_process(int(owner["pid"]))
        return time.time() - partial.stat().st_mtime > _UNTOUCHED_S
    return True


def _is_another_process(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # sends nothing
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return pid != os.getpid()  # a container that starts again gives out the same number
