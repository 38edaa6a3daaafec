"""Log lines on standard error."""

import logging
import sys

from pipeline.errors import printable


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return prefix + printable(record.getMessage()) + trace


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar redirects it.
        print(self.format(record), file=sys.stderr, flush=True)


def set_up_logging() -> None:
    handler = _Handler()
    handler.setFormatter(_TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("pipeline", "producers", "consumers", "pulsewise"):
        logging.getLogger(package).setLevel(logging.INFO)
