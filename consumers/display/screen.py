"""The latest rays, kept for browsers to fetch at their own pace. No browser can hold anything up."""

import os
import secrets
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pipeline.model.rays import Ray
from pipeline.settings.schema import Transport
from pipeline.transport.subscriber import Subscriber

MAX_GATES = 1000  # of a ray on the screen; more are thinned
MAX_RAYS = 1080
SPARE_RAYS = 60  # kept beyond one sweep's worth, for a browser that lags
LATENCY_WINDOW_S = 5.0


class Shown(NamedTuple):
    number: int
    ray: Ray
    stride: int
    heard_s: float
    latency_s: float


class Screen:
    def __init__(self, transport: Transport) -> None:
        self.epoch = secrets.token_hex(4)  # tells a browser that the numbering has started over
        self.pulses = 0
        self._shown: deque[Shown] = deque(maxlen=MAX_RAYS)
        self._closing = threading.Event()
        # A picture can wait for the stages. ZeroMQ's own thread takes the priority of the one that makes the socket.
        self._thread = ThreadPoolExecutor(1, initializer=os.nice, initargs=(5,))
        self._subscriber = self._thread.submit(Subscriber, "quality", transport, name="display").result()

    def __enter__(self) -> Self:
        self._listening = self._thread.submit(self._listen)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.shutdown()
        self._listening.result()

    def shown(self) -> list[Shown]:
        return list(self._shown.copy())

    def status(self) -> dict[str, float | None]:
        now_s, shown = time.monotonic(), self.shown()
        recent = [s.latency_s for s in shown if now_s - s.heard_s < LATENCY_WINDOW_S and s.ray.published_ns]
        median_s, p99_s = np.percentile(recent, [50, 99]).tolist() if recent else (None, None)
        age_s = now_s - shown[-1].heard_s if shown else None
        return {"now_s": now_s, "age_s": age_s, "p50_s": median_s, "p99_s": p99_s, "shown_pulses": self.pulses}

    def _listen(self) -> None:
        number, rays_of_sweep = 0, deque[int](maxlen=3)  # of this sweep and the two before
        with self._subscriber:
            while not self._closing.is_set():
                received = self._subscriber.receive(0.1)
                if received and isinstance(ray := received.message, Ray):
                    stride = -(-len(ray.flags) // MAX_GATES)
                    thinned = replace(ray, values=ray.values[:, ::stride].copy(), flags=ray.flags[::stride].copy())
                    number, self.pulses = number + 1, self.pulses + ray.pulses
                    latency_s = max(0, time.time_ns() - ray.published_ns) * 1e-9
                    if not self._shown or ray.sweep.start_ns != self._shown[-1].ray.sweep.start_ns:
                        rays_of_sweep.append(0)
                    rays_of_sweep[-1] += 1
                    self._shown.append(Shown(number, thinned, stride, time.monotonic(), latency_s))
                    while len(self._shown) > max(360, *rays_of_sweep) + SPARE_RAYS:
                        self._shown.popleft()
