"""Every statement that answers a client."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, TypeVar

from pyroaring import BitMap
from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, literal_column, select

from zserver.budget import Budget
from zserver.store import bitmaps
from zserver.store.lists import one_of
from zserver.store.rows import BLOCK_SIZE, Database, FieldClass, Layout, StoredRecord
from zserver.store.tables import (
    blocks,
    databases,
    field_classes,
    inventory_keys,
    mappings,
    postings,
    records,
    sort_keys,
    vocabulary,
)

T = TypeVar("T")
Numbers = tuple[int, ...]

_CHUNK = 500
_BATCH = 2048
_PAGE = 20_000
_DATABASES = select(databases.c.id, databases.c.name, databases.c.revision).order_by(databases.c.id)
RECORDS = select(records.c.number, records.c.id, records.c.format, records.c.marc, records.c.inventory)
RECORDS_BY_NUMBER = RECORDS.where(one_of(records.c.number, "numbers"))
RECORDS_BY_ID = RECORDS.where(records.c.database_id == bindparam("database"), one_of(records.c.id, "ids"))
_INVENTORIES_BY_KEY = (
    select(inventory_keys.c.key, inventory_keys.c.database_id, records.c.inventory)
    .join(records, records.c.number == inventory_keys.c.number)
    .where(one_of(inventory_keys.c.database_id, "databases"), one_of(inventory_keys.c.key, "keys"))
    .order_by(inventory_keys.c.database_id, inventory_keys.c.number)
)


def chunked(items: Iterable[T], size: int = _CHUNK) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def read_databases(connection: Connection) -> list[Database]:
    return [Database(*row) for row in connection.execute(_DATABASES)]


def read_layout(connection: Connection, database: int) -> Layout:
    mapping = connection.execute(select(mappings.c.mapping).where(mappings.c.database_id == database))
    owned = select(blocks.c.block).where(blocks.c.database_id == database).order_by(blocks.c.block)
    classes = select(field_classes.c.field, field_classes.c.indexes, field_classes.c.place).where(
        field_classes.c.database_id == database
    )
    return Layout(
        mapping.scalar_one(),
        tuple(connection.scalars(owned)),
        {
            field: FieldClass(frozenset(names.split()), place)
            for field, names, place in connection.execute(classes)
        },
    )


def read_all_records(connection: Connection, database: int) -> Iterator[list[StoredRecord]]:
    """In load order, in batches that each lie within one block."""
    between = RECORDS.where(records.c.number.between(bindparam("low"), bindparam("high"))).order_by(
        records.c.number
    )
    for block in read_layout(connection, database).blocks:
        for low in range(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE, _BATCH):
            if rows := connection.execute(between, {"low": low, "high": low + _BATCH - 1}).all():
                yield [StoredRecord(*row) for row in rows]


class Reader:
    """`owned` is a database's blocks, `fields` the field classes of an index; a span leaves out `high`."""

    def __init__(self, connection: Connection, budget: Budget) -> None:
        self._connection = connection
        self._databases: list[Database] | None = None
        self.budget = budget

    def databases(self) -> list[Database]:
        if self._databases is None:
            self._databases = read_databases(self._connection)
        return self._databases

    def layout(self, database: int) -> Layout:
        return read_layout(self._connection, database)

    def count(self, database: int) -> int:
        statement = select(func.count()).where(records.c.database_id == database)
        return self._connection.execute(statement).scalar_one()

    def records(self, numbers: Iterable[int]) -> list[StoredRecord]:
        """Those that still exist, in no set order."""
        return list(map(StoredRecord._make, self._all(RECORDS_BY_NUMBER, numbers=numbers)))

    def records_by_id(self, database: int, ids: Iterable[str]) -> list[StoredRecord]:
        return list(map(StoredRecord._make, self._all(RECORDS_BY_ID, database=database, ids=ids)))

    def inventories_with(self, owners: Iterable[int], keys: Iterable[str]) -> Sequence[tuple[str, int, str]]:
        """Rows of a key, a database, and the inventory of a record there that has the key."""
        return self._all(_INVENTORIES_BY_KEY, databases=owners, keys=keys)

    def named_by_keys(self, database: int, owner: int, letter: str) -> BitMap:
        """The database's records whose id, after this letter, is an inventory key in the other."""
        key = inventory_keys.c.key
        named = (records.c.database_id == database) & (records.c.id == func.substr(key, 2))
        keys = (inventory_keys.c.database_id == owner) & (key > letter) & (key < chr(ord(letter) + 1))
        return BitMap(row[0] for row in self._all(select(records.c.number).where(keys, named)))

    def sort_keys(self, numbers: BitMap, names: Sequence[str]) -> Iterator[Sequence[Any]]:
        """Rows of a record's number and its named keys."""
        keys = select(sort_keys.c.number, *(sort_keys.c[name] for name in names))
        for chunk in chunked(numbers, 2000):
            self.budget.check()
            if chunk[-1] - chunk[0] < 3 * len(chunk):  # so dense that reading through beats picking
                rows = self._all(keys.where(sort_keys.c.number.between(chunk[0], chunk[-1])))
                yield from (row for row in rows if row[0] in numbers)
            else:
                yield from self._all(keys.where(one_of(sort_keys.c.number, "numbers")), numbers=chunk)

    def with_terms(self, owned: Numbers, fields: Numbers, terms: Collection[str]) -> BitMap:
        found = BitMap()
        for chunk in chunked(terms, _PAGE) if owned and fields else ():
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
    wanted = one_of(postings.c.term, "terms")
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
