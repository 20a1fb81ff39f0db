"""The pool of read-only connections that serve clients' requests.

SQLAlchemy builds and compiles each statement, but it is run on the driver itself: for a small search,
executing it through SQLAlchemy would take several times as long as the database does.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import literal_column, select
from sqlalchemy.exc import DBAPIError

from zserver.diagnostics import Diagnostic
from zserver.scheduling.waiting import run_in_thread
from zserver.store.engines import Engine, SQLite
from zserver.store.pool.connection import ReadConnection, Rows, Statement
from zserver.store.pool.sqlite import SQLiteConnection

__all__ = ["ConnectionPool", "ReadConnection", "Rows", "Statement"]

_MAX_OPENING = 32  # connection attempts: each has a thread, which outlives a cancelled request
_PING_EVERY = 10  # seconds
_PING: Statement = select(literal_column("1"))


class ConnectionPool:
    """Grows to the number in use at once. The most recently used goes out first: its caches are warm."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._idle: deque[ReadConnection] = deque()
        self._may_open = threading.Semaphore(_MAX_OPENING)
        self._is_closed = threading.Event()
        self._pinging: threading.Thread | None = None

    def begin(self) -> ReadConnection:
        """Take a connection, and begin a transaction on it. The caller must `end` it."""
        while True:
            try:
                connection = self._idle.pop()
                break
            except IndexError:
                run_in_thread(self._open)
        connection.home = self._idle
        try:
            connection.begin()
        except BaseException as error:
            self.end(connection, error)
            raise
        return connection

    def end(self, connection: ReadConnection, error: BaseException | None) -> None:
        """`error` is whatever cut the transaction short."""
        try:
            connection.end(error is None or isinstance(error, Diagnostic))
        except self._engine.driver_error as failure:
            error = failure
            raise
        finally:
            # If the server has restarted or gone silent, the others are dead too. A connection is still
            # stalled if its request ended before the watchdog could tell why.
            if connection.is_stalled or isinstance(error, self._engine.driver_error):
                self._drop_all()
            if connection.home is self._idle and connection.is_idle:
                connection.home.append(connection)
            else:
                connection.close()

    @contextmanager
    def transaction(self) -> Iterator[ReadConnection]:
        connection = self.begin()
        try:
            yield connection
        except BaseException as error:
            self.end(connection, error)
            raise
        self.end(connection, None)

    def _open(self) -> None:
        if not self._may_open.acquire(blocking=False):
            raise self._engine.driver_error("attempts to connect get no answer")
        try:
            is_sqlite = isinstance(self._engine, SQLite)
            connection = SQLiteConnection(self._engine) if is_sqlite else self._open_postgresql()
        finally:
            self._may_open.release()
        self._idle.append(connection)

    def _open_postgresql(self) -> ReadConnection:
        from zserver.store.pool import postgresql  # psycopg is slow to import

        connection = postgresql.open_connection(self._engine)
        if not self._pinging:
            self._pinging = threading.Thread(target=self._ping, daemon=True)
            self._pinging.start()
        return connection

    def _ping(self) -> None:
        """Ping periodically, so that an idle server finds dead connections before its next client does."""
        while not self._is_closed.wait(_PING_EVERY):
            if self._idle:
                with suppress(DBAPIError, self._engine.driver_error), self.transaction() as connection:
                    connection.rows(_PING, {})

    def _drop_all(self) -> None:
        """Close the idle connections. Those in use are closed when they are returned."""
        idle, self._idle = self._idle, deque()
        with suppress(IndexError):
            while True:
                idle.pop().close()

    def close(self) -> None:
        self._is_closed.set()
        self._drop_all()
