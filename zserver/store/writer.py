"""Every statement that changes the store."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from sqlalchemy import Connection, Table, bindparam, delete, func, insert, select, update

from zserver.store import bitmaps
from zserver.store.engines import Engine, Row
from zserver.store.reader import RECORDS, chunked, read_databases, read_layout
from zserver.store.rows import BLOCK_SIZE, Database, Layout, StoredRecord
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

# A term, a field class, and the packed numbers to take from its bitmap and then to put in.
PostingChange = tuple[str, int, bytes, bytes]

_MANY_ROWS = 100_000
_THE_POSTING = (
    (postings.c.block == bindparam("at"))
    & (postings.c.term == bindparam("key"))
    & (postings.c.field == bindparam("of"))
)


class Writer:
    def __init__(self, connection: Connection, engine: Engine) -> None:
        self._connection = connection
        self._engine = engine
        self._rows_added = 0

    @property
    def wrote_much(self) -> bool:
        return self._rows_added > _MANY_ROWS

    def commit(self) -> None:
        self._connection.commit()
        self._connection.exec_driver_sql(self._engine.begin_writing)

    # Databases

    def databases(self) -> list[Database]:
        return read_databases(self._connection)

    def layout(self, database: int) -> Layout:
        return read_layout(self._connection, database)

    def create_database(self, name: str, mapping: str) -> Database:
        new = insert(databases).values(name=name, revision=0, next_number=0).returning(databases.c.id)
        database = self._connection.execute(new).scalar_one()
        self._connection.execute(insert(mappings).values(database_id=database, mapping=mapping))
        return Database(database, name, 0)

    def take_numbers(self, database: int, count: int) -> list[int]:
        """Numbers that no record has had, in rising order, from blocks that the database owns."""
        own = databases.c.id == database
        start: int = self._connection.execute(select(databases.c.next_number).where(own)).scalar_one()
        numbers: list[int] = []
        while len(numbers) < count:
            if start % BLOCK_SIZE == 0:
                start = self._claim_block(database) * BLOCK_SIZE
            end = min(start + count - len(numbers), (start // BLOCK_SIZE + 1) * BLOCK_SIZE)
            numbers += range(start, end)
            start = end
        if numbers:
            self._connection.execute(update(databases).where(own).values(next_number=start))
        return numbers

    def _claim_block(self, database: int) -> int:
        free = select(func.coalesce(func.max(blocks.c.block) + 1, 0))
        block: int = self._connection.execute(free).scalar_one()
        self._connection.execute(insert(blocks).values(block=block, database_id=database))
        self._revise(database)
        return block

    def add_field_class(self, database: int, field: int, indexes: Iterable[str]) -> None:
        self._insert(field_classes, [(database, field, " ".join(sorted(indexes)))])
        self._revise(database)

    def _revise(self, database: int) -> None:
        revised = update(databases).values(revision=databases.c.revision + 1)
        self._connection.execute(revised.where(databases.c.id == database))

    # Records

    def records_by_id(self, database: int, ids: Iterable[str]) -> dict[str, StoredRecord]:
        own = RECORDS.where(records.c.database_id == database, records.c.id.in_(bindparam("ids")))
        rows = (row for chunk in chunked(ids) for row in self._connection.execute(own, {"ids": chunk}).all())
        return {row.id: StoredRecord(*row) for row in rows}

    def count(self, database: int) -> int:
        return self._connection.execute(
            select(func.count()).where(records.c.database_id == database)
        ).scalar_one()

    def records_between(self, low: int, high: int) -> list[StoredRecord]:
        rows = self._connection.execute(RECORDS.where(records.c.number >= low, records.c.number < high))
        return [StoredRecord(*row) for row in rows]

    def add_records(self, database: int, new: Iterable[tuple[StoredRecord, bytes | None]]) -> None:
        """Each with its source bytes, if they differ."""
        self._insert(records, [(*record, database, source) for record, source in new])

    def remove_records(self, numbers: Iterable[int]) -> None:
        for chunk in chunked(numbers):
            for table in (records, sort_keys):
                self._connection.execute(delete(table).where(table.c.number.in_(chunk)))

    # The index

    def clear_index(self, database: int, mapping: str) -> None:
        """Forget all that was derived from the records, to derive it again by another mapping."""
        for block in self.layout(database).blocks:
            numbers = sort_keys.c.number.between(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE - 1)
            self._connection.execute(delete(sort_keys).where(numbers))
            self._connection.execute(delete(postings).where(postings.c.block == block))
        for table in (field_classes, vocabulary, mappings):
            self._connection.execute(delete(table).where(table.c.database_id == database))
        self._connection.execute(insert(mappings).values(database_id=database, mapping=mapping))
        self._revise(database)

    def add_sort_keys(self, rows: Sequence[Row]) -> None:
        self._insert(sort_keys, rows)

    def unknown_words(self, database: int, words: Collection[str]) -> list[str]:
        known = select(vocabulary.c.word).where(
            vocabulary.c.database_id == database, vocabulary.c.word.in_(bindparam("words"))
        )
        unknown = set(words)
        for chunk in chunked(words):
            unknown.difference_update(self._connection.scalars(known, {"words": chunk}).all())
        return sorted(unknown)

    def add_words(self, database: int, words: Iterable[tuple[str, str | None, str | None]]) -> None:
        """Each with its stem and sound."""
        self._insert(vocabulary, [(database, *word) for word in words])

    def change_postings(self, block: int, changes: Iterable[PostingChange]) -> None:
        """Fastest when sorted by term."""
        some_row = select(postings.c.field).where(postings.c.block == block).limit(1)
        if self._connection.scalar(some_row) is None:
            encode = bitmaps.encode
            rows: Iterable[Row] = (
                (block, term, field, encode(put)) for term, field, _, put in changes if put
            )
        else:
            rows = (row for chunk in chunked(changes) for row in self._merge(block, chunk))
        for new in chunked(rows, 20_000):
            self._insert(postings, new)

    def _merge(self, block: int, changes: Sequence[PostingChange]) -> Iterator[Row]:
        """Alter the rows that exist, and yield those that must be added."""
        held = select(postings.c.term, postings.c.field, postings.c.bitmap).where(
            postings.c.block == block, postings.c.term.in_({change[0] for change in changes})
        )
        stored = {(term, field): bitmap for term, field, bitmap in self._connection.execute(held).all()}
        altered, emptied = [], []
        for term, field, take, put in changes:
            if (old := stored.get((term, field))) is None:
                if put:
                    yield block, term, field, bitmaps.encode(put)
                continue
            before = bitmaps.union([old])
            after = (before - bitmaps.unpack(take)) | bitmaps.unpack(put)
            if not after:
                emptied.append({"at": block, "key": term, "of": field})
            elif after != before:
                altered.append({"at": block, "key": term, "of": field, "bitmap": bitmaps.serialize(after)})
        if altered:
            self._connection.execute(update(postings).where(_THE_POSTING), altered)
        if emptied:
            self._connection.execute(delete(postings).where(_THE_POSTING), emptied)

    def _insert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            self._engine.insert(self._connection, table, rows)
            self._rows_added += len(rows)
