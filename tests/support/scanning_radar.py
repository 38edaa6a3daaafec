"""An IWRF server that scans rain in real time and, like a radar, does not care whether anyone listens."""

import select
import socket
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np

from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.signals import NOISE, block, white

PULSES = 32  # of a ray
ANGLES_DEG = (0.5, 1.3, 2.4, 4.0, 6.0)


class ScanningRadar:
    def __init__(self, rays, gates, speed=1.0):
        self.rays = rays  # of a sweep
        self.sent = 0
        self.first_heard = None  # the first pulse that went to a client, since this was last set to None
        self._speed = speed
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"iwrf://127.0.0.1:{self._server.getsockname()[1]}"
        rng = np.random.default_rng(0)
        self._rain = white(rng, 8 * PULSES, 1, gates, power=1e3 * NOISE) + white(rng, 8 * PULSES, 2, gates, power=NOISE)
        self._client = None
        self._unsent = b""
        self._scanning = threading.Lock()
        self._closed = False
        self._thread = threading.Thread(target=self._scan, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        for end in filter(None, (self._client, self._server)):
            end.close()

    @property
    def sweeps(self):
        """How many have ended."""
        return self.sent // (PULSES * self.rays)

    @contextmanager
    def held(self):
        """No new pulse is sent meanwhile."""
        with self._scanning:
            yield

    def _scan(self):
        while not self._closed:
            started_s = time.monotonic()
            self._answer()
            if self._scanning.acquire(blocking=False):
                self._add_ray()
                self._scanning.release()
            self._send()
            time.sleep(max(0, started_s + PULSES * 1e-3 / self._speed - time.monotonic()))

    def _answer(self):
        if select.select([self._server], [], [], 0)[0]:
            if self._client:
                self._client.close()
            self._client = self._server.accept()[0]
            self._client.setblocking(False)
            self._unsent = preamble()

    def _add_ray(self):
        numbers = self.sent + np.arange(PULSES)
        volume, place = divmod(self.sweeps, len(ANGLES_DEG))
        ray = block(
            self._rain[numbers % len(self._rain)],
            azimuth=(numbers % (PULSES * self.rays) + 0.5) / PULSES,
            elevation=ANGLES_DEG[place],
            first=self.sent,
            sweep=place,
            volume=volume,
        )
        if self._client:
            self._unsent += b"".join(pulse_packets(ray))
            self.first_heard = self.sent if self.first_heard is None else self.first_heard
        self.sent += PULSES

    def _send(self):
        try:
            with suppress(BlockingIOError):
                if self._client and self._unsent:
                    self._unsent = self._unsent[self._client.send(self._unsent) :]
        except OSError:
            self._client.close()
            self._client = None
