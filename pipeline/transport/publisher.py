"""Publishing, live or lossless."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import zmq

from pipeline.errors import PulsewiseError
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End, Message
from pipeline.settings.schema import Transport
from pipeline.transport import ipc
from pipeline.transport.allowance import BLOCK_BYTES, SMALL_BLOCK_BYTES, LargeBlocks, queue_length
from pipeline.transport.security import secure_publisher
from pipeline.transport.sockets import DONE, KERNEL_BUFFER_BYTES, NAME, Socket, native
from pipeline.transport.wire import Encoder

log = logging.getLogger(__name__)
_LARGEST_INCOMING_BYTES = 4096  # subscriptions and the handshake are all that comes in
_COPY_BELOW_BYTES = 2**19  # lending a buffer wakes a thread, which costs more than copying a ray
_POLL_MS = 50  # how soon a wait notices a new subscriber, or a request to stop
_ROOM_POLL_MS = 2  # how soon a lossless stream notices that large blocks have left
_ANNOUNCE_AFTER_S = 1  # a shorter wait for a subscriber is a normal start, and not worth a log line
_PARTING_S = 1.5  # how long a live publisher goes on offering the end of the stream
_OFFER_AGAIN_MS = 4 * _POLL_MS  # time for a subscriber to confirm each offer
_LIVE_LINGER_MS = 100  # closing waits this long for unsent messages; a live feed must not hang on them
_CONFIRMED_LINGER_MS = 500  # the same where every named subscriber confirms the end
_LINGER_FOR_EVER = -1  # ZeroMQ's value for no limit
_SUBSCRIBER_CHANGE = {b"\x01": 1, b"\x00": -1}  # by an XPUB event's first byte: subscribed, unsubscribed


class Publisher(Socket):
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
        self._wanted = subscribers
        self._wanted_names = {name.encode() for name in names}
        self._waiting = waiting
        queue_bytes = settings.queue_mb * 2**20
        self._large_blocks = LargeBlocks(queue_bytes)
        self._socket.sndhwm = queue_length(topic, queue_bytes)  # never to be changed once it is bound
        self._direct_file: Path | None = None
        self._subscribers = 0
        self._confirmed = 0  # subscribers that have the end of the stream
        self._number = 0  # of the next message
        self._names: Counter[bytes] = Counter()
        self._lossless = False
        self._read_s = 0.0
        self._socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        self._socket.maxmsgsize = _LARGEST_INCOMING_BYTES
        self._socket.sndbuf = KERNEL_BUFFER_BYTES
        self._socket.copy_threshold = _COPY_BELOW_BYTES
        self._socket.sndtimeo = _POLL_MS
        self._last_sequence: int | None = None
        try:
            if self._keys:
                self._authenticator = secure_publisher(self._socket, self._keys)
            self._bind(topic)
        except PulsewiseError:
            self.close()
            raise

    def send(self, message: Message, *, lossless: bool = False) -> None:
        """Large arrays are sent without a copy, so they must not be changed afterwards."""
        large = False
        if isinstance(message, PulseBlock) and message.iq.nbytes > SMALL_BLOCK_BYTES:
            large = True
            most_bytes = self._room_for_block(lossless)
            if message.iq.nbytes > most_bytes and len(message) > 1:
                step = max(1, most_bytes // message.iq[0].nbytes)
                for start in range(0, len(message), step):
                    self.send(message[start : start + step], lossless=lossless)
                return
        if time.monotonic() - self._read_s > _POLL_MS / 1000:
            self._read_subscriptions(0)
        if lossless != self._lossless:
            self._lossless = lossless
            self._socket.setsockopt(zmq.XPUB_NODROP, int(lossless))
        if lossless:
            self.wait_for_subscribers()
        published_ns = time.time_ns() if isinstance(message, PulseBlock | End) else message.published_ns
        topic, *middle, last = self._encode(message, lossless=lossless, published_ns=published_ns, number=self._number)
        self._confirmed = 0
        while True:
            try:
                self._socket.send(topic, zmq.SNDMORE)
                break
            except zmq.Again:
                self._waiting()
                self.wait_for_subscribers()
        for frame in middle:
            self._socket.send(frame, zmq.SNDMORE, copy=False)
        self._socket.send(self._large_blocks.lend(last) if large else last, copy=False)
        self._number += 1
        if isinstance(message, PulseBlock):
            self._last_sequence = message.pulses["sequence"].item(-1)

    def wait_for_subscribers(self, *, announce: bool = False) -> None:
        self._read_subscriptions(0)
        started_s = time.monotonic()
        while self._subscribers < self._wanted or not all(self._names[name] for name in self._wanted_names):
            if announce and time.monotonic() - started_s > _ANNOUNCE_AFTER_S:
                announce = False
                log.info("waiting for a subscriber at %s, such as `pulsewise run`", self.endpoint)
            self._waiting()
            self._read_subscriptions(_POLL_MS)

    def wait_for_confirmation(self) -> None:
        """After the end of the stream is sent: wait until every named subscriber has all of it."""
        self._socket.linger = _CONFIRMED_LINGER_MS
        while self._confirmed < self._names.total():
            self._waiting()
            self._read_subscriptions(_POLL_MS)

    def finish(self, *, lossless: bool = False) -> None:
        """End the stream; if lossless, so that closing loses nothing."""
        end = End("stream", self._last_sequence)
        if lossless:
            self.send(end, lossless=True)
            self.wait_for_confirmation()
            if self._subscribers > self._names.total():
                # The others confirm nothing, so leave only when their queues are empty.
                self._socket.linger = _LINGER_FOR_EVER
            return
        # A full queue would shed the end too, so it is offered again for a while.
        self._read_subscriptions(0)
        self._socket.linger = _LIVE_LINGER_MS
        deadline_s = time.monotonic() + _PARTING_S
        self.send(end)
        while self._confirmed < self._names.total() and time.monotonic() < deadline_s:
            self._read_subscriptions(_OFFER_AGAIN_MS)
            if not self._confirmed:
                self.send(end)

    def close(self) -> None:
        if self._direct_file:
            with suppress(OSError):
                self._direct_file.unlink()
            self._direct_file = None
        super().close()

    def _bind(self, topic: str) -> None:
        try:
            if path := ipc.path_of(self.endpoint):
                if ipc.is_served(path):  # ZeroMQ would silently take the path away
                    raise OSError(zmq.EADDRINUSE, "in use")
                self._bind_direct(path, topic)
            self._socket.bind(native(self.endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")))
        except (zmq.ZMQError, OSError) as error:
            cause = zmq.strerror(error.errno or 0)
            raise PulsewiseError(f"cannot publish at {self.endpoint}: {cause}; set transport.{topic}") from None

    def _bind_direct(self, path: str, topic: str) -> None:
        """If this fails, subscribers come through their relay."""
        if direct := ipc.direct_path(path):
            with suppress(PulsewiseError, zmq.ZMQError):
                ipc.check_path(direct, topic, binding=True)
                self._socket.bind(native(ipc.SCHEME + direct))
                self._direct_file = Path(direct).absolute()

    def _room_for_block(self, lossless: bool) -> int:
        """In bytes. When large blocks have used their share, a lossless stream waits, and a live one is cut small."""
        while lossless and not self._large_blocks.have_room():
            self._waiting()
            self._read_subscriptions(_ROOM_POLL_MS)
        return BLOCK_BYTES if lossless or self._large_blocks.have_room() else SMALL_BLOCK_BYTES

    def _read_subscriptions(self, timeout_ms: int) -> None:
        self._read_s = time.monotonic()
        if timeout_ms:
            self._socket.poll(timeout_ms)
        while self._socket.getsockopt(zmq.EVENTS) & int(zmq.POLLIN):  # type: ignore[operator]
            event = self._socket.recv()
            change = _SUBSCRIBER_CHANGE.get(event[:1], 0)
            prefix = event[1:]
            if self._topic.startswith(prefix):
                self._subscribers = max(0, self._subscribers + change)
            elif prefix.startswith(NAME):
                self._names[prefix.removeprefix(NAME)] += change
                self._names = +self._names  # drops the names that nobody holds
            elif prefix == DONE and change > 0:
                self._confirmed += 1
