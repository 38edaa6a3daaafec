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
from pipeline.transport import ipc
from pipeline.transport.security import warn_if_exposed

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

NAME = b"name:"  # leads the subscription that gives a subscriber's name
DONE = b"done"  # the subscription that confirms the end of the stream
KERNEL_BUFFER_BYTES = 4 * 2**20  # the operating system's buffer for a socket: room for a few of the largest blocks
_KEEPALIVE_IDLE_S = 10  # a connection this silent is probed, so that a host that vanished is noticed
_KEEPALIVE_INTERVAL_S = 5  # between those probes


class StoppedError(Exception):
    """A wait was given up because the process is asked to stop."""


def native(endpoint: str) -> Any:
    """As the file system's bytes, so that an ipc:// path need not be UTF-8. pyzmq takes them, despite its types."""
    return os.fsencode(endpoint)


class Socket:
    def __init__(self, kind: int, topic: str, settings: Transport) -> None:
        self.endpoint: str = getattr(settings, topic)
        if path := ipc.path_of(self.endpoint):
            ipc.check_path(path, topic, binding=kind == zmq.XPUB)
        self._topic = topic.encode()
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._authenticator: ThreadAuthenticator | None = None
        self._keys = Path(settings.keys) if settings.keys and self.endpoint.startswith("tcp://") else None
        warn_if_exposed(self.endpoint, settings.keys)
        self._socket.linger = 0
        self._socket.ipv6 = "[" in self.endpoint
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = _KEEPALIVE_IDLE_S
        self._socket.tcp_keepalive_intvl = _KEEPALIVE_INTERVAL_S

    def close(self) -> None:
        self._socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
