"""Runs each request as plain code in a greenlet, which shares the event loop with all others.

Handing a small search to a thread costs more than the search, and a long one in a thread starves the loop of
the interpreter's lock. So a job runs on the loop, and pauses only where it waits or calls `maybe_yield`.
"""

import asyncio
import logging
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from math import inf
from time import monotonic
from typing import TypeVar

from greenlet import getcurrent, greenlet

T = TypeVar("T")
log = logging.getLogger(__name__)

_FIRST_SLICE, _SHORTEST_SLICE, _LONGEST_SLICE = 0.002, 0.0005, 0.02  # seconds
_MOST_IDLE = 16  # greenlets


# None of these three is an Exception, so that the code that they pass through cannot catch them by mistake.
class Cancelled(BaseException):
    """Raised where a job waits, after its `cancel`."""


class TimedOut(BaseException):
    """Raised where a job waits, after its `deadline`."""


class Restart(BaseException):
    """The work since the nearest `restarting` must be done again."""


def restarting(work: Callable[..., T], *arguments: object) -> T:
    while True:
        try:
            return work(*arguments)
        except Restart:
            continue


class Job:
    """One request's work, which can be suspended, resumed and cancelled."""

    deadline = inf  # by `monotonic`
    before_wait: tuple[Callable[[], None], ...] = ()  # hooks; their exceptions are raised in the job
    permit: object = None  # state to keep across a Restart
    time_slice = _FIRST_SLICE
    _runner: "_Runner | None" = None  # while it is under way
    _is_cancelled = False
    _time_used = 0.0  # before the current slice
    _resumed_at: float | None = None  # while it is running

    def __init__(self, scheduler: "Scheduler", work: Callable[..., None], *arguments: object) -> None:
        self._scheduler = scheduler
        self._work = work, arguments

    def time_used(self, until: float | None = None) -> float:
        """Seconds for which the job has run, without its waits. `until` is a moment in its current slice."""
        if self._resumed_at is None:
            return self._time_used
        return self._time_used + (until or monotonic()) - self._resumed_at

    def cancel(self) -> None:
        self._is_cancelled = True
        if self._runner is not None:
            asyncio.get_running_loop().call_soon(self.resume)

    def resume(self, *_: object) -> None:
        """Only the event loop calls this. A job may be resumed early, so it checks what it waits for."""
        if (runner := self._runner) is not None:
            self._resumed_at = start = monotonic()
            runner.slice_end = start + self.time_slice
            runner.switch()

    def suspend(self, seconds: float = inf, *, is_ready: bool = False) -> None:
        """Pause until `resume`, or for `seconds`. If `is_ready`, pause only until the next time slice."""
        for hook in self.before_wait:
            hook()
        if not self._is_cancelled:
            if is_ready:
                self._scheduler.enqueue(self)
            now, runner = monotonic(), self._runner
            assert runner is not None
            self._time_used, self._resumed_at = self.time_used(now), None
            self.time_slice = max(runner.slice_end - now, _SHORTEST_SLICE)
            left = min(seconds, self.deadline - now)
            timer = asyncio.get_running_loop().call_later(left, self.resume) if left < inf else None
            runner.parent.switch()  # type: ignore[union-attr]
            if timer:
                timer.cancel()
        if self._is_cancelled:
            self._is_cancelled = False
            raise Cancelled
        if monotonic() >= self.deadline:
            raise TimedOut


class _Runner(greenlet):
    """A pooled greenlet that runs job after job, since a new one would have to map memory for its frames."""

    job: Job
    slice_end: float

    def __init__(self, idle: list["_Runner"]) -> None:
        super().__init__()
        self._idle = idle

    def run(self) -> None:
        while True:
            job = self.job
            work, arguments = job._work
            try:
                work(*arguments)
            except Cancelled:
                pass
            except Exception:
                log.exception("A request failed")
            finally:
                del job._work, job._runner, self.job, job, work, arguments  # none may wait for the next job
            if len(self._idle) >= _MOST_IDLE:
                return
            self._idle.append(self)
            self.parent.switch()  # type: ignore[union-attr]


class Scheduler:
    """Runs jobs round-robin. However many there are, the loop polls its sockets between any two slices."""

    def __init__(self) -> None:
        self._idle: list[_Runner] = []
        self._deferred: list[Job] = []  # to start in the next pass of the loop
        self._ready: deque[Job] = deque()
        # A thread asks for the interpreter's lock only after a whole interval in which nobody let go of it.
        # The loop lets go and takes it back after each slice, so with a longer interval threads would starve.
        sys.setswitchinterval(0.8 * _SHORTEST_SLICE)

    def start(self, *jobs: Job) -> None:
        """Start jobs at once, unless a job starts them, as for a pipelined request.

        Those wait for the next pass of the loop, so that other sockets are read. Later jobs queue behind
        them, since an association's requests must start in order.
        """
        if self._deferred or isinstance(getcurrent(), _Runner):
            if not self._deferred:
                asyncio.get_running_loop().call_soon(self._start_deferred)
            self._deferred += jobs
            return
        for job in jobs:
            runner = self._idle.pop() if self._idle else _Runner(self._idle)
            job._runner, runner.job = runner, job
            job.resume()

    def _start_deferred(self) -> None:
        jobs, self._deferred = self._deferred, []
        self.start(*jobs)

    def enqueue(self, job: Job) -> None:
        self._ready.append(job)
        if len(self._ready) == 1:
            self._schedule_slice()

    def _schedule_slice(self) -> None:
        loop = asyncio.get_running_loop()
        loop.call_soon(loop.call_soon, self._run_slice, monotonic())  # a whole pass of the loop comes between

    def _run_slice(self, since: float) -> None:
        """Run the next job for as long as it was kept waiting, so that quick requests cannot starve it."""
        job = self._ready[0]
        job.time_slice = min(max(monotonic() - since, _SHORTEST_SLICE), _LONGEST_SLICE)
        job.resume()
        self._ready.popleft()
        if self._ready:
            self._schedule_slice()


def current_job() -> Job | None:
    runner = getcurrent()
    return runner.job if isinstance(runner, _Runner) else None


def maybe_yield() -> None:
    """Yield if the job's time slice is over. Call it in any loop that may last a millisecond.

    Outside a job, as in a command, it does nothing.
    """
    runner = getcurrent()
    if isinstance(runner, _Runner) and monotonic() > runner.slice_end:
        runner.job.suspend(is_ready=True)


def batched(items: Iterable[T], size: int = 1000) -> Iterator[list[T]]:
    """Split into lists, and call `maybe_yield` before each."""
    rest = iter(items)
    while batch := list(islice(rest, size)):
        maybe_yield()
        yield batch


def yielding(items: Iterable[T], size: int = 1000) -> Iterator[T]:
    """Iterate over many small items, and call `maybe_yield` once for every `size` of them."""
    return chain.from_iterable(batched(items, size))
