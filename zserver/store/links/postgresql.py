"""Reading PostgreSQL on the event loop, with one round trip for each statement and none besides.

In libpq's pipeline mode, all statements up to a Sync are one transaction, so there is no BEGIN to wait for.
"""

import threading
from collections.abc import Callable
from contextlib import suppress

import psycopg
from psycopg.adapt import PyFormat, Transformer
from psycopg.pq import ConnStatus, ExecStatus, Format
from psycopg.pq.abc import PGresult
from sqlalchemy.dialects.postgresql.psycopg import dialect

from zserver import turns
from zserver.diagnostics import Diagnostic
from zserver.store.engines import Engine
from zserver.store.links.link import Link, Rows, Statement, T

_MOST_PREPARED = 500
_SETTINGS = """
    SET default_transaction_isolation = 'repeatable read';
    SET default_transaction_read_only = on;
    SET plan_cache_mode = force_generic_plan
"""


class _Unusual(Exception):
    """The usual rows have changed."""


class PostgreSQLLink(Link):
    dialect = dialect(paramstyle="numeric_dollar")  # type: ignore[no-untyped-call]

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._driver.execute(_SETTINGS)
        self._values = Transformer(self._driver)
        self._wire: psycopg.pq.abc.PGconn = self._driver.pgconn
        self._wire.enter_pipeline_mode()
        self._prepared: dict[str, bytes] = {}
        self._owed = 0  # results that have rows
        self._usual: Rows | None = None
        self._is_guessing = False

    @property
    def is_idle(self) -> bool:
        return self._wire.status == ConnStatus.OK and not self._owed and len(self._prepared) < _MOST_PREPARED

    def read(self, work: Callable[[], T]) -> T:
        try:
            try:
                return self._confirmed(work)
            except _Unusual:
                return work()
        finally:
            if self.is_idle:
                self._wire.pipeline_sync()

    def _confirmed(self, work: Callable[[], T]) -> T:
        """Work that runs no statement of its own may still rest on the guess."""
        try:
            outcome = work()
        except Diagnostic:
            self._receive()
            raise
        self._receive()
        return outcome

    def usual_rows(self, statement: Statement) -> Rows:
        """Guess that they are as they were. The answer comes with the next statement's."""
        if self._usual is None:
            self._usual = self.rows(statement, {})
        else:
            self._send(statement, {})
            self._is_guessing = True
        return self._usual

    def rows(self, statement: Statement, values: dict[str, object]) -> Rows:
        self._send(statement, values)
        return self._receive()

    def _send(self, statement: Statement, values: dict[str, object]) -> None:
        sql, parameters = self._bound(statement, values)
        self._owed += 1
        if not (name := self._prepared.get(sql)):
            name = self._prepared[sql] = b"z%d" % len(self._prepared)
            self._wire.send_prepare(name, sql.encode())
        texts = self._values.dump_sequence(parameters, [PyFormat.TEXT] * len(parameters))
        self._wire.send_query_prepared(name, texts, None, Format.BINARY)

    def _receive(self) -> Rows:
        """The rows of the last statement that was sent."""
        rows: Rows = ()
        guess = self._usual
        if self._owed:
            self._wire.send_flush_request()
            while self._wire.flush():
                turns.until_ready(self._wire.socket, to_write=True)
        while self._owed:
            self._values.set_pgresult(result := self._next_with_rows())
            rows = self._values.load_rows(0, result.ntuples, tuple)
            self._owed -= 1
            if self._is_guessing:
                self._usual, self._is_guessing = rows, False
        if guess != self._usual:
            raise _Unusual
        return rows

    def _next_with_rows(self) -> PGresult:
        wire = self._wire
        while True:
            while wire.is_busy():
                turns.until_ready(wire.socket)
                wire.consume_input()
            if result := wire.get_result():
                if result.status == ExecStatus.TUPLES_OK:
                    return result
                if result.status not in (ExecStatus.COMMAND_OK, ExecStatus.PIPELINE_SYNC):
                    raise psycopg.OperationalError(result.get_error_message())
            elif wire.status != ConnStatus.OK:
                raise psycopg.OperationalError(wire.get_error_message())

    def close(self) -> None:
        if self._owed and self._wire.status == ConnStatus.OK:
            threading.Thread(target=self._cancel, args=[self._wire.get_cancel()], daemon=True).start()
        self._owed = 0
        super().close()

    @staticmethod
    def _cancel(request: psycopg.pq.abc.PGcancel) -> None:
        """It goes over a connection of its own, which may block."""
        with suppress(psycopg.Error):
            request.cancel()
