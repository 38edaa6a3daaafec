"""Reading another program's ipc:// socket to its very end.

If a publisher hangs up on ipc:// while the subscriber's queue is full, libzmq throws away what the kernel still holds
for that subscriber: the last messages of the stream. So the bytes pass through here. The relay takes them no faster
than ZeroMQ does, and passes the end on as a half-close, which ZeroMQ only sees when it has read all that came before.

Pulsewise's own publishers stay until the end is confirmed, so they are spared the extra copy. They also serve a second
socket, `ipc.direct_path`, which subscribers dial themselves; where that one answers, the relay stands aside.
"""

import os
import socket
import struct
import sys
import threading
import uuid
from contextlib import suppress
from pathlib import Path

from pipeline.transport import ipc
from pipeline.transport.sockets import KERNEL_BUFFER_BYTES

AVAILABLE = sys.platform == "linux"  # it needs sockets without files, and the credentials of their peers
_CHUNK_BYTES = 2**20
_DIAL_EVERY_S = 0.05
_CREDENTIALS = struct.Struct("3i")  # process, user, group


class Relay:
    """Dials `path` for as long as it is open, and offers each connection to this process at `endpoint`."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._name = f"@pulsewise-{uuid.uuid4().hex}"
        self.endpoint = ipc.SCHEME + self._name
        self._closed = threading.Event()
        self._own_publisher: tuple[int, int] | None = None  # the socket file that is known to be served directly
        threading.Thread(target=self._run, name="ipc relay", daemon=True).start()

    def close(self) -> None:
        """A connection that is under way ends when ZeroMQ closes its side."""
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            with suppress(OSError), socket.socket(socket.AF_UNIX) as door:
                # It listens only once there is a publisher, as ZeroMQ would take silence for a failed handshake.
                door.bind(ipc.system_address(self._name))
                with self._publisher() as publisher, self._subscriber(door) as subscriber:
                    door.close()
                    _carry(publisher, subscriber)
            self._closed.wait(_DIAL_EVERY_S)

    def _publisher(self) -> socket.socket:
        while not self._closed.is_set():
            publisher = socket.socket(socket.AF_UNIX)
            with suppress(OSError):
                if self._dial(publisher):
                    return publisher
            publisher.close()
            self._closed.wait(_DIAL_EVERY_S)
        raise ConnectionAbortedError

    def _dial(self, publisher: socket.socket) -> bool:
        """Whether another program has answered."""
        direct = ipc.direct_path(self._path)
        if direct:
            # Pulsewise binds the direct socket first, so it is there by the time that this file is.
            status = Path(self._path).stat()
            identity = (status.st_ino, status.st_mtime_ns)
            if identity == self._own_publisher:
                return False
        publisher.settimeout(_DIAL_EVERY_S)
        publisher.connect(ipc.system_address(self._path))
        publisher.settimeout(None)
        if direct and ipc.is_served(direct):
            self._own_publisher = identity
            return False
        return True

    def _subscriber(self, door: socket.socket) -> socket.socket:
        door.listen()
        door.settimeout(_DIAL_EVERY_S)
        while not self._closed.is_set():
            with suppress(TimeoutError):
                caller, _ = door.accept()
                credentials = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
                if _CREDENTIALS.unpack(credentials)[0] == os.getpid():  # no file's permissions keep others out
                    caller.settimeout(None)
                    caller.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, KERNEL_BUFFER_BYTES)
                    return caller
                caller.close()
        raise ConnectionAbortedError


def _carry(publisher: socket.socket, subscriber: socket.socket) -> None:
    """Both ways, until the subscriber hangs up."""
    messages = threading.Thread(target=_carry_messages, args=(publisher, subscriber), name="ipc relay", daemon=True)
    messages.start()
    with suppress(OSError):
        while subscriptions := subscriber.recv(4096):
            with suppress(OSError):  # the publisher has left, but its last messages may still be on their way
                publisher.sendall(subscriptions, socket.MSG_NOSIGNAL)
    with suppress(OSError):
        publisher.shutdown(socket.SHUT_RDWR)
    messages.join()


def _carry_messages(publisher: socket.socket, subscriber: socket.socket) -> None:
    chunk = memoryview(bytearray(_CHUNK_BYTES))
    with suppress(OSError):
        while size := publisher.recv_into(chunk):
            subscriber.sendall(chunk[:size], socket.MSG_NOSIGNAL)
    with suppress(OSError):
        subscriber.shutdown(socket.SHUT_WR)
