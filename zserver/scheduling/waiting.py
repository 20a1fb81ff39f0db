"""The ways for a job to wait while others run: for a future, a thread, a socket or a semaphore."""

import asyncio
import concurrent.futures
import os
import select
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any, TypeVar

from zserver.scheduling.scheduler import Job, current_job, maybe_yield

T = TypeVar("T")


def new_future() -> "asyncio.Future[Any]":
    return asyncio.get_running_loop().create_future()


def wait(future: "asyncio.Future[Any]", seconds: float = inf) -> bool:
    """Suspend the job until the future is done. False if the time ran out first."""
    job, end = current_job(), monotonic() + seconds
    assert job
    future.add_done_callback(job.resume)
    try:
        while not future.done() and (left := end - monotonic()) > 0:
            job.suspend(left)
    finally:
        future.remove_done_callback(job.resume)
    return future.done()


def start_thread(work: Callable[[], T]) -> "asyncio.Future[T]":
    """Run `work` in a daemon thread. Unlike asyncio's, one that hangs does not keep the process alive."""
    outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # noqa: BLE001
            outcome.set_exception(error)

    outcome.set_running_or_notify_cancel()
    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(outcome)


def result_of(future: "asyncio.Future[T]") -> T:
    """Wait for the future's result. If the job stops waiting, the future is cancelled."""
    try:
        wait(future)
        return future.result()
    finally:
        future.cancel()


def run_in_thread(work: Callable[[], T]) -> T:
    """Run work that cannot yield in a thread, and wait for it. Outside a job, simply call it."""
    return result_of(start_thread(work)) if current_job() else work()


def until_ready(socket: int, seconds: float, *, to_write: bool = False) -> bool:
    """Wait until a socket is ready. False if the time ran out first. Outside a job, this blocks."""
    if not (job := current_job()):
        poll = select.poll()
        poll.register(socket, select.POLLOUT if to_write else select.POLLIN)
        return bool(poll.poll(seconds * 1000))
    loop, end, is_ready = asyncio.get_running_loop(), monotonic() + seconds, False

    def resume() -> None:
        nonlocal is_ready
        is_ready = True
        job.resume()

    (loop.add_writer if to_write else loop.add_reader)(socket, resume)
    try:
        while not is_ready and (left := end - monotonic()) > 0:
            job.suspend(left)
    finally:
        (loop.remove_writer if to_write else loop.remove_reader)(socket)
    return is_ready


class InputWatcher:
    """As `until_ready`, for a socket that is read again and again.

    To add a socket to the event loop and remove it takes ten system calls, so it stays there between waits.
    """

    def __init__(self, socket: int) -> None:
        # A copy, since another thread may close the socket while the loop has it.
        self._socket = os.fdopen(os.dup(socket), "rb", buffering=0)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        self._loop: asyncio.AbstractEventLoop | None = None  # the one that has it
        self._waiting: Job | None = None

    def until_ready(self, seconds: float) -> bool:
        if not (job := current_job()):
            return bool(self._poll.poll(seconds * 1000))
        if self._poll.poll(0):  # uvloop reports a reset only once, and then drops the socket
            maybe_yield()
            return True
        if self._loop is not (loop := asyncio.get_running_loop()):
            loop.add_reader(self._socket.fileno(), self._wake)
        self._loop, self._waiting, end = loop, job, monotonic() + seconds
        try:
            while self._waiting and (left := end - monotonic()) > 0:
                job.suspend(left)
            return not self._waiting
        finally:
            self._waiting = None

    def _wake(self) -> None:
        if job := self._waiting:
            self._waiting = None
            job.resume()
        else:  # nobody will read it now, so the loop would call again at once
            self._leave_loop()

    def _leave_loop(self) -> None:
        if loop := self._loop:
            loop.remove_reader(self._socket.fileno())
            self._loop = None

    def close(self) -> None:
        """Any thread may call this."""

        def close_now() -> None:
            self._leave_loop()
            self._socket.close()

        if loop := self._loop:
            with suppress(RuntimeError):  # the loop is closed
                loop.call_soon_threadsafe(close_now)
                return
        self._socket.close()


class Semaphore:
    """A semaphore for jobs: first come, first served."""

    def __init__(self, count: int = 1) -> None:
        self.free = count
        self._waiting: deque[asyncio.Future[None]] = deque()

    def __enter__(self) -> None:
        if self.free:
            self.free -= 1
            return
        self._waiting.append(granted := new_future())
        try:
            wait(granted)
        except BaseException:
            self.__exit__() if granted.done() else self._waiting.remove(granted)
            raise

    def __exit__(self, *_: object) -> None:
        if self._waiting:
            self._waiting.popleft().set_result(None)
        else:
            self.free += 1

    acquire, release = __enter__, __exit__
