"""What publishers and subscribers share (docs/wire.md).

Our own subscribers give their name as a further subscription. By it a lossless publisher knows whom it waits for,
and who will confirm the end of the stream: closing before that could discard what is still on its way.
"""

import os
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import zmq

from pipeline.settings.schema import Transport
from pipeline.transport.security import warn_if_exposed

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

NAME, DONE = b"name:", b"done"
KERNEL_BUFFER_BYTES = 4 * 2**20


class StoppedError(Exception):
    """A wait was given up because the process is asked to stop."""


def native(endpoint: str) -> Any:
    """As the file system's bytes, so that an ipc:// path need not be UTF-8. pyzmq takes them, despite its types."""
    return os.fsencode(endpoint)


class Socket:
    def __init__(self, kind: int, topic: str, settings: Transport) -> None:
        self.endpoint: str = getattr(settings, topic)
        self._topic = topic.encode()
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._gate: ThreadAuthenticator | None = None
        self._keys = Path(settings.keys) if settings.keys and self.endpoint.startswith("tcp://") else None
        warn_if_exposed(self.endpoint, settings.keys)
        self._socket.linger = 0
        self._socket.ipv6 = "[" in self.endpoint
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle, self._socket.tcp_keepalive_intvl = 1, 10, 5

    def close(self) -> None:
        self._socket.close()
        if self._gate:
            self._gate.stop()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
