"""Publishing and subscribing, live or lossless (docs/wire.md).

Our own subscribers give their name as a further subscription. By it a lossless publisher knows whom it waits for,
and who will confirm the end of the stream: closing before that could discard what is still on its way.
"""

import logging
import socket
import time
from collections import Counter
from collections.abc import Callable, Collection
from types import TracebackType
from typing import Self

import zmq

from pipeline.errors import PulsewiseError
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End, Message
from pipeline.model.stage import Counts
from pipeline.settings.schema import Transport
from pipeline.transport.wire import MAX_FRAME_BYTES, Decoder, Encoder, Received, RejectedError

log = logging.getLogger(__name__)

_NAME, _DONE = b"name:", b"done"
BLOCK_BYTES = 2**20  # larger blocks of pulses are cut
RAY_BYTES = 2**18  # allowed for in a queue, per ray
_POLL_MS = 50
_RECEIVE_QUEUE = 16  # messages; the backlog stays with the publisher, which knows their size
_KERNEL_BUFFER_BYTES = 4 * 2**20


class StoppedError(Exception):
    """A wait was given up because the process is asked to stop."""


class _Socket:
    def __init__(self, kind: int, topic: str, settings: Transport) -> None:
        self.endpoint: str = getattr(settings, topic)
        self._topic = topic.encode()
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.linger = 0
        self._socket.ipv6 = "[" in self.endpoint
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle, self._socket.tcp_keepalive_intvl = 1, 10, 5

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()


class Publisher(_Socket):
    """Binds. A lossless message waits for `subscribers` subscribers and for all those in `names`.

    `waiting` is called at intervals during any wait, and may raise to end it.
    """

    def __init__(
        self,
        topic: str,
        settings: Transport,
        *,
        subscribers: int = 1,
        names: Collection[str] = (),
        waiting: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(zmq.XPUB, topic, settings)
        self._encode = Encoder(topic)
        self._wanted, self._wanted_names = subscribers, {name.encode() for name in names}
        self._waiting = waiting
        # ZeroMQ counts messages, and a count cannot safely shrink on a live socket. So the size is what is held.
        self._socket.sndhwm = max(2, int(settings.queue_mb * 2**20 / (BLOCK_BYTES if topic == "pulses" else RAY_BYTES)))
        self._subscribers = self._confirmed = self._number = 0
        self._names: Counter[bytes] = Counter()
        self._lossless = False
        self._socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        self._socket.maxmsgsize = 4096  # subscriptions and the handshake are all that comes in
        self._socket.sndbuf = _KERNEL_BUFFER_BYTES
        self._socket.sndtimeo = _POLL_MS
        try:
            _refuse_if_served(self.endpoint)
            self._socket.bind(self.endpoint.replace("//localhost:", "//127.0.0.1:"))
        except (zmq.ZMQError, OSError) as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise PulsewiseError(f"cannot publish at {self.endpoint}: {cause}; set transport.{topic}") from None

    def send(self, message: Message, *, lossless: bool = False) -> None:
        """Arrays are sent without a copy, so they must not be changed afterwards."""
        if isinstance(message, PulseBlock) and message.iq.nbytes > BLOCK_BYTES and len(message) > 1:
            step = max(1, BLOCK_BYTES // message.iq[0].nbytes)
            for start in range(0, len(message), step):
                self.send(message[start : start + step], lossless=lossless)
            return
        self._read_subscriptions(0)
        if lossless != self._lossless:
            self._lossless = lossless
            self._socket.setsockopt(zmq.XPUB_NODROP, int(lossless))
        if lossless:
            self.wait_for_subscribers()
        published_ns = time.time_ns() if isinstance(message, PulseBlock | End) else message.published_ns
        frames = self._encode(message, lossless=lossless, published_ns=published_ns, number=self._number)
        self._confirmed = 0
        while True:
            try:
                self._socket.send(frames[0], zmq.SNDMORE)
                break
            except zmq.Again:
                self._waiting()
                self.wait_for_subscribers()
        for frame in frames[1:-1]:
            self._socket.send(frame, zmq.SNDMORE, copy=False)
        self._socket.send(frames[-1], copy=False)
        self._number += 1

    def wait_for_subscribers(self, *, announce: bool = False) -> None:
        self._read_subscriptions(0)
        started_s = time.monotonic()
        while self._subscribers < self._wanted or not all(self._names[name] for name in self._wanted_names):
            if announce and time.monotonic() - started_s > 1:
                announce = False
                log.info("waiting for a subscriber at %s, such as `pulsewise run`", self.endpoint)
            self._waiting()
            self._read_subscriptions(_POLL_MS)

    def wait_for_confirmation(self) -> None:
        """After the end of the stream is sent: wait until every named subscriber has all of it."""
        self._socket.linger = 500
        while self._confirmed < self._names.total():
            self._waiting()
            self._read_subscriptions(_POLL_MS)

    def finish(self, *, lossless: bool = False) -> None:
        """End the stream; if lossless, so that closing loses nothing."""
        self.send(End("stream"), lossless=lossless)
        self._socket.linger = 500
        if lossless:
            self.wait_for_confirmation()
            if self._subscribers > self._names.total():
                self._socket.linger = -1  # the others confirm nothing, so leave only when their queues are empty

    def _read_subscriptions(self, timeout_ms: int) -> None:
        if timeout_ms:
            self._socket.poll(timeout_ms)
        while self._socket.getsockopt(zmq.EVENTS) & int(zmq.POLLIN):  # type: ignore[operator]
            event = self._socket.recv()
            change, prefix = {b"\x01": 1, b"\x00": -1}.get(event[:1], 0), event[1:]
            if self._topic.startswith(prefix):
                self._subscribers = max(0, self._subscribers + change)
            elif prefix.startswith(_NAME):
                self._names[prefix.removeprefix(_NAME)] += change
                self._names = +self._names
            elif prefix == _DONE and change > 0:
                self._confirmed += 1


class Subscriber(_Socket):
    """Connects, and goes on trying for as long as nobody publishes."""

    def __init__(self, topic: str, settings: Transport, *, name: str, counts: Counts | None = None) -> None:
        super().__init__(zmq.SUB, topic, settings)
        self.counts: Counts = Counter() if counts is None else counts
        self._decode = Decoder()
        self._next_number: int | None = None
        self._socket.rcvhwm = _RECEIVE_QUEUE
        self._socket.rcvbuf = _KERNEL_BUFFER_BYTES
        self._socket.maxmsgsize = MAX_FRAME_BYTES
        self._socket.subscribe(self._topic)
        self._socket.subscribe(_NAME + name.encode())
        try:
            self._socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise PulsewiseError(f"cannot subscribe to {self.endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def receive(self, timeout_s: float) -> Received | None:
        """The next message; None after the time-out, or in place of a message that is rejected."""
        self._socket.rcvtimeo = round(timeout_s * 1000)
        try:
            frames = [self._socket.recv(copy=False)]
        except zmq.Again:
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
            self._socket.subscribe(_DONE)
            self._socket.unsubscribe(_DONE)
        return received


def _refuse_if_served(endpoint: str) -> None:
    """ZeroMQ would silently take an ipc path away from a publisher that is still running."""
    if endpoint.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(endpoint.removeprefix("ipc://")) == 0:
                raise OSError(zmq.EADDRINUSE, "in use")
