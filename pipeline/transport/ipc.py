"""The files behind ipc:// addresses."""

import errno
import os
import socket
import stat
from contextlib import suppress

import zmq

from pipeline.errors import UsageError

SCHEME = "ipc://"
LONGEST_PATH_BYTES = zmq.IPC_PATH_MAX_LEN  # the system's: 107 on Linux
_ABSTRACT = "@"  # leads the name of a Linux socket that has no file
_KINDS = {stat.S_IFREG: "a file", stat.S_IFDIR: "a folder", stat.S_IFLNK: "a symbolic link", stat.S_IFIFO: "a pipe"}


def path_of(endpoint: str) -> str | None:
    """None unless it is an ipc:// address."""
    return endpoint.removeprefix(SCHEME) if endpoint.startswith(SCHEME) else None


def direct_path(path: str) -> str | None:
    """A hidden second socket, at which only Pulsewise publishes; `relay.py` says why. None if there can be none."""
    folder, name = os.path.split(path)
    direct = os.path.join(folder, f".{name}.pw")  # noqa: PTH118  (a Path would drop the "./" of "./@name")
    return None if path.startswith(_ABSTRACT) or len(os.fsencode(direct)) > LONGEST_PATH_BYTES else direct


def check_path(path: str, topic: str, *, binding: bool) -> None:
    """Refuse a path that cannot be a socket. Binding deletes whatever is there, and does not follow links."""
    size = len(os.fsencode(path))
    if size > LONGEST_PATH_BYTES:
        raise UsageError(
            f"transport.{topic}: the path of {SCHEME}{path} has {size} bytes, and a socket's may have at most "
            f"{LONGEST_PATH_BYTES}; choose a shorter one"
        )
    if "\0" in path:
        raise UsageError(f"transport.{topic}: the path of {SCHEME}{path} holds a NUL character")
    with suppress(OSError):  # nothing is there, or binding will say what is wrong
        mode = os.stat(path, follow_symlinks=not binding).st_mode  # noqa: PTH116  (as ZeroMQ spells it)
        if not stat.S_ISSOCK(mode):
            kind = _KINDS.get(stat.S_IFMT(mode), "a device")
            raise UsageError(f"transport.{topic}: {path} is {kind}, not a socket; choose another {SCHEME} path")


def system_address(path: str) -> bytes:
    """As the `socket` module takes it."""
    return os.fsencode("\0" + path.removeprefix(_ABSTRACT) if path.startswith(_ABSTRACT) else path)


def is_served(path: str) -> bool:
    """Whether a running program holds the socket. It may be too busy to answer, or speak another protocol."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(system_address(path)) in (0, errno.EAGAIN, errno.EPROTOTYPE)
