"""The connections that answer clients.

SQLAlchemy builds and compiles each statement, but it is run on the driver itself: for a small search,
SQLAlchemy's own way of running it would take several times as long as the database does.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from zserver import turns
from zserver.store.engines import Engine, SQLite
from zserver.store.links.link import Link, Rows, Statement, T
from zserver.store.links.sqlite import SQLiteLink

__all__ = ["Link", "Links", "Rows", "Statement"]


class Links:
    """As many as are in use at once. The last to be used is lent first, since its caches are warm."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._idle: deque[Link] = deque()

    def lend(self, work: Callable[[Link], T]) -> T:
        link = self._take()
        try:
            return link.read(lambda: work(link))
        except self._engine.driver_error:
            link.close()
            self.close()  # if the server has restarted, the others are dead too
            raise
        finally:
            self._idle.append(link) if link.is_idle else link.close()

    def _take(self) -> Link:
        while True:
            try:
                return self._idle.pop()
            except IndexError:
                turns.aside(self._open)

    def _open(self) -> None:
        if isinstance(self._engine, SQLite):
            self._idle.append(SQLiteLink(self._engine))
        else:
            from zserver.store.links.postgresql import PostgreSQLLink  # psycopg is slow to import

            self._idle.append(PostgreSQLLink(self._engine))

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()
