"""The base class of the pool's connections, for both SQLite and PostgreSQL."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Dialect, Select

from zserver.store.engines import Engine
from zserver.store.lists import as_text, is_list

Statement = Select[*tuple[Any, ...]]
Rows = Sequence[Any]
Parameters = Callable[[dict[str, Any]], Sequence[object]]  # puts a statement's named values in order


@lru_cache(maxsize=2048)
def compiled(statement: Statement, dialect: Dialect) -> tuple[str, Parameters]:
    sql = statement.compile(dialect=dialect)
    lists = [name for name, one in sql.binds.items() if is_list(one)]
    constants = {name: value for name, value in sql.params.items() if not sql.binds[name].required}
    order = sql.positiontup or ()

    def parameters(values: dict[str, Any]) -> Sequence[object]:
        values = constants | values
        for name in lists:
            values[name] = as_text(values[name], dialect)
        return [*map(values.__getitem__, order)]

    if not order:
        return sql.string, lambda _: ()
    return sql.string, parameters if constants or lists or len(order) == 1 else itemgetter(*order)


class ReadConnection(ABC):
    dialect: Dialect  # with parameters by position
    reads_ahead = False  # whether it saves time to be told of statements before they are needed
    is_stalled = False  # true while an answer is overdue
    home: "deque[ReadConnection]"  # the pool's idle connections, when this one was taken from them

    def __init__(self, engine: Engine, driver: Any) -> None:
        self._engine = engine
        self._driver = driver

    @property
    @abstractmethod
    def is_idle(self) -> bool:
        """Whether the connection can be reused for another transaction."""

    def begin(self) -> None:  # noqa: B027
        """Begin a snapshot transaction, unless the first statement does so implicitly."""

    @abstractmethod
    def end(self, confirms: bool) -> None:
        """End the transaction. If it `confirms`, raise Restart if `cached_rows` returned stale rows."""

    @abstractmethod
    def rows(self, statement: Statement, values: dict[str, object]) -> Rows: ...

    def expect(self, statement: Statement, values: dict[str, object]) -> None:  # noqa: B027
        """A hint that `rows` will soon be called with these, for a connection that `reads_ahead`."""

    @abstractmethod
    def cached_rows(self, statement: Statement) -> Rows:
        """Like `rows`, for the statement that begins every transaction and whose rows seldom change."""

    def trace_line(self, statement: Statement, values: dict[str, object]) -> str:
        sql, parameters = compiled(statement, self.dialect)
        return f"{' '.join(sql.split())}  -- {list(parameters(values))!r}"

    def close(self) -> None:
        with suppress(self._engine.driver_error):
            self._driver.close()
