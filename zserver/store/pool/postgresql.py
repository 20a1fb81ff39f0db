"""Reads PostgreSQL on the event loop, with at most one round trip for each statement.

In libpq's pipeline mode, all statements up to a Sync are one transaction, so there is no BEGIN to wait for.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import psycopg
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, ExecStatus, Format
from psycopg.pq.abc import PGresult
from sqlalchemy.dialects.postgresql.psycopg import dialect

from zserver.scheduling.scheduler import Restart
from zserver.scheduling.waiting import InputWatcher, until_ready
from zserver.store.engines import Engine
from zserver.store.pool.connection import ReadConnection, Rows, Statement, compiled
from zserver.store.postgresql.connection import SEARCH_TIMEOUT, Connection
from zserver.store.postgresql.watchdog import TICK

_MAX_PREPARED = 500
# Statements. Many could fill the socket while PostgreSQL waits for us to read the first ones' rows.
_MOST_EXPECTED = 8
_SETTINGS = "SET default_transaction_isolation = 'repeatable read'; SET default_transaction_read_only = on"


class _Prepared:
    def __init__(self, name: bytes, sql: bytes, parameters: Sequence[object]) -> None:
        self.name, self.sql = name, sql
        self.formats = [Format.BINARY if isinstance(one, bytes) else Format.TEXT for one in parameters]
        self._loaders: psycopg.abc.Transformer | None = None

    def rows_of(self, result: PGresult, driver: Connection) -> Rows:
        """A statement's columns never change, so their loaders are chosen once."""
        loaders = self._loaders or Transformer(driver)
        loaders.set_pgresult(result, set_loaders=not self._loaders)
        self._loaders = loaders
        rows = loaders.load_rows(0, result.ntuples, tuple)
        result.clear()
        return rows


