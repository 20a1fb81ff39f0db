"""Binds a list as one parameter. The SQL is then the same for any length, so is prepared and sent once."""

import json
from collections.abc import Iterable
from typing import Any

from sqlalchemy import BindParameter, ColumnElement, Dialect, Integer, bindparam
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement
from sqlalchemy.types import NullType, TypeDecorator


def as_text(values: Iterable[int | str], dialect: Dialect) -> str:
    """The list as a JSON array for SQLite, or as an array literal for PostgreSQL."""
    members = list(values)
    if members and isinstance(members[0], int):
        joined = ",".join(map(str, members))
    elif dialect.name == "sqlite":
        joined = json.dumps(members)[1:-1]
    else:
        joined = ",".join(['"' + str(one).replace("\\", "\\\\").replace('"', '\\"') + '"' for one in members])
    return f"[{joined}]" if dialect.name == "sqlite" else f"{{{joined}}}"


class _List(TypeDecorator[Iterable[Any]]):
    impl = NullType
    cache_ok = True

    def process_bind_param(self, value: Iterable[Any] | None, dialect: Dialect) -> str:
        return as_text(value or (), dialect)


def is_list(parameter: BindParameter[Any]) -> bool:
    return isinstance(parameter.type, _List)


class _OneOf(FunctionElement[bool]):
    inherit_cache = True


@compiles(_OneOf, "sqlite")
def _in_json(element: _OneOf, compiler: SQLCompiler, **options: Any) -> str:
    column, values, *within = (compiler.process(part, **options) for part in element.clauses)
    return " AND ".join([*within, f"{column} IN (SELECT value FROM json_each({values}))"])


@compiles(_OneOf, "postgresql")
def _in_array(element: _OneOf, compiler: SQLCompiler, **options: Any) -> str:
    column, values, *within = (compiler.process(part, **options) for part in element.clauses)
    key: Any = element.clauses.clauses[0]
    array = f"{values}::{'int' if isinstance(key.type, Integer) else 'text'}[]"
    if not within:
        return f"{column} = ANY({array})"
    # Given ANY on a key's later column, the planner may read every row that has the key's start. It does so
    # whenever it expects few, as in a new table, database or block. A subquery for each value must seek.
    table = key.table.name
    rows = f"SELECT ctid FROM {table} WHERE {' AND '.join(within)} AND {column} = wanted"
    return f"{table}.ctid = ANY(ARRAY(SELECT unnest(ARRAY({rows})) FROM unnest({array}) AS wanted))"


def one_of(column: ColumnElement[Any], name: str, *within: ColumnElement[bool]) -> ColumnElement[bool]:
    """Whether the column's value is in the list that is passed under this name.

    `within` are further conditions on its table: those on the columns that come before it in a key.
    No other index may have those columns, or the planner could read that one for each value.
    """
    return _OneOf(column, bindparam(name, type_=_List()), *within)
