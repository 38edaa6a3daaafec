"""Telling whoever waits that kernels are being compiled. Kernels that come from the cache are no news."""

import logging
from collections.abc import Callable

log = logging.getLogger(__name__)

Watcher = Callable[[str | None], None]  # gets the name of each kernel that is begun, and None when all are done

_watcher: Watcher | None = None
_unfinished: list[str] = []  # a kernel, and those that it calls; Numba's lock admits one thread at a time


def watch_compiling(watcher: Watcher | None) -> None:
    global _watcher
    _watcher = watcher


def note_begun(kernel: str) -> None:
    _unfinished.append(kernel)
    if _watcher:
        _watcher(kernel)
    else:
        log.debug("compiling the kernel %s; `pulsewise compile` does that ahead", kernel)


def note_done(kernel: str) -> None:
    del _unfinished[_unfinished.index(kernel) :]  # with any attempt that Numba gave up on the way
    if _watcher and not _unfinished:
        _watcher(None)