class PipelinedConnection(ReadConnection):
    dialect = dialect(paramstyle="numeric_dollar")  # type: ignore[no-untyped-call]

    reads_ahead = True
    _commits_early = True

    def __init__(self, engine: Engine, driver: Connection) -> None:
        super().__init__(engine, driver)
        self._wire: psycopg.pq.abc.PGconn = self._driver.pgconn
        self._wire.enter_pipeline_mode()
        self._input = InputWatcher(self._wire.socket)
        self._prepared: dict[str, _Prepared] = {}
        self._pending: deque[_Prepared] = deque()  # statements sent whose rows have not been received
        self._cached: Rows | None = None
        self._unchecked: Statement | None = None  # that of the cached rows, until a transaction has run it
        self._is_open = self._has_read = False  # a transaction is open; this request has run a statement
        self._expected: list[tuple[Statement, dict[str, object]]] = []  # to send with the next statement
        self._read_ahead: list[tuple[Statement, dict[str, object], Rows]] = []

    @property
    def is_idle(self) -> bool:
        return (
            self._wire.status == ConnStatus.OK and not self._pending and len(self._prepared) < _MAX_PREPARED
        )

    def end(self, confirms: bool) -> None:
        try:
            # A request that ran no statement may still have relied on the cached rows.
            if confirms and self._unchecked is not None and not self._has_read:
                self._send(self._unchecked, {})
                self._receive(checks=True)
        finally:
            self._unchecked, self._has_read, self._expected, self._read_ahead = None, False, [], []
            if self._is_open and self.is_idle:
                self._end_transaction()

    def _end_transaction(self) -> None:
        self._wire.pipeline_sync()
        self._is_open = False

    def cached_rows(self, statement: Statement) -> Rows:
        """Optimistically return the last rows. They are checked when the next statement's rows arrive."""
        if self._cached is None:
            self._cached = self.rows(statement, {})
        else:
            self._unchecked = statement
        return self._cached

    def expect(self, statement: Statement, values: dict[str, object]) -> None:
        self._expected = [*self._expected[1 - _MOST_EXPECTED :], (statement, values)]

    def rows(self, statement: Statement, values: dict[str, object]) -> Rows:
        """Most requests have one round trip, so the first ends its transaction, which saves a message.

        The rest share another. It checks the cached rows again, and they change whenever the index does.
        """
        for at, (early, its_values, rows) in enumerate(self._read_ahead):
            if early is statement and its_values == values:
                del self._read_ahead[at]
                return rows
        if checks := self._unchecked is not None:
            self._send(self._unchecked, {})
        self._send(statement, values)
        expected, self._expected = self._expected, []
        for later in expected:
            self._send(*later)
        if checks and self._commits_early and not self._has_read:
            self._end_transaction()
        else:
            self._unchecked = None
        self._has_read = True
        rows, *others = self._receive(checks)
        if expected:
            self._read_ahead = [(*later, its_rows) for later, its_rows in zip(expected, others, strict=True)]
        return rows

    def _send(self, statement: Statement, values: dict[str, object]) -> None:
        sql, in_order = compiled(statement, self.dialect)
        parameters = in_order(values)
        texts = [one if type(one) is bytes else str(one).encode() for one in parameters]
        if b"\0" in b"".join(texts):  # libpq would cut the text short there
            raise psycopg.DataError("PostgreSQL text cannot contain a NUL")
        if is_new := sql not in self._prepared:
            self._prepared[sql] = _Prepared(b"z%d" % len(self._prepared), sql.encode(), parameters)
        prepared = self._prepared[sql]
        self._pending.append(prepared)
        self._send_prepared(prepared, texts, is_new)
        self._is_open = True

    def _send_prepared(self, prepared: _Prepared, texts: Sequence[bytes], is_new: bool) -> None:
        if is_new:
            self._wire.send_prepare(prepared.name, prepared.sql)
        self._wire.send_query_prepared(prepared.name, texts, prepared.formats, Format.BINARY)

    def _receive(self, checks: bool) -> list[Rows]:
        """The rows of each statement that was sent. If it `checks`, the first is that of the cached rows."""
        if self._is_open:
            self._wire.send_flush_request()
        self._flush()
        results = []
        while self._pending:
            result = self._next(ExecStatus.TUPLES_OK)
            results.append(self._pending.popleft().rows_of(result, self._driver))
        if checks and results.pop(0) != self._cached:
            self._cached = None  # the retry reads the rows afresh, so it cannot be wrong again
            raise Restart
        return results

    def _flush(self) -> None:
        while self._wire.flush():
            self._wait(partial(until_ready, self._wire.socket, to_write=True))

    def _next(self, wanted: ExecStatus) -> PGresult:
        wire = self._wire
        while True:
            while wire.is_busy():
                self._wait(self._input.until_ready)
                wire.consume_input()
            if result := wire.get_result():
                if result.status == wanted:
                    return result
                if result.status not in (ExecStatus.COMMAND_OK, ExecStatus.PIPELINE_SYNC):
                    raise psycopg.OperationalError(result.get_error_message())
            elif wire.status != ConnStatus.OK:
                raise psycopg.OperationalError(wire.get_error_message())

    def _wait(self, is_ready_within: Callable[[float], bool]) -> None:
        watchdog = None
        while not is_ready_within(TICK):
            self.is_stalled, watchdog = True, watchdog or self._driver.watchdog(SEARCH_TIMEOUT)
            if not watchdog.tick():
                watchdog.end_backend()
                raise self._driver.give_up()
        self.is_stalled = False

    def close(self) -> None:
        self._input.close()
        if self._pending and self._wire.status == ConnStatus.OK:
            # Cancelling needs a new connection, which may be slow to open.
            threading.Thread(target=self._driver.cancel_and_close, daemon=True).start()
        else:
            super().close()


class PoolerConnection(PipelinedConnection):
    """For use behind a pooler such as PgBouncer: no setting or prepared statement outlasts a transaction."""

    _commits_early = False  # a second transaction would have to repeat the settings

    def __init__(self, engine: Engine, driver: Connection) -> None:
        super().__init__(engine, driver)
        self._settings = [f"SET LOCAL {one}".encode() for one in driver.store_settings()]
        self._is_ending = False

    def _send_prepared(self, prepared: _Prepared, texts: Sequence[bytes], is_new: bool) -> None:
        if not self._is_open:
            self._begin()
        self._wire.send_query_params(prepared.sql, texts, None, prepared.formats, Format.BINARY)

    def _begin(self) -> None:
        if self._is_ending:  # the pooler releases the backend at COMMIT, even if more has been sent
            self._flush()
            self._next(ExecStatus.PIPELINE_SYNC)
        self._wire.send_query_params(b"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", None)
        for setting in self._settings:
            self._wire.send_query_params(setting, None)
        self._is_ending = False

    def _end_transaction(self) -> None:
        self._wire.send_query_params(b"COMMIT", None)
        self._is_ending = True
        super()._end_transaction()


def open_connection(engine: Engine) -> PipelinedConnection:
    driver: Connection = engine.detached_connection()
    if driver.is_pooled:
        return PoolerConnection(engine, driver)
    driver.execute("; ".join([*(f"SET {one}" for one in driver.store_settings()), _SETTINGS]))
    return PipelinedConnection(engine, driver)
