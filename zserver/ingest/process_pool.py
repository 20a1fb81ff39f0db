"""Spreads batches over all cores, in order and with a bound on how many are under way."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Self, TypeVar

from zserver import signals
from zserver.errors import Failure
from zserver.ingest import quotas

Batch = TypeVar("Batch")
Result = TypeVar("Result")

# One process writes to the store, and cannot keep up with more than this.
_MOST_WORKERS = 16
# Bytes for the writer, and for each worker. With two workers, a load of five million peaks at 1,794 MB.
_WRITER_MEMORY, _WORKER_MEMORY = 1_300_000_000, 250_000_000


def default_count(cores: int, memory: int) -> int:
    return max(1, min(cores, (memory - _WRITER_MEMORY) // _WORKER_MEMORY, _MOST_WORKERS))


class ProcessPool:
    def __init__(self, count: int | None) -> None:
        self._count = count or default_count(quotas.cores(), quotas.memory())
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        # A load makes millions of small objects and few cycles. The collector would take a third of its time.
        self._thresholds = gc.get_threshold()
        gc.set_threshold(1_000_000)
        return self

    def __exit__(self, *_: object) -> None:
        gc.set_threshold(*self._thresholds)
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(
        self, work: Callable[[Batch], Result], batches: Iterable[Batch]
    ) -> Iterator[tuple[Batch, Result]]:
        rest = iter(batches)
        first = list(islice(rest, 3))
        if len(first) < 3 or self._count == 1:  # starting processes would cost more than it saves
            yield from ((batch, work(batch)) for batch in chain(first, rest))
            return
        if not self._pool:
            # Not forked: a child must not share the store's connection or the writer's lock.
            spawn = multiprocessing.get_context("spawn")
            with _starting_processes():
                self._pool = ProcessPoolExecutor(self._count, spawn, _start_worker)
        under_way: deque[tuple[Batch, Callable[[], Result]]] = deque()
        for batch in chain(first, rest):
            under_way.append((batch, self.begin(work, batch)))
            if len(under_way) > self._count + 2:
                done, result = under_way.popleft()
                yield done, result()
        while under_way:
            done, result = under_way.popleft()
            yield done, result()

    def begin(self, work: Callable[[Batch], Result], batch: Batch) -> Callable[[], Result]:
        """Gives a call that waits for the result, or that does the work if no processes were started."""
        if not self._pool:
            return partial(work, batch)
        with _reporting_killed_workers(), _starting_processes():  # the pool starts them as work comes
            return _reporting_killed_workers()(self._pool.submit(work, batch).result)


@contextmanager
def _starting_processes() -> Iterator[None]:
    """Workers inherit blocked signals, so that only the parent answers one sent to the whole group."""
    try:
        with signals.blocked():
            yield
    except OSError as error:  # as with no /dev/shm, or at a limit on processes
        raise Failure(
            f"cannot start worker processes: {error.strerror}; ZSERVER_LOAD_WORKERS=1 does without them"
        ) from None


@contextmanager
def _reporting_killed_workers() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool:
        raise Failure("a worker process was killed, perhaps for lack of memory") from None


def _start_worker() -> None:
    gc.set_threshold(1_000_000)
    atexit.register(os._exit, 0)  # the commit waits for the workers, which need not free their caches first
    threading.Thread(target=_die_with_parent, daemon=True).start()
    if hasattr(signal, "sigwaitinfo"):
        threading.Thread(target=_die_when_parent_asks, daemon=True).start()
    else:
        signals.unblock(signal.SIGTERM)


def _die_when_parent_asks() -> None:
    """The pool sends SIGTERM when it is broken. To die at any other would cut a result short, and hang it."""
    while signal.sigwaitinfo([signal.SIGTERM]).si_pid != os.getppid():
        pass
    os._exit(1)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
