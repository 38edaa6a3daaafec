"""Saying on standard error that kernels are being compiled, so that a first run does not seem to hang."""

import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from pipeline.kernels.progress import watch_compiling
from pulsewise.logs import AT_ONCE

log = logging.getLogger(__name__)

LINE_EVERY_S = 10.0  # where there is no terminal
_ERASE_LINE = "\r\x1b[K"


class CompileNotice:
    """A watcher for `watch_compiling`: one line at the first kernel, and then the progress."""

    def __init__(self) -> None:
        # Shows a live line, or with "" removes it. None gives log lines instead.
        self.show: Callable[[str], None] | None = _on_terminal if _has_terminal() else None
        self.count = 0
        self._started_s = 0.0
        self._said_s = 0.0

    def __call__(self, kernel: str | None) -> None:
        if kernel is None:
            if self.show:
                self.show("")
            return
        now_s = time.monotonic()
        self.count += 1
        if self.count == 1:
            self._started_s = self._said_s = now_s
            log.info("compiling kernels for this processor; that is done once, and can take a minute", extra=AT_ONCE)
        progress = f"compiling kernel {self.count} after {now_s - self._started_s:.0f} s: {kernel}"
        if self.show:
            self.show(progress)
        elif now_s - self._said_s >= LINE_EVERY_S:
            self._said_s = now_s
            log.info("%s", progress, extra=AT_ONCE)


def _has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _on_terminal(text: str) -> None:
    with suppress(OSError, ValueError):
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        sys.stderr.write(_ERASE_LINE + text[: columns - 1])
        sys.stderr.flush()


notice = CompileNotice()  # of this process


def watch_as_worker() -> None:
    """In a process that shares the command's standard error with others, and has no log of its own."""
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    notice.show = None
    watch_compiling(notice)
