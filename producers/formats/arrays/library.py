"""Calling the libraries that read containers: one thread at a time, and with one kind of error."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from pipeline.errors import PulsewiseError
from producers.formats.findings import FormatError

_lock: AbstractContextManager = threading.RLock()


def share_lock(lock: AbstractContextManager) -> None:
    """Use the re-entrant lock under which the rest of the process enters HDF5 and netCDF."""
    global _lock
    _lock = lock


@contextmanager
def entering(container: str) -> Iterator[None]:
    """The libraries have no error type of their own, so whatever they raise is put down to the file."""
    with _lock, warnings.catch_warnings(action="ignore"):
        try:
            yield
        except PulsewiseError:
            raise
        except MemoryError:
            raise FormatError(f"the {container} file is damaged, or too large for this machine's memory") from None
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise FormatError(f"a damaged or unsupported {container} file ({cause})") from error
