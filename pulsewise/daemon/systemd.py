"""Readiness and watchdog messages for systemd. Outside systemd they go nowhere."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._patted_s = 0.0

    def send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def pat_watchdog(self) -> None:
        if time.monotonic() - self._patted_s > 1:
            self._patted_s = time.monotonic()
            self.send("WATCHDOG=1")
