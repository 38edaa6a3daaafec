"""Whose spool is whose, where several daemons write to one folder."""

import errno
import fcntl
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from pipeline.errors import PulsewiseError
from pulsewise.spool.entries import State, finish_open_entries, list_entries

SPOOLS = ".pulsewise-spool"
_OF_STAGES = "stages"  # the name of the spool that stages share when they run apart


def make_folder(spool: Path) -> None:
    """Never the output folder itself, which is missing for a reason."""
    spool.parent.mkdir(exist_ok=True)
    spool.mkdir(exist_ok=True)


@contextmanager
def claimed_spool(out: Path, *, shared: bool) -> Iterator[Path]:
    """A spool that no running daemon has, with all that dead daemons left. What is done with goes at the end."""
    try:
        spool, descriptor = _claim(out / SPOOLS, shared)
    except OSError as error:
        raise PulsewiseError(f"cannot write to {out / SPOOLS}: {error.strerror}; choose another --out") from None
    try:
        if not shared:
            _adopt_others(spool)
            finish_open_entries(spool)
        yield spool
    finally:
        with suppress(OSError):
            for entry in list_entries(spool):
                if entry.state == State.STORED or (entry.is_settled and not shared):
                    entry.path.unlink()
            spool.rmdir()
            spool.parent.rmdir()
        os.close(descriptor)


def _claim(spools: Path, shared: bool) -> tuple[Path, int]:
    for number in itertools.count():
        spool = spools / (_OF_STAGES if shared else str(number))
        make_folder(spool)
        descriptor = os.open(spool, os.O_RDONLY)
        if _lock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX) or shared:
            break
        os.close(descriptor)
    return spool, descriptor


def _lock(descriptor: int, kind: int) -> bool:
    """On a file system without locks, every spool counts as free."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno != errno.EWOULDBLOCK
    return True


def _adopt_others(spool: Path) -> None:
    for other in set(spool.parent.iterdir()) - {spool}:
        with suppress(OSError):
            descriptor = os.open(other, os.O_RDONLY)
            try:
                if _lock(descriptor, fcntl.LOCK_EX):
                    for entry in list_entries(other):
                        entry.path.rename(replace(entry, folder=spool).path)
                    other.rmdir()
            finally:
                os.close(descriptor)
