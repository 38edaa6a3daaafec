"""Subscribing."""

import logging
import time
from collections import Counter
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from pipeline.errors import PulsewiseError
from pipeline.model.rays import End
from pipeline.model.stage import Counts
from pipeline.settings.schema import Transport
from pipeline.transport.security import secure_subscriber
from pipeline.transport.sockets import DONE, KERNEL_BUFFER_BYTES, NAME, Socket, native
from pipeline.transport.wire import MAX_FRAME_BYTES, Decoder, Received, RejectedError

log = logging.getLogger(__name__)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_RECEIVE_QUEUE = 16  # messages; the backlog stays with the publisher, which knows their size
_REDIAL_AFTER_S = 0.2  # twice ZeroMQ's own interval: if it has not dialled again by then, it never will


class Subscriber(Socket):
    """Connects, and goes on trying for as long as nobody publishes."""

    def __init__(self, topic: str, settings: Transport, *, name: str, counts: Counts | None = None) -> None:
        super().__init__(zmq.SUB, topic, settings)
        self.counts: Counts = Counter() if counts is None else counts
        self._decode = Decoder()
        self._next_number: int | None = None
        self._socket.rcvhwm = _RECEIVE_QUEUE
        self._socket.rcvbuf = KERNEL_BUFFER_BYTES
        self._socket.maxmsgsize = MAX_FRAME_BYTES
        self._socket.subscribe(self._topic)
        self._socket.subscribe(NAME + name.encode())
        self._address = native(self.endpoint.replace("//*:", "//127.0.0.1:"))
        self._events = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _REFUSALS)
        self._dropped_s: float | None = None
        self._timeout_s: float | None = None
        self._refused = False
        if self._keys:
            secure_subscriber(self._socket, self._keys)
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            self.close()
            raise PulsewiseError(f"cannot subscribe to {self.endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def receive(self, timeout_s: float) -> Received | None:
        """The next message; None after the time-out, or in place of a message that is rejected."""
        if timeout_s != self._timeout_s:
            self._timeout_s = timeout_s
            self._socket.rcvtimeo = round(timeout_s * 1000)
        try:
            frames = [self._socket.recv(copy=False)]
        except zmq.Again:
            self._mend_connection()
            return None
        while frames[-1].more:
            frames.append(self._socket.recv(copy=False))
        if frames[0].bytes != self._topic:
            return None
        try:
            received = self._decode(frames)
        except RejectedError as error:
            self.counts["messages_rejected", error.reason] += 1
            log.warning("rejected a message from %s: %s", self.endpoint, error)
            return None
        number = received.envelope.number
        if number is not None and self._next_number is not None and number > self._next_number:
            self.counts["messages_lost",] += number - self._next_number
        self._next_number = None if number is None else number + 1
        if isinstance(received.message, End) and received.message.of == "stream":
            self._socket.subscribe(DONE)
            self._socket.unsubscribe(DONE)
        return received

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)
        super().close()

    def _mend_connection(self) -> None:
        """After an oversized frame or a refused key, ZeroMQ hangs up and, unlike after other faults, never redials."""
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_CONNECT_RETRIED:
                self._dropped_s = None
            elif event == zmq.EVENT_DISCONNECTED:
                self._dropped_s = time.monotonic()
            else:
                self._refused = True
                log.warning("the handshake with %s failed; both ends need the same transport.keys", self.endpoint)
        if self._dropped_s and time.monotonic() - self._dropped_s > _REDIAL_AFTER_S:
            if not self._refused:
                self.counts["messages_rejected", "size"] += 1
                log.warning("rejected a message from %s: a frame is over the size limit", self.endpoint)
            self._dropped_s = None
            self._refused = False
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address)
            self._socket.connect(self._address)
