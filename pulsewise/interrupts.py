"""Ctrl-C, SIGTERM and SIGHUP: a command ends at once, with no traceback and no half-written file."""

import atexit
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_CLEAN_UP_S = 20  # a clean-up that takes longer is stuck, and is cut short
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it
_STDERR = 2


def on_stop_signals(handler: Callable[..., None]) -> None:
    """A hang-up that is ignored, as under nohup, stays ignored."""
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def exit_on_stop_signals() -> None:
    """Whatever has to be cleaned up registers with `atexit`, as partial files, workers and temporary folders do."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, clean_up_and_exit)


def clean_up_and_exit(number: int, _frame: object) -> None:
    """Raises nothing: Numba, HDF5 and imports would swallow an exception, or print it and go on."""
    for other in STOP_SIGNALS:
        signal.signal(other, lambda *_: None)
    signal.alarm(_CLEAN_UP_S)
    atexit._run_exitfuncs()
    with suppress(OSError, RuntimeError, ValueError):  # the terminal may be gone, or a print under way
        if os.isatty(_STDERR):
            os.write(_STDERR, _SHOW_CURSOR)
        sys.stdout.flush()
    if number != signal.SIGINT:  # so that a service manager sees an ordinary stop
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)
