"""Where front ends, which run on the event loop, hand in work for the catalogue."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from zserver.catalogue.catalogue import Catalogue, Visit
from zserver.catalogue.client import Client, Entry, source_of
from zserver.catalogue.logins import Logins
from zserver.diagnostics import Condition, Diagnostic
from zserver.store import StoreError
from zserver.turns import Turns

T = TypeVar("T")
log = logging.getLogger(__name__)

# Work under way holds a connection to the store, so there are only so many places. Slow work may keep some
# of them. The rest of it starts again in a queue of its own.
_PLACES, _KEPT_BY_SLOW_WORK, _QUEUE_PLACES = 10, 3, 2
_SLOW_AFTER = 0.02  # seconds of its own turns
_LATE_AFTER = 0.5  # seconds by the clock: PostgreSQL's time is not ours


class _Postponed(Exception):
    pass


class _Attempt:
    """Keeps the time of one try at some work. With `slow`, it must find room there once it is slow."""

    def __init__(self, client: Client, deadline: float, slow: "set[_Attempt] | None") -> None:
        self.deadline = deadline
        self._client = client
        self._slow = slow
        self._own_time = 0.0
        self._late_at = time.monotonic() + _LATE_AFTER

    def count(self, seconds: float) -> None:
        self._client.processor_time += seconds
        self._own_time += seconds

    def before_waiting(self) -> None:
        if self._slow is None or self in self._slow:
            return
        if self._own_time > _SLOW_AFTER or time.monotonic() > self._late_at:
            if len(self._slow) == _KEPT_BY_SLOW_WORK:
                raise _Postponed
            self._slow.add(self)


class Desk:
    def __init__(self, catalogue: Catalogue, note: Callable[[Entry], None]) -> None:
        self.attend(catalogue)
        self.note = note
        self.set_memory = 0  # that all associations' result sets take
        self._quiet_until = 0.0
        self._logins = Logins()
        self._turns = Turns()
        self._places = asyncio.Semaphore(_PLACES)
        self._queue = asyncio.Semaphore(_QUEUE_PLACES)
        self._slow: set[_Attempt] = set()  # those that keep a place

    def attend(self, catalogue: Catalogue) -> None:
        """From now on, this one, under its settings."""
        self.catalogue, self.settings = catalogue, catalogue.settings

    def close(self) -> None:
        self._logins.close()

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
        deadline = time.monotonic() + seconds
        try:
            try:
                try:
                    return await self._attempt(self._places, client, work, deadline)
                except StoreError:  # a connection from before a restart fails once
                    return await self._attempt(self._places, client, work, deadline)
            except _Postponed:
                return await self._attempt(self._queue, client, work, deadline)
        except TimeoutError:
            raise Diagnostic(Condition.RESOURCES_EXHAUSTED, f"it took longer than {seconds:g} s") from None
        except StoreError as error:
            if time.monotonic() > self._quiet_until:
                self._quiet_until = time.monotonic() + 10
                log.error("%s", error)
            raise Diagnostic(Condition.TEMPORARY_SYSTEM_ERROR, "the catalogue cannot be reached") from None

    async def _attempt(
        self, places: asyncio.Semaphore, client: Client, work: Callable[[Visit], T], deadline: float
    ) -> T:
        if places.locked():
            async with asyncio.timeout(deadline - time.monotonic()):
                await places.acquire()
        else:
            await places.acquire()
        attempt = _Attempt(client, deadline, self._slow if places is self._places else None)
        try:
            return await self._turns.run(partial(self.catalogue.visit, work, client), attempt)
        finally:
            self._slow.discard(attempt)
            places.release()
