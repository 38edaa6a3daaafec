"""Running tasks here, in local processes, or on a Dask cluster. A lost worker costs only its own task."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from pipeline.errors import PulsewiseError, UsageError
from pulsewise.allocator import reuse_large_buffers

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")
Submit = Callable[..., Callable[[], Any]]  # starts a task, and gives a function that waits for its result

ATTEMPTS = 2
CONNECT_S = 15


class Pool:
    def __init__(self, submit: Submit, ahead: int) -> None:
        self._submit, self._ahead = submit, ahead

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its failure, in order, with a bounded number under way."""
        started: deque[tuple[T, Callable[[], R]]] = deque()

        def oldest() -> tuple[T, R | Exception]:
            item, wait = started.popleft()
            try:
                return item, wait()
            except Exception as error:  # whatever befell one task must not end the others
                return item, error

        for item in items:
            started.append((item, self._submit(function, item)))
            if len(started) > self._ahead:
                yield oldest()
        while started:
            yield oldest()


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if workers and scheduler:
        raise UsageError("give --workers or --scheduler, not both: a cluster has its own workers")
    with ExitStack() as stack:
        if scheduler:
            client = stack.enter_context(_connect(scheduler))
            ahead = max(64, 4 * sum(client.nthreads().values()))
            yield Pool(lambda function, item: client.submit(function, item, pure=False).result, ahead)
        elif workers and workers > 1:
            local = _LocalWorkers(workers)
            stack.callback(local.close)
            yield Pool(local.submit, 8 * workers)
        else:
            yield Pool(partial, 0)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install Pulsewise with its extra: pip install '.[dask]'") from None
    try:
        return Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise PulsewiseError(f"cannot reach a Dask scheduler at {address}: {error}") from None


class _LocalWorkers:
    """Each thread drives a process of its own, because one death would break a shared pool with all its tasks."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._processes: dict[int, ProcessPoolExecutor] = {}
        self._closing = False

    def submit(self, function: Callable[[T], R], item: T) -> Callable[[], R]:
        return self._threads.submit(self._run, function, item).result

    def close(self) -> None:
        self._closing = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for child in multiprocessing.active_children():  # idle, unless the run was interrupted
            child.kill()
        self._threads.shutdown()
        for executor in self._processes.values():
            executor.shutdown()

    def _run(self, function: Callable[[T], R], item: T) -> R:
        thread = threading.get_ident()
        for _ in range(ATTEMPTS):
            if thread not in self._processes:
                self._processes[thread] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
            try:
                return self._processes[thread].submit(function, item).result()
            except BrokenProcessPool:
                if self._closing:
                    break
                self._processes.pop(thread).shutdown()
                log.warning("a worker died; starting another")
        raise PulsewiseError(f"its worker died {ATTEMPTS} times, perhaps for lack of memory")


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reuse_large_buffers()
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
