"""Where front ends, which run on the event loop, hand in work for the catalogue."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from zserver.budget import Budget
from zserver.catalogue.catalogue import Catalogue, Visit
from zserver.catalogue.client import Client, Entry, source_of
from zserver.catalogue.logins import Logins
from zserver.config import Settings
from zserver.diagnostics import Condition, Diagnostic
from zserver.store import StoreError

T = TypeVar("T")
log = logging.getLogger(__name__)

# Slow work may keep only some of the threads. The rest of it starts again in a queue of its own.
_THREADS, _KEPT_BY_SLOW_WORK, _QUEUE_THREADS = 10, 3, 2
_SLOW_AFTER = 0.05  # seconds of the processor's time
_LATE_AFTER = 0.5  # seconds by the clock: PostgreSQL's time is not ours


class _Postponed(Exception):
    pass


class _Watched(Budget):
    """Notices when its work turns out to be slow."""

    def __init__(self, settings: Settings, places: threading.Semaphore | None) -> None:
        super().__init__(settings.limits)
        self._places = places
        self._has_place = False

    def __enter__(self) -> None:
        self._slow_at = time.thread_time() + _SLOW_AFTER
        self._late_at = time.monotonic() + _LATE_AFTER

    def __exit__(self, *_: object) -> None:
        if self._places and self._has_place:
            self._places.release()

    def check(self) -> None:
        super().check()
        if not self._places or self._has_place:
            return
        if time.monotonic() > self._late_at or time.thread_time() > self._slow_at:
            self._has_place = self._places.acquire(blocking=False)
            if not self._has_place:
                raise _Postponed


class Desk:
    def __init__(self, catalogue: Catalogue, note: Callable[[Entry], None]) -> None:
        self.catalogue = catalogue
        self.note = note
        self.set_memory = 0  # that all associations' result sets take
        self._quiet_until = 0.0
        self._logins = Logins()
        self._threads = ThreadPoolExecutor(_THREADS, "catalogue")
        self._queue = ThreadPoolExecutor(_QUEUE_THREADS, "slow")
        self._places = threading.Semaphore(_KEPT_BY_SLOW_WORK)

    @property
    def settings(self) -> Settings:
        return self.catalogue.settings

    def close(self) -> None:
        self._logins.close()
        for threads in (self._threads, self._queue):
            threads.shutdown(cancel_futures=True)

    @contextmanager
    def noting(self, entry: Entry) -> Iterator[Entry]:
        start = time.monotonic()
        try:
            yield entry
        finally:
            entry.seconds = time.monotonic() - start
            self.note(entry)

    async def log_in(self, client: Client, user: str, password: str) -> None:
        client.partner = await self._logins.check(self.settings, source_of(client.address), user, password)

    async def run(self, client: Client, work: Callable[[Visit], T]) -> T:
        """`work` may be begun twice. Cancelling the caller stops it."""
        seconds = self.settings.limits.search_time
        try:
            async with asyncio.timeout(seconds):
                try:
                    try:
                        return await self._attempt(self._threads, self._places, client, work)
                    except StoreError:  # a connection from before a restart fails once
                        return await self._attempt(self._threads, self._places, client, work)
                except _Postponed:
                    return await self._attempt(self._queue, None, client, work)
        except TimeoutError:
            raise Diagnostic(Condition.RESOURCES_EXHAUSTED, f"it took longer than {seconds:g} s") from None
        except StoreError as error:
            if time.monotonic() > self._quiet_until:
                self._quiet_until = time.monotonic() + 10
                log.error("%s", error)
            raise Diagnostic(Condition.TEMPORARY_SYSTEM_ERROR, "the catalogue cannot be reached") from None

    async def _attempt(
        self,
        threads: Executor,
        places: threading.Semaphore | None,
        client: Client,
        work: Callable[[Visit], T],
    ) -> T:
        budget = _Watched(self.settings, places)

        def job() -> T:
            start = time.thread_time()
            try:
                with budget:
                    return self.catalogue.visit(work, client, budget)
            finally:
                client.processor_time += time.thread_time() - start

        loop = asyncio.get_running_loop()
        try:
            return await loop.run_in_executor(threads, job)
        except asyncio.CancelledError:
            budget.stopped = True
            loop.run_in_executor(None, budget.stop)
            raise
