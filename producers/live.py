"""Pulses from an IWRF server over TCP."""

import logging
import select
import socket
import time
from collections.abc import Callable, Iterator
from urllib.parse import urlsplit

from pipeline.errors import UsageError
from pipeline.model.pulses import PulseBlock
from pipeline.model.stage import Counts
from pipeline.settings.schema import Settings
from pipeline.settings.spelling import LAST_PORT
from producers.formats.findings import Findings
from producers.formats.iwrf.reader import Parser
from producers.formats.records import CHUNK_BYTES
from producers.switches import Switches

log = logging.getLogger(__name__)

DEFAULT_PORT = 12000
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
CONNECT_S = 2.0
_POLL_S = 0.05


def parse_address(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.hostname.encode("idna"):
            return parts.hostname, parts.port or DEFAULT_PORT
    except ValueError:
        pass
    raise UsageError(f"{url}: write it as iwrf://HOST:PORT, with a port from 1 to {LAST_PORT}")


def live_pulses(
    url: str,
    settings: Settings,
    counts: Counts,
    waiting: Callable[[], None],
    on_fault: Callable[[str | None], None] | None = None,
) -> Iterator[PulseBlock]:
    """Without end, connecting again whenever the feed fails. `waiting` is called often, and may raise to stop.

    `on_fault` gets the cause of each failure in words, and None when pulses come again.
    """
    on_fault = on_fault or (lambda _: None)
    address, switches = parse_address(url), Switches(settings)
    retry_s, last_cause = FIRST_RETRY_S, None
    findings, place = Findings(url), "{}:{}".format(*address)
    while True:
        parser = Parser(findings, live=True, polarization=settings.input.polarization)
        try:
            with socket.create_connection(address, CONNECT_S) as connection:
                counts["feed_connections",] += 1
                for data in _portions(connection, settings, waiting):
                    for block in parser.feed(data):
                        if last_cause:
                            log.info("%s: receiving pulses", url)
                            on_fault(None)
                        retry_s, last_cause = FIRST_RETRY_S, None
                        yield switches(block)
                    counts["feed_damaged_bytes",] += findings.skipped_bytes
                    findings.skipped_bytes = 0
            cause = "the server closed the connection"
            on_fault(f"{place} closed the connection")
        except OSError as error:
            cause = error.strerror or str(error)
            on_fault(
                f"connection refused by {place}" if isinstance(error, ConnectionRefusedError) else f"{place}: {cause}"
            )
        yield from map(switches, parser.flush())
        if cause != last_cause:
            log.warning("%s: %s; trying again", url, cause)
        last_cause, resume_s = cause, time.monotonic() + retry_s
        while time.monotonic() < resume_s:
            waiting()
            time.sleep(_POLL_S)
        retry_s = min(2 * retry_s, LONGEST_RETRY_S)


def _portions(connection: socket.socket, settings: Settings, waiting: Callable[[], None]) -> Iterator[bytes]:
    silent_polls = 0  # unlike the clock, these stand still while the process is paused
    while True:
        waiting()
        if not select.select([connection], [], [], _POLL_S)[0]:
            silent_polls += 1
            if silent_polls * _POLL_S > settings.input.silence_s:  # a pulled cable closes nothing
                raise TimeoutError(f"nothing came for {settings.input.silence_s:g} s")
            continue
        silent_polls = 0
        data, heard_s = connection.recv(CHUNK_BYTES), time.monotonic()
        if not data:
            return
        yield data
        if len(data) < CHUNK_BYTES // 16:  # let a block gather, not a message for every pulse
            time.sleep(max(0, heard_s + min(settings.transport.block_s, _POLL_S) - time.monotonic()))
