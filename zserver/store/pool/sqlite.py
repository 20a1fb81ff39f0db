"""Reads SQLite on the event loop. A long statement yields from the progress handler."""

import sqlite3

from sqlalchemy.dialects import sqlite

from zserver.scheduling.scheduler import maybe_yield
from zserver.store.engines import Engine
from zserver.store.pool.connection import ReadConnection, Rows, Statement, compiled

_STEPS = 1000  # virtual machine instructions between calls to the progress handler


class SQLiteConnection(ReadConnection):
    dialect = sqlite.dialect()

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine, engine.detached_connection())
        self._execute = self._driver.cursor().execute
        self._interruption: BaseException | None = None
        self._is_closed = False
        self._execute("PRAGMA busy_timeout = 250")  # short, since a wait (rare) blocks the event loop
        self._execute(f"PRAGMA mmap_size = {1 << 40}")  # or each record would cost a copy of its page
        # KiB, for what lies past the 2 GB that SQLite will map. The pool may have given us a writer's cache.
        self._execute("PRAGMA cache_size = -3072")
        self._driver.set_progress_handler(self._maybe_yield, _STEPS)

    @property
    def is_idle(self) -> bool:
        return not (self._is_closed or self._driver.in_transaction)

    def begin(self) -> None:
        self._run("BEGIN")

    def end(self, confirms: bool) -> None:
        if self._driver.in_transaction:
            self._run("COMMIT")

    def rows(self, statement: Statement, values: dict[str, object]) -> Rows:
        sql, parameters = compiled(statement, self.dialect)
        return self._run(sql, parameters(values))

    def cached_rows(self, statement: Statement) -> Rows:
        return self._run(compiled(statement, self.dialect)[0])

    def _run(self, sql: str, parameters: object = ()) -> Rows:
        try:
            return self._execute(sql, parameters).fetchall()  # type: ignore[no-any-return]
        except sqlite3.OperationalError as error:
            cause, self._interruption = self._interruption or error, None
            raise cause from None

    def _maybe_yield(self) -> bool:
        """The progress handler. sqlite3 swallows exceptions, so save one and return True to abort."""
        try:
            maybe_yield()
        except BaseException as interruption:  # noqa: BLE001
            self._interruption = interruption
        return self._interruption is not None

    def close(self) -> None:
        self._is_closed = True
        super().close()
