"""Talking to a running daemon."""

import os
import secrets
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from pipeline.errors import UsageError
from pipeline.model.pulses import Marker, PulseBlock
from pipeline.model.rays import End, Ray, Sweep
from pipeline.settings.load import updated
from pipeline.settings.schema import Transport
from pipeline.settings.spelling import choice
from pipeline.transport import publisher, subscriber
from pulsewise.api.arguments import SettingsLike, as_settings


def _transport(topic: str, address: str | None, settings: SettingsLike) -> Transport:
    return updated(as_settings(settings), {f"transport.{topic}": address} if address else {}, "address").transport


def _numbered(pulses: np.ndarray, next_sequence: int) -> np.ndarray:
    unnumbered = np.flatnonzero(pulses["markers"] & int(Marker.UNNUMBERED))
    if not len(unnumbered):
        return pulses
    pulses = pulses.copy()
    pulses["markers"][unnumbered] -= int(Marker.UNNUMBERED)
    numbers = pulses["sequence"]
    for n in unnumbered.tolist():
        numbers[n] = numbers[n - 1] + 1 if n else next_sequence
    return pulses


class Publisher:
    """Publishes pulses. Leaving the `with` block ends the stream, which flushes every stage.

    Live, it never blocks, and what nobody takes is lost. `lossless`, it waits for a subscriber and for room, raising
    TimeoutError when one call has waited `timeout_s`.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        lossless: bool = False,
        timeout_s: float | None = None,
        settings: SettingsLike = None,
    ) -> None:
        self._socket = publisher.Publisher("pulses", _transport("pulses", address, settings), waiting=self._check)
        self._lossless, self._timeout_s = lossless, timeout_s
        self._stream, self._called_s = secrets.randbits(48), 0.0
        self._next_sequence = 0

    def send(self, block: PulseBlock) -> None:
        """The block's arrays are not copied, so leave them unchanged.

        Pulses without numbers are numbered on from the last that was sent, so that any that are shed can be counted.
        """
        self._called_s = time.monotonic()
        pulses = _numbered(block.pulses, self._next_sequence)
        self._socket.send(replace(block, pulses=pulses, stream=self._stream + block.stream), lossless=self._lossless)
        self._next_sequence = pulses["sequence"].item(-1) + 1

    def close(self) -> None:
        self._called_s = time.monotonic()
        with self._socket:
            self._socket.finish(lossless=self._lossless)

    def _check(self) -> None:
        if self._timeout_s is not None and time.monotonic() - self._called_s > self._timeout_s:
            raise TimeoutError(f"no subscriber took the pulses at {self._socket.endpoint}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._lossless &= kind is None  # after an error, wait for nobody
        self.close()


class Subscriber:
    """Receives assessed rays and sweeps (topic "quality"), or the bare moments (topic "rays").

    Iteration ends with the stream, and raises TimeoutError after `timeout_s` without a message.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        topic: Literal["rays", "quality"] = "quality",
        timeout_s: float | None = None,
        settings: SettingsLike = None,
    ) -> None:
        meant = choice(topic, ("pulses", "rays", "quality"))
        if meant is None:
            raise UsageError(f'the topic should be "rays" or "quality", not {topic!r}')
        self._socket = subscriber.Subscriber(meant, _transport(meant, address, settings), name=f"python-{os.getpid()}")
        self._timeout_s = timeout_s

    def rays(self) -> Iterator[Ray]:
        return (message for message in self if isinstance(message, Ray))

    def sweeps(self) -> Iterator[Sweep]:
        """With their final indexes; on the topic "quality" only."""
        return (message for message in self if isinstance(message, Sweep))

    def __iter__(self) -> Iterator[Ray | Sweep]:
        heard_s = time.monotonic()
        while True:
            received = self._socket.receive(0.1)
            if received is None:
                if self._timeout_s is not None and time.monotonic() - heard_s > self._timeout_s:
                    raise TimeoutError(f"nothing came from {self._socket.endpoint}")
                continue
            if isinstance(received.message, Ray | Sweep):
                yield received.message
            elif received.message == End("stream"):
                return
            heard_s = time.monotonic()

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
