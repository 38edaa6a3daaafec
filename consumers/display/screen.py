"""The latest rays and sweeps, kept for browsers to fetch at their own pace. No browser can hold anything up."""

import os
import secrets
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from consumers.display.history import History
from pipeline.model.rays import RAY, RAY_COLUMNS, End, Ray, Revision, Sweep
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
    def __init__(self, transport: Transport, history_mb: float) -> None:
        self.epoch = secrets.token_hex(4)  # tells a browser that the numbering has started over
        self.pulses = 0
        self.history = History(history_mb)
        self.latest: Shown | None = None
        self.is_open = False  # the sweep of the latest ray is not in the history yet
        self._rays_of_sweep = deque[int](maxlen=3)  # of this sweep and the two before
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

    def status(self) -> dict[str, Any]:
        now_s, shown = time.monotonic(), self.shown()
        recent = [s.latency_s for s in shown if now_s - s.heard_s < LATENCY_WINDOW_S and s.ray.published_ns]
        median_s, p99_s = np.percentile(recent, [50, 99]).tolist() if recent else (None, None)
        age_s = now_s - shown[-1].heard_s if shown else None
        status = {"now_s": now_s, "age_s": age_s, "p50_s": median_s, "p99_s": p99_s, "shown_pulses": self.pulses}
        sweeps = self.history.sweeps()
        history = {"sweeps": len(sweeps), "mb": sum(s.size for s in sweeps) / 1e6, "most_mb": self.history.most_mb}
        return status | {"history": history} | (_receiver(shown[-1].ray) if shown else {})

    def _listen(self) -> None:
        with self._subscriber:
            while not self._closing.is_set():
                received = self._subscriber.receive(0.1)
                message = received.message if received else None
                if isinstance(message, Ray):
                    self._add_ray(message)
                elif isinstance(message, Sweep):
                    self._add_final(message)
                elif isinstance(message, End) and message.of != "volume":  # that can come after the next rays
                    self._close_sweep(message.revision)

    def _add_ray(self, ray: Ray) -> None:
        if not (self.is_open and self.latest and ray.sweep.start_ns == self.latest.ray.sweep.start_ns):
            self._close_sweep(None)
            self._rays_of_sweep.append(0)
        self._rays_of_sweep[-1] += 1
        self.pulses += ray.pulses
        stride = _stride(len(ray.flags), MAX_GATES)
        thinned = replace(ray, values=ray.values[:, ::stride].copy(), flags=ray.flags[::stride].copy())
        latency_s = max(0, time.time_ns() - ray.published_ns) * 1e-9
        self.latest = Shown(self.latest.number + 1 if self.latest else 1, thinned, stride, time.monotonic(), latency_s)
        self._shown.append(self.latest)
        self.is_open = True
        while len(self._shown) > max(360, *self._rays_of_sweep) + SPARE_RAYS:
            self._shown.popleft()

    def _close_sweep(self, revision: Revision | None) -> None:
        """Its first results stand in until the final ones come."""
        if not (self.is_open and self.latest):
            return
        last = self.latest.ray
        recent = [shown.ray for shown in self.shown()[-self._rays_of_sweep[-1] :]]
        rays = [ray for ray in recent if ray.names == last.names and ray.values.shape == last.values.shape]
        records = np.array([tuple(getattr(ray, column) for column in RAY_COLUMNS) for ray in rays], RAY)
        fields = {name: np.array([ray.values[row] for ray in rays]) for row, name in enumerate(last.names)}
        info = revision.applied_to(last.sweep) if revision else last.sweep
        sweep = Sweep(info, records, fields, np.array([ray.flags for ray in rays]))
        self.history.add(sweep, self.latest.stride, is_final=False)
        self.is_open = False

    def _add_final(self, sweep: Sweep) -> None:
        if self.latest and sweep.info.start_ns == self.latest.ray.sweep.start_ns:
            self._close_sweep(None)  # a final result can overtake the end of its sweep
        rays, gates = sweep.flags.shape
        rows, stride = slice(None, None, _stride(rays, MAX_RAYS)), _stride(gates, MAX_GATES)
        fields = {name: values[rows, ::stride] for name, values in sweep.fields.items()}
        flags = sweep.flags[rows, ::stride].copy()
        self.history.add(replace(sweep, rays=sweep.rays[rows], fields=fields, flags=flags), stride, is_final=True)


def _stride(count: int, most: int) -> int:
    return -(-count // most)


def _receiver(ray: Ray) -> dict[str, Any]:
    levels_dbm = {"H": ray.noise_h_dbm, "V": ray.noise_v_dbm}
    noise_dbm = {channel: level_dbm for channel, level_dbm in levels_dbm.items() if np.isfinite(level_dbm)}
    return {"radar": ray.sweep.radar.model_dump(), "noise_dbm": noise_dbm}
