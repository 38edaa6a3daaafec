"""Running tasks here, in local processes, or on a Dask cluster. A lost worker costs only its own task."""

import atexit
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from pipeline.errors import PulsewiseError, UsageError
from pulsewise.allocator import pause_collector, resume_collector, reuse_large_buffers
from pulsewise.interrupts import clean_up_and_exit

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")
Submit = Callable[..., Callable[[], Any]]  # starts a task, and gives a function that waits for its result

ATTEMPTS = 2
CONNECT_S = 15
STOP_S = 10  # for a worker to remove its partial files, before it is killed
_TERMINAL_SIGNALS = (signal.SIGINT, signal.SIGHUP)  # these reach the whole group, and are left to the parent


class Pool:
    def __init__(self, submit: Submit, ahead: int, workers: int = 1) -> None:
        self._submit, self._ahead = submit, ahead
        self.workers = workers

    def map(
        self, function: Callable[[T], R], items: Iterable[T], ahead: int | None = None
    ) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its failure, in order, with a bounded number under way."""
        ahead = self._ahead if ahead is None else min(ahead, self._ahead)
        started: deque[tuple[T, Callable[[], R]]] = deque()

        def oldest() -> tuple[T, R | Exception]:
            item, wait = started.popleft()
            try:
                return item, wait()
            except Exception as error:  # whatever befell one task must not end the others
                return item, error

        for item in items:
            started.append((item, self._submit(function, item)))
            if len(started) > ahead:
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
            threads = max(1, sum(client.nthreads().values()))
            yield Pool(
                lambda function, item: client.submit(function, item, pure=False).result, max(64, 4 * threads), threads
            )
        elif workers and workers > 1:
            local = _LocalWorkers(workers)
            stack.callback(local.close)
            yield Pool(local.submit, 8 * workers, workers)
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
        self._starting = threading.RLock()  # no worker may start while the others are being stopped
        atexit.register(self._stop_workers)

    def submit(self, function: Callable[[T], R], item: T) -> Callable[[], R]:
        return self._threads.submit(self._run, function, item).result

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._stop_workers()
        atexit.unregister(self._stop_workers)
        self._threads.shutdown()
        for executor in self._processes.values():
            executor.shutdown()

    def _stop_workers(self) -> None:
        """They are idle, unless the run was interrupted."""
        with self._starting:
            self._closing = True
        workers = multiprocessing.active_children()
        for worker in workers:
            worker.terminate()
        deadline_s = time.monotonic() + STOP_S
        for worker in workers:
            worker.join(max(0, deadline_s - time.monotonic()))
            worker.kill()

    def _start(self, thread: int, function: Callable[[T], R], item: T) -> Future[R]:
        """A new process inherits this thread's blocked signals, so Ctrl-C cannot break into its imports."""
        with self._starting:
            if self._closing:
                raise BrokenProcessPool
            if thread not in self._processes:
                signal.pthread_sigmask(signal.SIG_BLOCK, _TERMINAL_SIGNALS)  # for multiprocessing's resource tracker
                self._processes[thread] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
                signal.pthread_sigmask(signal.SIG_BLOCK, _TERMINAL_SIGNALS)  # starting the tracker unblocks SIGINT
            return self._processes[thread].submit(_call, function, item)

    def _run(self, function: Callable[[T], R], item: T) -> R:
        thread = threading.get_ident()
        for _ in range(ATTEMPTS):
            try:
                return self._start(thread, function, item).result()
            except BrokenProcessPool:
                if self._closing:
                    break
                self._processes.pop(thread).shutdown()
                log.warning("a worker died; starting another")
        raise PulsewiseError(f"its worker died {ATTEMPTS} times, perhaps for lack of memory")


def _call(function: Callable[[T], R], item: T) -> R:
    resume_collector()
    return function(item)


def _follow_parent() -> None:
    """Stop when the parent says so, and never outlive it."""
    signal.signal(signal.SIGTERM, clean_up_and_exit)
    reuse_large_buffers()
    pause_collector()  # for the imports that the first task brings
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(STOP_S)
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
