"""The connections that answer clients.

SQLAlchemy builds and compiles each statement, but it is run on the driver itself: for a small search,
SQLAlchemy's own way of running it would take several times as long as the database does.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Dialect, Select

from zserver.budget import Budget
from zserver.store.engines import Engine
from zserver.store.lists import List

T = TypeVar("T")
Statement = Select[*tuple[Any, ...]]


class _Compiled(NamedTuple):
    sql: str
    constants: dict[str, Any]
    lists: list[tuple[str, List]]
    order: Sequence[str] | None  # of the parameters, for a driver that takes them by position


@lru_cache(maxsize=2048)
def _compiled(statement: Statement, dialect: Dialect) -> _Compiled:
    compiled = statement.compile(dialect=dialect)
    lists = [(name, one.type) for name, one in compiled.binds.items() if isinstance(one.type, List)]
    return _Compiled(compiled.string, compiled.params, lists, compiled.positiontup)


class Link:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._dialect = engine.pool.dialect
        self._pooled = engine.pool.raw_connection()
        self._driver: Any = self._pooled.driver_connection
        self._cursor: Any = self._pooled.cursor()
        self._pooled.detach()

    def rows(self, statement: Statement, values: dict[str, object]) -> Sequence[Any]:
        sql, parameters = self._bound(statement, values)
        rows: Sequence[Any] = self._cursor.execute(sql, parameters).fetchall()
        return rows

    def shown(self, statement: Statement, values: Mapping[str, object]) -> str:
        sql, parameters = self._bound(statement, dict(values))
        return f"{' '.join(sql.split())}  -- {parameters!r}"

    def _bound(self, statement: Statement, values: dict[str, object]) -> tuple[str, object]:
        sql, constants, lists, order = _compiled(statement, self._dialect)
        values = constants | values
        for name, kind in lists:
            values[name] = kind.process_bind_param(values[name], self._dialect)  # type: ignore[arg-type]
        return sql, values if order is None else [values[name] for name in order]

    def begin(self) -> None:
        self._cursor.execute(self._engine.begin_reading)

    def end(self) -> None:
        self._driver.commit()  # a rollback would make psycopg forget its prepared statements

    def interrupt(self) -> None:
        self._engine.interrupt(self._driver)

    def close(self) -> None:
        with suppress(self._engine.driver_error):
            self._pooled.invalidate()


class Links:
    """As many as are in use at once. The last to be used is lent first, since its caches are warm."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._idle: deque[Link] = deque()

    def lend(self, budget: Budget, work: Callable[[Link], T]) -> T:
        try:
            link = self._idle.pop()
        except IndexError:
            link = Link(self._engine)
        is_sound = True
        budget.on_stop(link.interrupt)
        try:
            link.begin()
            try:
                return work(link)
            finally:
                link.end()
        except self._engine.driver_error:
            is_sound = False
            raise
        finally:
            budget.on_stop(None)
            if is_sound and not budget.stopped:  # an interrupt may still be on its way
                self._idle.append(link)
            else:
                link.close()
            if not is_sound and not budget.stopped:
                self.close()  # if the server has restarted, the others are dead too

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()
