"""Every statement that answers a client."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import groupby, starmap
from operator import itemgetter
from typing import Any, Literal

from pyroaring import BitMap
from sqlalchemy import (
    ColumnElement,
    Integer,
    LargeBinary,
    Text,
    bindparam,
    cast,
    func,
    literal_column,
    null,
    select,
)

from zserver.scheduling.budget import Budget
from zserver.scheduling.scheduler import batched, maybe_yield
from zserver.store import bitmaps
from zserver.store.lists import one_of
from zserver.store.pool import ReadConnection, Rows, Statement
from zserver.store.rows import Database, FieldClass, IndexLayout, StoredRecord
from zserver.store.tables import (
    Key,
    blocks,
    databases,
    field_classes,
    hiding_settings,
    inventory_keys,
    mappings,
    postings,
    records,
    sort_keys,
    vocabulary,
)

Numbers = tuple[int, ...]
BlockRows = tuple[int, list[bytes]]

_CHUNK, _FEW_TERMS = 500, 8
_FIRST_PAGE, _PAGE = 32, 1000
_A_PAGE = literal_column(str(_PAGE), Integer)
_ONE = literal_column("1", Integer)
DATABASES = select(databases.c.id, databases.c.name, databases.c.revision).order_by(databases.c.id)
_PUBLIC = select(records.c.number, records.c.id, records.c.format, records.c.marc, records.c.inventory)
_PUBLIC_BY_NUMBER = _PUBLIC.where(one_of(records.c.number, "numbers"))
_PUBLIC_BY_ID = _PUBLIC.where(one_of(records.c.id, "ids", records.c.database_id == bindparam("database")))
RECORDS, RECORDS_BY_NUMBER, RECORDS_BY_ID = (
    one.add_columns(records.c.withheld, records.c.hiding)
    for one in (_PUBLIC, _PUBLIC_BY_NUMBER, _PUBLIC_BY_ID)
)
_PREPARED = (sort_keys.c.holding_fields, sort_keys.c.shaped_copies)
_TO_SEND = _PUBLIC.add_columns(null(), literal_column("0"), *_PREPARED).outerjoin_from(
    records, sort_keys, sort_keys.c.number == records.c.number
)
_ONE_TO_SEND = _TO_SEND.where(records.c.number == bindparam("number"))
_SEVERAL_TO_SEND = _TO_SEND.where(one_of(records.c.number, "numbers"))
_as_record = partial(tuple.__new__, StoredRecord)  # from a row of all its fields, with no call into Python
_INVENTORIES_BY_KEY = (
    select(inventory_keys.c.key, inventory_keys.c.database_id, records.c.number, records.c.inventory)
    .join(records, records.c.number == inventory_keys.c.number)
    .where(one_of(inventory_keys.c.database_id, "databases"), one_of(inventory_keys.c.key, "keys"))
    .order_by(inventory_keys.c.database_id, inventory_keys.c.number)
)


LAYOUT: tuple[Statement, ...] = (
    select(mappings.c.mapping).where(mappings.c.database_id == bindparam("database")),
    select(blocks.c.block).where(blocks.c.database_id == bindparam("database")).order_by(blocks.c.block),
    select(field_classes.c.field, field_classes.c.indexes, field_classes.c.place).where(
        field_classes.c.database_id == bindparam("database")
    ),
    select(hiding_settings.c.hiding, hiding_settings.c.settings).where(
        hiding_settings.c.database_id == bindparam("database")
    ),
)
_NAMED_BY_KEYS = select(records.c.number).where(
    inventory_keys.c.database_id == bindparam("owner"),
    inventory_keys.c.key >= bindparam("low"),
    inventory_keys.c.key < bindparam("high"),
    records.c.database_id == bindparam("database"),
    records.c.id == func.substr(inventory_keys.c.key, 2),
)
_KEYS_BETWEEN = select(inventory_keys.c.key, inventory_keys.c.number).where(
    inventory_keys.c.database_id == bindparam("database"),
    inventory_keys.c.key >= bindparam("low"),
    inventory_keys.c.key < bindparam("high"),
)
_OWN_WORDS = select(vocabulary.c.word).where(vocabulary.c.database_id == bindparam("database"))
_WORDS = (
    _OWN_WORDS.where(vocabulary.c.word >= bindparam("low"), vocabulary.c.word < bindparam("high"))
    .where(vocabulary.c.word.like(bindparam("pattern")))
    .order_by(vocabulary.c.word)
    .limit(_A_PAGE)
)
_WORDS_ALIKE = {key: _OWN_WORDS.where(vocabulary.c[key] == bindparam("value")) for key in ("stem", "sound")}


def layout_from(results: Iterable[Sequence[Any]]) -> IndexLayout:
    mapping, owned, classes, hiding = results
    feeds = {field: FieldClass(frozenset(names.split()), place) for field, names, place in classes}
    return IndexLayout(mapping[0][0], tuple(row[0] for row in owned), feeds, dict(sorted(map(tuple, hiding))))


def field_set(fields: Collection[int]) -> bytes:
    """A set of field classes as one SQL parameter, with 1 at the place of each and 0 elsewhere.

    It is not text, since to find a place in that, both engines count characters from its start.
    """
    return bytes(b"01"[field in fields] for field in range(max(fields, default=-1) + 1))


class Reader:
    """`owned` is a database's blocks, and `fields` comes from `field_set`. A span leaves out `high`."""

    trace: list[str] | None = None  # if a list, it gets the SQL of each statement
    _revisions: Rows | None = None

    def __init__(self, connection: ReadConnection, budget: Budget) -> None:
        self.budget = budget
        self.connection = connection
        self.reads_ahead = connection.reads_ahead  # if not, the `expect` methods are wasted

    def revisions(self) -> Rows:
        """A value that changes whenever `databases` does, and is quicker to get."""
        if self._revisions is None:
            self._revisions = self.connection.cached_rows(DATABASES)
        return self._revisions

    def databases(self) -> list[Database]:
        return list(map(Database._make, self.revisions()))

    def layout(self, database: int) -> IndexLayout:
        return layout_from(self._all(statement, database=database) for statement in LAYOUT)

    def records(self, numbers: Iterable[int]) -> list[StoredRecord]:
        """The public form of the records that still exist, in no set order."""
        return list(starmap(StoredRecord, self._all(_PUBLIC_BY_NUMBER, numbers=numbers)))

    def records_to_send(self, numbers: Sequence[int]) -> list[StoredRecord]:
        """As `records`, each with its prepared holdings fields."""
        if len(numbers) == 1:  # a list would cost SQLite a table
            return list(map(_as_record, self._rows(_ONE_TO_SEND, {"number": numbers[0]})))
        return list(map(_as_record, self._rows(_SEVERAL_TO_SEND, {"numbers": numbers})))

    def whole_records(self, numbers: Iterable[int]) -> list[StoredRecord]:
        """As `records`, with their withheld fields too."""
        return list(starmap(StoredRecord, self._all(RECORDS_BY_NUMBER, numbers=numbers)))

    def records_by_id(self, database: int, ids: Iterable[str]) -> list[StoredRecord]:
        return list(starmap(StoredRecord, self._all(_PUBLIC_BY_ID, database=database, ids=ids)))

    def inventories_with(
        self, owners: Iterable[int], keys: Iterable[str]
    ) -> Sequence[tuple[str, int, int, str]]:
        """Rows of a key, a database, and the number and inventory of a record there that has the key."""
        return self._all(_INVENTORIES_BY_KEY, databases=owners, keys=keys)

    def named_by_keys(self, database: int, owner: int, letter: str) -> BitMap:
        """The database's records whose id, after this letter, is an inventory key in the other."""
        after = chr(ord(letter) + 1)
        rows = self._all(_NAMED_BY_KEYS, database=database, owner=owner, low=letter, high=after)
        return BitMap([row[0] for row in rows])

    def keys_with_letter(self, database: int, letter: str) -> Sequence[tuple[str, int]]:
        """Rows of an inventory key and the number of a record that has it."""
        return self._all(_KEYS_BETWEEN, database=database, low=letter, high=chr(ord(letter) + 1))

    def sort_keys(self, numbers: BitMap, names: Sequence[str]) -> Iterator[Sequence[Any]]:
        """Rows of a record's number and its named keys."""
        between, picked = _sort_keys(tuple(names))
        for chunk in batched(numbers, _CHUNK):
            if chunk[-1] - chunk[0] < 1.5 * len(chunk):  # so dense that reading through beats picking
                rows = self._all(between, low=chunk[0], high=chunk[-1])
                yield from (row for row in rows if row[0] in numbers)
            else:
                yield from self._all(picked, numbers=chunk)

    def with_sort_key(self, numbers: BitMap, name: str, bound: str, at_least: bool) -> BitMap:
        """Those of the records whose key is at most the bound, or at least it."""
        found, (between, picked) = BitMap(), _by_sort_key(name, at_least)
        for start in range(0, len(numbers), _PAGE):
            maybe_yield()
            chunk = numbers[start : start + _PAGE]
            if chunk.max() - chunk.min() < 3 * len(chunk):
                rows = self._all(between, bound=bound, low=chunk.min(), high=chunk.max())
            else:
                rows = self._all(picked, bound=bound, numbers=chunk)
            found.update([row[0] for row in rows])
        return found & numbers

    def with_terms(self, owned: Numbers, fields: bytes, terms: Sequence[str]) -> BitMap:
        if not (owned and fields and terms):
            return BitMap()
        if len(terms) <= _CHUNK:
            self.budget.spend_terms(len(terms))
            return bitmaps.union(self._rows(*_terms_query(owned, fields, terms)))
        found = BitMap()
        for chunk in batched(terms, _CHUNK):
            found |= self.with_terms(owned, fields, chunk)
        return found

    def expect_terms(self, owned: Numbers, fields: bytes, terms: Sequence[str]) -> None:
        """Have the rows for a later `with_terms` come with those of the next statement."""
        if owned and fields and 0 < len(terms) <= _FEW_TERMS:
            self.connection.expect(*_terms_query(owned, fields, terms))

    def with_linked_terms(self, owned: Numbers, fields: bytes, terms: Collection[str]) -> BitMap:
        """As `with_terms`, for terms from the records' own links, which no client's budget should pay for."""
        if not (owned and fields and terms):
            return BitMap()
        return bitmaps.union(
            self._all(_by_terms(_literal(owned)), block=owned[0], fields=fields, terms=terms)
        )

    def with_terms_in(
        self, blocks: Collection[int], fields: bytes, terms: Sequence[str]
    ) -> tuple[BitMap, set[int]]:
        """The records with any of a few terms in some of the blocks, and the blocks that have none."""
        maybe_yield()
        rows = self._rows_in(blocks, fields, terms)
        return bitmaps.union(rows), set(blocks).difference(map(_BLOCK, rows))

    def _rows_in(self, blocks: Collection[int], fields: bytes, terms: Sequence[str]) -> Rows:
        if len(terms) == 1:
            return self._rows(_in_listed_blocks(True), {"blocks": blocks, "fields": fields, "term": terms[0]})
        return self._rows(_in_listed_blocks(False), {"blocks": blocks, "fields": fields, "terms": terms})

    def expect_term_in(self, blocks: Collection[int], fields: bytes, term: str) -> None:
        """As `expect_terms`, for `with_terms_in` or `by_block` with one term."""
        if blocks and fields:
            self.connection.expect(
                _in_listed_blocks(True), {"blocks": blocks, "fields": fields, "term": term}
            )

    def by_block(self, blocks: Collection[int], fields: bytes, terms: Sequence[str]) -> Iterator[BlockRows]:
        """The stored bitmaps of terms that mean something only in their block. A block may come again."""
        if not (fields and blocks and terms):
            return
        for chunk in batched(terms, _CHUNK) if len(terms) > _CHUNK else [terms]:
            rows = self._rows_in(blocks, fields, chunk)
            self.budget.spend_terms(len(rows))
            for block, own in groupby(sorted(rows, key=_BLOCK), _BLOCK):
                yield block, list(map(_BITMAP, own))

    def with_terms_between(self, owned: Numbers, fields: bytes, low: str, high: str) -> BitMap:
        """A short span takes one statement. A long one is read in pages, so that it can be stopped."""
        if not (owned and fields):
            return BitMap()
        rows = self._all(_by_span(_literal(owned)), block=owned[0], fields=fields, low=low, high=high)
        self.budget.spend_terms(len(rows))
        if len(rows) < _PAGE:
            return bitmaps.union(rows)
        found = BitMap()
        for block in owned:
            rows = [(b"", low, -1)]
            while rows := self._all(
                _page_of_span(), fields=fields, block=block, low=rows[-1][1], field=rows[-1][2], high=high
            ):
                self.budget.spend_terms(len(rows))
                found |= bitmaps.union(rows)
        return found

    def with_short_span(self, block: int, fields: bytes, low: str, high: str) -> BitMap | None:
        """As `with_terms_between`, or None if the span fills a page. No client's budget pays for it."""
        rows = self._all(_by_span(()), block=block, fields=fields, low=low, high=high)
        return bitmaps.union(rows) if len(rows) < _PAGE else None

    def terms_between(self, block: int, fields: bytes, low: str, high: str, backwards: bool) -> Iterator[str]:
        """The terms of a span, in order. The first page is small, since Scan seldom needs more."""
        count = _FIRST_PAGE if fields else 0
        while count:
            rows = self._all(_listing(backwards), fields=fields, block=block, low=low, high=high, count=count)
            self.budget.spend_terms(len(rows))
            yield from [row[0] for row in rows]
            if len(rows) < count:
                return
            low, high = (low, rows[-1][0]) if backwards else (rows[-1][0] + "\x01", high)
            count = min(count * 4, _PAGE)

    def all_terms(self, blocks: Numbers, low: str, high: str) -> list[str]:
        """The terms of a short span, which no client's budget should pay for."""
        return [row[0] for row in self._all(_ALL_TERMS, blocks=blocks, low=low, high=high)]

    def words_between(self, database: int, low: str, high: str, containing: str) -> Iterator[str]:
        pattern = f"%{containing}%"  # a word has no character that LIKE takes for a mask
        while rows := self._all(_WORDS, database=database, low=low, high=high, pattern=pattern):
            self.budget.spend_terms(len(rows))
            yield from (row[0] for row in rows)
            if len(rows) < _PAGE:
                return
            low = rows[-1][0] + "\x01"

    def words_alike(self, database: int, key: Literal["stem", "sound"], value: str) -> list[str]:
        return [row[0] for row in self._all(_WORDS_ALIKE[key], database=database, value=value)]

    def _all(self, statement: Statement, **values: object) -> Sequence[Any]:
        return self._rows(statement, values)

    def _rows(self, statement: Statement, values: dict[str, object]) -> Sequence[Any]:
        if self.trace is not None:
            self.trace.append(self.connection.trace_line(statement, values))
        return self.connection.rows(statement, values)


