"""Spreads batches over all cores, in order and with a bound on how many are under way.

Each worker has a pipe of its own, which ends when the worker does. ProcessPoolExecutor's workers share one,
so it waits for ever if a worker is killed part of the way through a reply.
"""

import gc
import multiprocessing
import pickle
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Self, TypeVar, cast

from zserver import processes, signals
from zserver.errors import Failure
from zserver.ingest import quotas

Batch = TypeVar("Batch")
Result = TypeVar("Result")

# One process writes to the store, and cannot keep up with more than this.
_MOST_WORKERS = 16
# Bytes for the writer, and for each worker. With two workers, a large load peaks at up to 1,880 MB.
_WRITER_MEMORY, _WORKER_MEMORY = 1_400_000_000, 250_000_000
# A load makes millions of small objects and few cycles. The collector would take a third of its time.
_COLLECTOR_THRESHOLD = 1_000_000


def default_count(cores: int, memory: int) -> int:
    return max(1, min(cores, (memory - _WRITER_MEMORY) // _WORKER_MEMORY, _MOST_WORKERS))


class ProcessPool:
    def __init__(self, count: int | None) -> None:
        self._count = count or default_count(quotas.cores(), quotas.memory())
        self._workers: list[tuple[BaseProcess, Connection]] = []
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        # More than the workers, so that a request is already pickled when one comes free.
        self._threads = ThreadPoolExecutor(self._count + 2)

    def __enter__(self) -> Self:
        self._thresholds = gc.get_threshold()
        gc.set_threshold(_COLLECTOR_THRESHOLD)
        return self

    def __exit__(self, *_: object) -> None:
        gc.set_threshold(*self._thresholds)
        with signals.blocked():
            for process, _pipe in self._workers:
                process.kill()  # it has nothing to save, and the commit waits for it
        self._threads.shutdown(cancel_futures=True)
        for process, pipe in self._workers:
            process.join()
            pipe.close()

    def map(
        self, work: Callable[[Batch], Result], batches: Iterable[Batch]
    ) -> Iterator[tuple[Batch, Result]]:
        rest = iter(batches)
        first = list(islice(rest, 3))
        if len(first) < 3 or self._count == 1:  # starting processes would cost more than it saves
            yield from ((batch, work(batch)) for batch in chain(first, rest))
            return
        while len(self._workers) < self._count:
            self._start_worker()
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
        if not self._workers:
            return partial(work, batch)
        try:
            with signals.blocked():  # a new thread inherits this, which leaves signals to the main thread
                return self._threads.submit(self._delegate, work, batch).result
        except RuntimeError as error:  # a limit on processes counts threads too
            raise _cannot_start(str(error)) from None

    def _start_worker(self) -> None:
        try:
            pipe, workers_end = multiprocessing.Pipe()
            with workers_end, signals.blocked():
                self._workers.append((processes.spawn(_serve, workers_end), pipe))
        except OSError as error:  # as at a limit on processes
            raise _cannot_start(error.strerror) from None
        self._idle.put(pipe)

    def _delegate(self, work: Callable[[Batch], Result], batch: Batch) -> Result:
        request = pickle.dumps((work, batch))
        pipe = self._idle.get()
        try:
            pipe.send_bytes(request)
            del request  # to free memory while it waits: it may be a whole block's postings
            result, error = pipe.recv()
        except (EOFError, OSError):
            raise Failure("a worker process was killed, perhaps for lack of memory") from None
        finally:
            self._idle.put(pipe)
        if error:
            raise error
        return cast(Result, result)


def _cannot_start(cause: str | None) -> Failure:
    return Failure(f"cannot start worker processes: {cause}; ZSERVER_LOAD_WORKERS=1 does without them")


def _serve(pipe: Connection) -> None:
    gc.set_threshold(_COLLECTOR_THRESHOLD)
    with suppress(EOFError, OSError):  # the parent was killed
        while True:
            pipe.send_bytes(_reply(*pipe.recv()))


def _reply(work: Callable[[Batch], object], batch: Batch) -> bytes:
    try:
        return pickle.dumps((work(batch), None))
    except Exception as error:  # noqa: BLE001 - the parent raises it
        error.add_note(traceback.format_exc())  # pickling drops the traceback
        return pickle.dumps((None, error))
