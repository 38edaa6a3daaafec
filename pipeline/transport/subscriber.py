"""Subscribing."""

import logging
import weakref
from collections import Counter
from contextlib import suppress

import zmq

from pipeline.errors import PulsewiseError
from pipeline.model.rays import End
from pipeline.model.stage import Counts
from pipeline.settings.schema import Transport
from pipeline.transport import ipc, relay
from pipeline.transport.monitor import Monitor
from pipeline.transport.security import secure_subscriber
from pipeline.transport.sockets import DONE, KERNEL_BUFFER_BYTES, NAME, Socket, native
from pipeline.transport.wire import MAX_FRAME_BYTES, Decoder, Received, RejectedError

log = logging.getLogger(__name__)
_RECEIVE_QUEUE = 16  # messages; the backlog stays with the publisher, which knows their size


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
        self._monitor = Monitor(self._socket, self.endpoint)
        self._timeout_s: float | None = None
        self._relay: relay.Relay | None = None
        self._addresses = [self.endpoint.replace("tcp://*:", "tcp://127.0.0.1:")]
        if relay.AVAILABLE and (path := ipc.path_of(self.endpoint)):
            self._relay = relay.Relay(path)
            self._addresses = [self._relay.endpoint]
            if direct := ipc.direct_path(path):
                self._addresses.append(ipc.SCHEME + direct)
        self._stop_threads = weakref.finalize(self, _stop_threads, self._socket, self._monitor, self._relay)
        self._stop_threads.atexit = False  # another thread may still be receiving
        try:
            if self._keys:
                secure_subscriber(self._socket, self._keys)
            for address in self._addresses:
                self._socket.connect(native(address))
        except PulsewiseError:
            self.close()
            raise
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
        self._stop_threads()
        super().close()

    def _mend_connection(self) -> None:
        """After an oversized frame or a refused key, ZeroMQ hangs up and, unlike after other faults, never redials."""
        cause = self._monitor.given_up()
        if cause is None:
            return
        if cause == "size":
            self.counts["messages_rejected", "size"] += 1
            log.warning("rejected a message from %s: a frame is over the size limit", self.endpoint)
        for address in self._addresses:
            with suppress(zmq.ZMQError):
                self._socket.disconnect(native(address))
            self._socket.connect(native(address))


def _stop_threads(socket: zmq.Socket, monitor: Monitor, ipc_relay: relay.Relay | None) -> None:
    """On closing, or when a subscriber that was never closed is collected."""
    socket.disable_monitor()
    monitor.stop()
    if ipc_relay:
        ipc_relay.close()