def _terms_query(owned: Numbers, fields: bytes, terms: Sequence[str]) -> tuple[Statement, dict[str, object]]:
    if len(terms) == 1:  # a list would cost SQLite a table
        return _by_term(_literal(owned)), {"block": owned[0], "fields": fields, "term": terms[0]}
    return _by_terms(_literal(owned)), {"block": owned[0], "fields": fields, "terms": terms}


def _literal(owned: Numbers) -> Numbers:
    """Databases of one block, of which a store may have thousands, share their statements."""
    return owned if len(owned) > 1 else ()


def _in_blocks(owned: Numbers) -> ColumnElement[bool]:
    """The blocks are written into the SQL, so that a cached statement costs nothing for each."""
    if not owned:
        return postings.c.block == bindparam("block")
    return postings.c.block.bool_op("IN")(literal_column(f"({','.join(map(str, owned))})"))


# One statement for any index, and nothing to set up: SQLite builds a table for each list that it is given.
_FIELD_DIGIT = func.substr(cast(bindparam("fields"), LargeBinary), postings.c.field + _ONE, _ONE)
_IN_FIELDS = cast(literal_column("'1'"), LargeBinary) == _FIELD_DIGIT
_IN_SPAN = (postings.c.term >= bindparam("low")) & (postings.c.term < bindparam("high"))
_ALL_TERMS = select(postings.c.term).where(one_of(postings.c.block, "blocks"), _IN_SPAN)
_BITMAP, _BLOCK = itemgetter(0), itemgetter(1)


