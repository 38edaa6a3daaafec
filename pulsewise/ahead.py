"""An iterator that runs ahead of its consumer in a thread, and yet behaves as if it ran in the consumer's.

Its items, what it logs and the error that ends it all reach the consumer in the order in which they arose.
"""

import logging
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")

_SIGNAL_CHECK_S = 0.2  # a signal that another thread took does not wake the main thread, which has to handle it
_this_thread = threading.local()  # `batch`: what the thread has yet to hand over


class _Logged(NamedTuple):
    handler: logging.Handler
    record: logging.LogRecord


class _Ended(NamedTuple):
    error: BaseException | None


class _CancelledError(Exception):
    """Ends the thread that consumes a cancelled iterator."""


class Ahead(Generic[T]):
    """Starts at once. Items are handed over in batches, because waking a thread costs as much as a step of a ray."""

    def __init__(self, items: Iterable[T], *, share: Callable[[T], float] = lambda _: 1, batches: int = 2) -> None:
        """`share` is how much of a batch an item fills. The thread waits while `batches` are ready."""
        self._ready: SimpleQueue[list[Any]] = SimpleQueue()
        self._room = threading.Semaphore(batches)
        self._is_cancelled = False
        self._thread = threading.Thread(target=self._run, args=(items, share))
        self._thread.start()

    def __iter__(self) -> Iterator[T]:
        while True:
            batch = self._next_batch()
            batch.reverse()
            while batch:
                item = batch.pop()  # so that the batch does not keep it alive
                if isinstance(item, _Logged):
                    item.handler.handle(item.record)
                elif not isinstance(item, _Ended):
                    yield item
                elif item.error:
                    raise item.error
                else:
                    return

    def cancel(self) -> None:
        """The thread ends after the item in hand. So does another that consumes this one."""
        self._is_cancelled = True
        self._room.release()
        self._ready.put([])

    def join(self) -> None:
        self._thread.join()

    def _next_batch(self) -> list[Any]:
        while not self._is_cancelled:
            with suppress(Empty):
                batch = self._ready.get(timeout=_SIGNAL_CHECK_S)
                self._room.release()
                return batch
        raise _CancelledError

    def _run(self, items: Iterable[T], share: Callable[[T], float]) -> None:
        _this_thread.batch = []
        filled = 0.0
        ended = _Ended(None)
        try:
            for item in items:
                _this_thread.batch.append(item)
                filled += share(item)
                del item
                if filled >= 1:
                    self._room.acquire()
                    self._ready.put(_this_thread.batch)
                    _this_thread.batch = []
                    filled = 0.0
                if self._is_cancelled:
                    break
            if isinstance(items, Generator):
                items.close()
        except BaseException as error:
            ended = _Ended(error)
        self._ready.put([*_this_thread.batch, ended])


@contextmanager
def logs_in_order() -> Iterator[None]:
    """What the thread of an `Ahead` logs travels with its items, unless it is logged with `logs.AT_ONCE`."""

    def diverting(handler: logging.Handler) -> Callable[[logging.LogRecord], bool]:
        def is_due(record: logging.LogRecord) -> bool:
            if not hasattr(_this_thread, "batch") or hasattr(record, "at_once"):
                return True
            _this_thread.batch.append(_Logged(handler, record))
            return False

        return is_due

    filters = {handler: diverting(handler) for handler in logging.root.handlers}
    for handler, is_due in filters.items():
        handler.addFilter(is_due)
    try:
        yield
    finally:
        for handler, is_due in filters.items():
            handler.removeFilter(is_due)
