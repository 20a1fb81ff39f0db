"""Limits how many slow requests run at once, since each holds a connection to the store.

A request starts in the first tier, and moves to the next when it has used up that tier's time. If the next
is full, the request restarts once a slot there is free. So it waits only for requests as slow as itself.
"""

import math
from time import monotonic
from typing import NamedTuple
from weakref import WeakValueDictionary

from zserver.catalogue.client import Client, source_of
from zserver.scheduling.scheduler import Job, Restart
from zserver.scheduling.waiting import Semaphore


class _Tier(NamedTuple):
    requests: int
    seconds: float  # how long a request may run in this tier


_TIERS = (_Tier(6, 0.02), _Tier(3, 0.5), _Tier(3, math.inf))
_BY_THE_CLOCK = 25  # elapsed time may be this many times as long, as waits for PostgreSQL are not run time


class Limiter:
    def __init__(self) -> None:
        self._tiers = [Semaphore(tier.requests) for tier in _TIERS]
        self.first = self._tiers[0]
        self._shares: WeakValueDictionary[tuple[int, str], Semaphore] = WeakValueDictionary()

    def semaphores(self, tier: int, client: Client) -> list[Semaphore]:
        """The semaphores to acquire for a tier. One address may not take every slot of a slow tier."""
        if not tier:
            return [self._tiers[tier]]
        share = Semaphore(_TIERS[tier].requests - 1)
        return [self._shares.setdefault((tier, source_of(client.address)), share), self._tiers[tier]]


class Permit:
    """One request's slot in a tier, and its time limit. It is kept across a restart."""

    def __init__(self, limiter: Limiter, client: Client, job: Job, deadline: float) -> None:
        self.has_failed = False  # a connection to the store has failed it once
        self._limiter = limiter
        self._client = client
        self._job = job
        self._deadline = deadline
        self._tier = 0
        self._held: list[Semaphore] = []

    def acquire(self, since: float | None = None) -> None:
        """`since` is when the request began to run, if it has done so without a slot."""
        self._job.deadline = self._deadline
        for semaphore in self._limiter.semaphores(self._tier, self._client):
            semaphore.acquire()
            self._held.append(semaphore)
        self._entered = since or monotonic()
        self._used_before = self._job.time_used(self._entered)

    def release(self) -> None:
        self._job.deadline = math.inf
        while self._held:
            self._held.pop().release()

    def demote_if_slow(self) -> None:
        now = monotonic()
        used = max(self._job.time_used(now) - self._used_before, (now - self._entered) / _BY_THE_CLOCK)
        if used > _TIERS[self._tier].seconds:
            self._tier += 1
            if not all(one.free for one in self._limiter.semaphores(self._tier, self._client)):
                raise Restart
            self.release()
            self.acquire()