@cache
def _in_listed_blocks(is_one_term: bool) -> Statement:
    wanted = postings.c.term == bindparam("term") if is_one_term else one_of(postings.c.term, "terms")
    return select(postings.c.bitmap, postings.c.block).where(
        one_of(postings.c.block, "blocks"), wanted, _IN_FIELDS
    )


@lru_cache(maxsize=512)
def _by_terms(owned: Numbers) -> Statement:
    wanted = one_of(postings.c.term, "terms")
    return select(postings.c.bitmap).where(_in_blocks(owned), wanted, _IN_FIELDS)


@lru_cache(maxsize=512)
def _by_span(owned: Numbers) -> Statement:
    return select(postings.c.bitmap).where(_in_blocks(owned), _IN_SPAN, _IN_FIELDS).limit(_A_PAGE)


@lru_cache(maxsize=512)
def _listing(backwards: bool) -> Statement:
    term = postings.c.term
    terms = select(term).distinct().where(postings.c.block == bindparam("block"), _IN_SPAN, _IN_FIELDS)
    return terms.order_by(term.desc() if backwards else term).limit(bindparam("count"))


@lru_cache(maxsize=512)
def _by_term(owned: Numbers) -> Statement:
    wanted = postings.c.term == bindparam("term")
    return select(postings.c.bitmap).where(_in_blocks(owned), wanted, _IN_FIELDS)


@lru_cache(maxsize=512)
def _page_of_span() -> Statement:
    term, field = postings.c.term, postings.c.field
    after = (term > bindparam("low")) | (field > bindparam("field"))
    rows = select(postings.c.bitmap, term, field).where(postings.c.block == bindparam("block"))
    return rows.where(_IN_SPAN, after, _IN_FIELDS).order_by(term, field).limit(_A_PAGE)


@lru_cache(maxsize=64)
def _sort_keys(names: tuple[str, ...]) -> tuple[Statement, Statement]:
    return _between_or_picked(select(sort_keys.c.number, *(sort_keys.c[name] for name in names)))


@cache
def _by_sort_key(name: str, at_least: bool) -> tuple[Statement, Statement]:
    key, bound = cast(sort_keys.c[name], Key), bindparam("bound", type_=Text)
    return _between_or_picked(select(sort_keys.c.number).where(key >= bound if at_least else key <= bound))


def _between_or_picked(rows: Statement) -> tuple[Statement, Statement]:
    between = sort_keys.c.number.between(bindparam("low"), bindparam("high"))
    return rows.where(between), rows.where(one_of(sort_keys.c.number, "numbers"))
