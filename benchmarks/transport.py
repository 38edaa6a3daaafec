"""ZeroMQ alone between two processes: the floor under the daemon's figures."""

import gc
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

import msgpack
import numpy as np
import zmq

from benchmarks.daemon import addresses
from pipeline.settings.load import load_settings
from pipeline.transport.sockets import KERNEL_BUFFER_BYTES
from pulsewise.allocator import reuse_large_buffers

_SPAWN = multiprocessing.get_context("spawn")


def _send(endpoint: str, size: int, count: int) -> None:
    payload = np.ones(size, np.uint8).data
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.bind(endpoint)
        socket.recv()
        for _ in range(count):
            socket.send(payload, copy=False)
        socket.recv()  # the subscriber leaves when it has all


def bare_rate(scheme: str, samples_per_message: int, count: int) -> float:
    """Million gate-samples/s received, when they are sent as fast as they are taken."""
    with addresses(scheme) as (_, values), zmq.Context() as context, context.socket(zmq.SUB) as socket:
        endpoint = load_settings(assignments=values).transport.pulses
        sender = _SPAWN.Process(target=_send, args=(endpoint, 16 * samples_per_message, count))
        sender.start()
        socket.rcvhwm, socket.rcvtimeo = 16, 60_000
        socket.subscribe(b"")
        socket.connect(endpoint)
        received_s = []
        for _number in range(count):
            socket.recv(copy=False)
            received_s.append(time.monotonic())
    sender.join()
    return count * samples_per_message / (received_s[-1] - received_s[0]) / 1e6


def _listen(endpoint: str, kind: str, parent: Connection) -> None:
    reuse_large_buffers()
    gc.disable()
    delays_s = []
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvbuf = 200, KERNEL_BUFFER_BYTES
        socket.subscribe(b"")
        socket.connect(endpoint)
        parent.send("ready")
        while True:
            try:
                frames = socket.recv_multipart(copy=False)
            except zmq.Again:
                if parent.poll():
                    break
                continue
            now_ns = time.time_ns()
            header = msgpack.unpackb(frames[1].bytes)
            if header["kind"] == kind:
                delays_s.append((now_ns - header["published_ns"]) * 1e-9)
    parent.send(delays_s)


@contextmanager
def delays(endpoint: str, kind: str) -> Iterator[list[float]]:
    """A bare subscriber in a process of its own. Afterwards the list has the age in seconds of each message of a kind.

    A block's age counts from its own publication, and a ray's from that of its last pulse.
    """
    ours, theirs = _SPAWN.Pipe()
    listener = _SPAWN.Process(target=_listen, args=(endpoint, kind, theirs), daemon=True)
    listener.start()
    theirs.close()
    ours.recv()
    delays_s: list[float] = []
    try:
        yield delays_s
    finally:
        ours.send("stop")
        delays_s += ours.recv()
        listener.join()
