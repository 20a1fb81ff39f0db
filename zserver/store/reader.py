"""Every statement that answers a client."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, TypeVar

from pyroaring import BitMap
from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, literal_column, select

from zserver.budget import Budget
from zserver.store import bitmaps
from zserver.store.rows import Database, Layout, StoredRecord
from zserver.store.tables import (
    blocks,
    databases,
    field_classes,
    mappings,
    postings,
    records,
    sort_keys,
    vocabulary,
)

T = TypeVar("T")
Numbers = tuple[int, ...]

_CHUNK = 500
_PAGE = 20_000
_DATABASES = select(databases.c.id, databases.c.name, databases.c.revision).order_by(databases.c.id)
RECORDS = select(records.c.number, records.c.id, records.c.format, records.c.marc)
_RECORDS_BY_NUMBER = RECORDS.where(records.c.number.in_(bindparam("numbers")))


def chunked(items: Iterable[T], size: int = _CHUNK) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def read_databases(connection: Connection) -> list[Database]:
    return [Database(*row) for row in connection.execute(_DATABASES)]


def read_layout(connection: Connection, database: int) -> Layout:
    mapping = connection.execute(select(mappings.c.mapping).where(mappings.c.database_id == database))
    owned = select(blocks.c.block).where(blocks.c.database_id == database).order_by(blocks.c.block)
    classes = select(field_classes.c.field, field_classes.c.indexes).where(
        field_classes.c.database_id == database
    )
    return Layout(
        mapping.scalar_one(),
        tuple(connection.scalars(owned)),
        {field: frozenset(indexes.split()) for field, indexes in connection.execute(classes)},
    )


class Reader:
    """`owned` is a database's blocks, `fields` the field classes of an index; a span leaves out `high`."""

    def __init__(self, connection: Connection, budget: Budget) -> None:
        self._connection = connection
        self.budget = budget

    def databases(self) -> list[Database]:
        return read_databases(self._connection)

    def layout(self, database: int) -> Layout:
        return read_layout(self._connection, database)

    def count(self, database: int) -> int:
        statement = select(func.count()).where(records.c.database_id == database)
        return self._connection.execute(statement).scalar_one()

    def records(self, numbers: Iterable[int]) -> Iterator[StoredRecord]:
        """Those that still exist, in no set order."""
        for chunk in chunked(numbers):
            self.budget.check()
            yield from map(StoredRecord._make, self._all(_RECORDS_BY_NUMBER, numbers=chunk))

    def sort_keys(self, numbers: BitMap, names: Sequence[str]) -> Iterator[Sequence[Any]]:
        """Rows of a record's number and its named keys."""
        keys = select(sort_keys.c.number, *(sort_keys.c[name] for name in names))
        for chunk in chunked(numbers, 2000):
            self.budget.check()
            if chunk[-1] - chunk[0] < 3 * len(chunk):  # so dense that reading through beats picking
                rows = self._all(keys.where(sort_keys.c.number.between(chunk[0], chunk[-1])))
                yield from (row for row in rows if row[0] in numbers)
            else:
                yield from self._all(keys.where(sort_keys.c.number.in_(chunk)))

    def with_terms(self, owned: Numbers, fields: Numbers, terms: Collection[str]) -> BitMap:
        found = BitMap()
        for chunk in chunked(terms) if owned and fields else ():
            self.budget.spend_terms(len(chunk))
            found |= bitmaps.union(row[0] for row in self._all(_by_terms(owned, fields), terms=chunk))
        return found

    def with_terms_between(self, owned: Numbers, fields: Numbers, low: str, high: str) -> BitMap:
        found = BitMap()
        if owned and fields:
            with self._connection.execute(_by_span(owned, fields), {"low": low, "high": high}) as result:
                for rows in result.scalars().partitions(_PAGE):
                    self.budget.spend_terms(len(rows))
                    found |= bitmaps.union(rows)
        return found

    def terms_between(
        self, owned: Numbers, fields: Numbers, low: str, high: str, count: int, *, backwards: bool = False
    ) -> list[str]:
        """The first `count` terms of a span; backwards, the last, last first."""
        found: set[str] = set()
        for block in owned if fields else ():
            rows = self._all(_listing(fields, backwards), block=block, low=low, high=high, count=count)
            self.budget.spend_terms(len(rows))
            found.update(row[0] for row in rows)
        return sorted(found, reverse=backwards)[:count]

    def words_between(self, database: int, low: str, high: str, containing: str) -> Iterator[str]:
        word = vocabulary.c.word
        words = select(word).where(vocabulary.c.database_id == database, word < high).order_by(word)
        if containing:
            words = words.where(word.contains(containing, autoescape=True))
        start = word >= low
        while rows := self._all(words.where(start).limit(_PAGE)):
            self.budget.spend_terms(len(rows))
            yield from (row[0] for row in rows)
            if len(rows) < _PAGE:
                return
            start = word > rows[-1][0]

    def words_alike(self, database: int, key: Literal["stem", "sound"], value: str) -> list[str]:
        words = select(vocabulary.c.word).where(
            vocabulary.c.database_id == database, vocabulary.c[key] == value
        )
        return [row[0] for row in self._all(words)]

    def _all(self, statement: Select[*tuple[Any, ...]], **values: object) -> Sequence[Any]:
        return self._connection.execute(statement, values).all()


def _among(column: ColumnElement[int], numbers: Numbers) -> ColumnElement[bool]:
    """Written into the SQL, so that a cached statement costs nothing per number."""
    return column.bool_op("IN")(literal_column(f"({','.join(map(str, numbers))})"))


def _in_fields(fields: Numbers) -> ColumnElement[bool]:
    # The sum keeps the planner from seeking once per class: a term's rows lie side by side.
    return _among(postings.c.field + literal_column("0"), fields)


_IN_SPAN = (postings.c.term >= bindparam("low")) & (postings.c.term < bindparam("high"))


@lru_cache(maxsize=512)
def _by_terms(owned: Numbers, fields: Numbers) -> Select[Any]:
    wanted = postings.c.term.in_(bindparam("terms"))
    return select(postings.c.bitmap).where(_among(postings.c.block, owned), wanted, _in_fields(fields))


@lru_cache(maxsize=512)
def _by_span(owned: Numbers, fields: Numbers) -> Select[Any]:
    return select(postings.c.bitmap).where(_among(postings.c.block, owned), _IN_SPAN, _in_fields(fields))


@lru_cache(maxsize=512)
def _listing(fields: Numbers, backwards: bool) -> Select[Any]:
    term = postings.c.term
    terms = (
        select(term).distinct().where(postings.c.block == bindparam("block"), _IN_SPAN, _in_fields(fields))
    )
    return terms.order_by(term.desc() if backwards else term).limit(bindparam("count"))
