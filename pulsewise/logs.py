"""Log lines on standard error."""

import json
import logging
import sys
from contextlib import suppress
from datetime import UTC, datetime

from pipeline.errors import SeveralLines, printable

PACKAGES = ("pipeline", "producers", "consumers", "pulsewise")
BURST, PERIOD_S = 5, 60.0  # of each kind of message, in a long-running process
AT_ONCE = {"unlimited": True, "at_once": True}  # the `extra` of progress, which is neither dropped nor made to wait


class _Handler(logging.Handler):
    def __init__(self, style: str, process: str | None) -> None:
        super().__init__()
        self._style, self._process = style, process
        self._recent: dict[tuple[str, int], tuple[float, int]] = {}  # by call site: start of the period, and count

    def emit(self, record: logging.LogRecord) -> None:
        unsaid = self._held_back(record) if self._process and not hasattr(record, "unlimited") else 0
        if unsaid is None:
            return
        said = record.getMessage()
        message = said + (f" ({unsaid} like this were not logged)" if unsaid else "")
        level, time = record.levelname.lower(), datetime.fromtimestamp(record.created, UTC)
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
        if self._style == "json":
            entry = {"time": time.isoformat(), "level": level, "process": self._process, "message": message}
            line = json.dumps(entry | ({"trace": trace} if trace else {}))
        else:
            lines = message.split("\n") if isinstance(said, SeveralLines) else [message]
            line = (f"{level}: " if record.levelno >= logging.WARNING else "") + "\n".join(map(printable, lines))
            line = f"{time:%Y-%m-%dT%H:%M:%SZ} {self._process} {line}" if self._process else line
            line += f"\n{trace}" if trace else ""
        with suppress(OSError):  # a closed log must not stop the radar
            sys.stderr.write(line + "\n")  # looked up each time, because a progress bar redirects it
            sys.stderr.flush()

    def _held_back(self, record: logging.LogRecord) -> int | None:
        """None to drop the record; else how many like it were dropped before it."""
        site = (record.pathname, record.lineno)
        start_s, count = self._recent.get(site, (record.created, 0))
        if not 0 <= record.created - start_s < PERIOD_S:
            self._recent[site] = (record.created, 1)
            return max(0, count - BURST)
        self._recent[site] = (start_s, count + 1)
        return 0 if count < BURST else None


def set_up_logging(style: str = "text", level: str = "info", process: str | None = None) -> None:
    """A named `process` is one that runs for long: its lines carry the time, and are rate-limited."""
    logging.basicConfig(level=logging.WARNING, handlers=[_Handler(style, process)], force=True)
    logging.captureWarnings(process is not None)
    for package in PACKAGES:
        logging.getLogger(package).setLevel(level.upper())
