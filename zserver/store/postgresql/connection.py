"""psycopg's connection, with a deadline for every wait."""

import logging
import select
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import psycopg
from psycopg.abc import RV, PQGen
from psycopg.conninfo import make_conninfo
from psycopg.waiting import Ready, Wait

from zserver.store.postgresql.conninfo import Parameters
from zserver.store.postgresql.watchdog import IDENTIFY_BACKEND, TICK, BackendProcess, Watchdog

# Seconds without a sign of life. A command cannot be retried as a search can, so it waits longer.
COMMAND_TIMEOUT, SEARCH_TIMEOUT = 20, 8
_CANCEL_TIMEOUT = 2  # seconds, for cancelling a statement or ending a backend

_STORE_SETTINGS = [
    # Every statement has a suitable index, but statistics that lag behind a load would mislead the planner.
    "enable_seqscan = off",
    "enable_bitmapscan = off",
    # A plan for the values would take a new database or block for empty, and read it all to find a few keys.
    "plan_cache_mode = force_generic_plan",
    "jit = off",
    # A load waits for its input, and a reindex is one long transaction. Searches have our own limit.
    "statement_timeout = 0",
    "lock_timeout = 0",
    "idle_in_transaction_session_timeout = 0",
]

# psycopg logs warnings when it cannot clean up a lost connection. We report the loss ourselves.
logging.getLogger("psycopg").addHandler(logging.NullHandler())


class Silent(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the connection has gone silent")


class Connection(psycopg.Connection[Any]):
    is_pooled = False  # if so, each transaction may have another backend, which other programs share
    chain: str | None = None  # if set, SQL to run for a commit or rollback; {} is COMMIT or ROLLBACK
    _backend: BackendProcess | None = None
    _fatal_error: BaseException | None = None
    _address: Parameters
    _on_silence: Callable[[], None]

    @classmethod
    def open(cls, address: Parameters, on_silence: Callable[[], None]) -> Self:
        """Connect to one host, in autocommit mode."""
        self = cls.connect(make_conninfo("", **address), autocommit=True)
        self._address, self._on_silence = address, on_silence
        try:
            backend = BackendProcess(*self.execute(IDENTIFY_BACKEND).fetchall()[0])
        except BaseException:
            self.close()
            raise
        if backend.pid == self.info.backend_pid:
            self._backend = backend
        else:  # a pooler reports an invented pid at login
            self.is_pooled, self.prepare_threshold = True, None
        return self

    def store_settings(self) -> list[str]:
        """The settings for a store's connection, each as the text after SET."""
        return _STORE_SETTINGS + ["transaction_timeout = 0"] * (self.pgconn.server_version >= 170000)

    def commit(self) -> None:
        self.execute(self.chain.format("COMMIT"), prepare=False) if self.chain else super().commit()

    def rollback(self) -> None:
        if not self.closed:
            self.execute(self.chain.format("ROLLBACK"), prepare=False) if self.chain else super().rollback()

    def wait(self, gen: PQGen[RV], *_: Any, **__: Any) -> RV:
        """All of psycopg's waits come through here."""
        if self._fatal_error:  # cleanup must not hide the original error
            raise self._fatal_error
        try:
            wanted = next(gen)
            while True:
                wanted = gen.send(self._until_ready(wanted))
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        except (KeyboardInterrupt, SystemExit) as interruption:
            self._fatal_error = interruption
            self.cancel_and_close()
            raise

    def _until_ready(self, wanted: int) -> int:
        poll, watchdog = select.poll(), None
        events = select.POLLIN * bool(wanted & Wait.R) | select.POLLOUT * bool(wanted & Wait.W)
        poll.register(self.pgconn.socket, events)
        while not (found := poll.poll(TICK * 1000)):
            if not (watchdog := watchdog or self.watchdog(COMMAND_TIMEOUT)).tick():
                watchdog.end_backend().join(_CANCEL_TIMEOUT)
                raise self.give_up()
        events = found[0][1]  # an error counts as input, so that libpq reads it and says what it is
        return Ready.R * bool(events & ~select.POLLOUT) | Ready.W * bool(events & select.POLLOUT)

    def watchdog(self, timeout: int) -> Watchdog:
        return Watchdog(self._address, self._backend, timeout)

    def give_up(self) -> Silent:
        self._fatal_error = silent = Silent()
        self._on_silence()
        self.close()
        return silent

    def cancel_and_close(self) -> None:
        """Cancel before closing, since a pooler cancels nothing for a client that has left."""
        try:
            with suppress(psycopg.Error):
                if psycopg.capabilities.has_cancel_safe():  # before libpq 17, cancelling has no deadline
                    self.cancel_safe(timeout=_CANCEL_TIMEOUT)
        finally:
            self.close()
