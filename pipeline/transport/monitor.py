"""What becomes of a subscriber's connections."""

import logging
import struct
import threading
import time
from contextlib import suppress
from typing import Literal

import zmq

log = logging.getLogger(__name__)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_REDIAL_AFTER_S = 0.2  # twice ZeroMQ's own interval: if it has not dialled again by then, it never will
_READ_EVERY_S = 1.0
_EVENTS_AT = "inproc://events"  # each subscriber has a context of its own
_EVENT = struct.Struct("=H")  # leads the first frame


class Monitor:
    """Notices the connections that ZeroMQ has given up, as it does after an oversized frame or a refused key.

    ZeroMQ reports each attempt to dial, and stops all its work while its queue of reports is full. So that queue has no
    limit, and a thread empties it whether or not anybody receives.
    """

    def __init__(self, socket: zmq.Socket, endpoint: str) -> None:
        self._endpoint = endpoint
        self._dropped_s: dict[bytes, float] = {}  # by address
        self._refused = False
        socket.monitor(_EVENTS_AT, zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _REFUSALS)
        self._events = socket.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0
        self._events.connect(_EVENTS_AT)
        self._lock = threading.Lock()  # for the socket of events, and what is noted from it
        self._stopped = threading.Event()
        threading.Thread(target=self._keep_reading, name="socket monitor", daemon=True).start()

    def given_up(self) -> Literal["handshake", "size"] | None:
        """The cause, if a connection has been given up since the last call."""
        with self._lock:
            now_s = time.monotonic()
            self._read()
            if not any(now_s - dropped_s > _REDIAL_AFTER_S for dropped_s in self._dropped_s.values()):
                return None
            self._dropped_s.clear()
            refused, self._refused = self._refused, False
            return "handshake" if refused else "size"

    def stop(self) -> None:
        """Only once the socket reports no more: a report that has nowhere to go would block ZeroMQ."""
        self._stopped.set()

    def _keep_reading(self) -> None:
        while not self._stopped.wait(_READ_EVERY_S):
            with self._lock, suppress(zmq.ContextTerminated):
                self._read()
        self._events.close(0)

    def _read(self) -> None:
        while self._events.poll(0):
            report, address = self._events.recv_multipart()
            (event,) = _EVENT.unpack_from(report)
            if event == zmq.EVENT_CONNECT_RETRIED:
                self._dropped_s.pop(address, None)
            elif event == zmq.EVENT_DISCONNECTED:
                self._dropped_s[address] = time.monotonic()
            else:
                self._refused = True
                log.warning("the handshake with %s failed; both ends need the same transport.keys", self._endpoint)
