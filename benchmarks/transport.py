"""ZeroMQ alone between two processes: the floor under the daemon's figures."""

import multiprocessing
import struct
import time

import numpy as np
import zmq

from benchmarks.daemon import addresses
from pipeline.settings.load import load_settings


def _send(endpoint: str, size: int, count: int, per_second: float) -> None:
    payload = np.ones(size, np.uint8).data
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.bind(endpoint)
        socket.recv()
        started_s = time.monotonic()
        for number in range(count):
            if (early_s := started_s + number / per_second - time.monotonic()) > 0:
                time.sleep(early_s)
            socket.send_multipart([struct.pack("d", time.time()), payload], copy=False)
        socket.recv()  # the subscriber leaves when it has all


def bare(scheme: str, samples_per_message: int, rate: float, count: int) -> tuple[float, float]:
    """Million gate-samples/s received, and the p99 of the delay in seconds, when sent at `rate`."""
    with addresses(scheme) as (_, values), zmq.Context() as context, context.socket(zmq.SUB) as socket:
        endpoint = load_settings(assignments=values).transport.pulses
        arguments = (endpoint, 16 * samples_per_message, count, rate * 1e6 / samples_per_message)
        sender = multiprocessing.get_context("spawn").Process(target=_send, args=arguments)
        sender.start()
        socket.rcvhwm, socket.rcvtimeo = 16, 60_000
        socket.subscribe(b"")
        socket.connect(endpoint)
        times_s = np.array(
            [(*struct.unpack("d", socket.recv_multipart(copy=False)[0].bytes), time.time()) for _ in range(count)]
        )
    sender.join()
    sent_s, received_s = times_s.T
    return count * samples_per_message / np.ptp(received_s) / 1e6, float(np.percentile(received_s - sent_s, 99))
