"""Every statement that changes the store."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from sqlalchemy import ColumnElement, Table, bindparam, delete, func, insert, select, update

from zserver.scheduling.scheduler import batched
from zserver.store import bitmaps
from zserver.store.bulk_reader import BulkReader
from zserver.store.engines import Row
from zserver.store.lists import one_of
from zserver.store.reader import RECORDS_BY_ID, RECORDS_BY_NUMBER
from zserver.store.rows import (
    BLOCK_SIZE,
    Database,
    FeedStatus,
    FieldClass,
    Pairing,
    RecordChange,
    StoredRecord,
)
from zserver.store.tables import (
    blocks,
    databases,
    feed_statuses,
    field_classes,
    hiding_settings,
    inventory_keys,
    mappings,
    oai_identifiers,
    pending_reindexes,
    postings,
    record_changes,
    records,
    sort_keys,
    suppressions,
    sync_marks,
    vocabulary,
)

# A term, a field class, and the bitmaps to take from its own and then to put in.
_Change = tuple[str, int, bytes, bytes]

_MANY_ROWS = 100_000
_oai = oai_identifiers.c
_OF_TERMS = one_of(postings.c.term, "terms", postings.c.block == bindparam("at"))
_THE_POSTING = (
    (postings.c.block == bindparam("at"))
    & (postings.c.term == bindparam("key"))
    & (postings.c.field == bindparam("of"))
)


class PostingColumns(NamedTuple):
    """Postings of one block. A load has millions, and a tuple for each would be slow to make and to send."""

    terms: list[str]
    fields: list[int]
    bitmaps: list[bytes]


def _marks_of(database: int, source: str) -> ColumnElement[bool]:
    return (sync_marks.c.database_id == database) & (sync_marks.c.source == source)


class Writer(BulkReader):
    _rows_added = 0

    @property
    def wrote_much(self) -> bool:
        return self._rows_added > _MANY_ROWS

    def undo(self) -> None:
        """Roll back to the last commit."""
        self._connection.rollback()
        self._connection.exec_driver_sql(self._engine.begin_writing)

    def commit(self) -> None:
        self._connection.commit()
        self._connection.exec_driver_sql(self._engine.begin_writing)

    # Databases

    def create_database(self, name: str, mapping: str) -> Database:
        self._connection.execute(insert(databases).values(name=name, revision=0, next_number=0))
        database = next(one.id for one in self.databases() if one.name == name)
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
        self.revise(database)
        return block

    def add_field_class(self, database: int, field: int, feeds: FieldClass) -> None:
        self._insert(field_classes, [(database, field, " ".join(sorted(feeds.indexes)), feeds.place)])
        self.revise(database)

    def set_hiding(self, database: int, hiding: int, settings: str) -> None:
        row = (hiding_settings.c.database_id == database) & (hiding_settings.c.hiding == hiding)
        self._connection.execute(delete(hiding_settings).where(row))
        self._insert(hiding_settings, [(database, hiding, settings)])
        self.revise(database)

    def pending_reindexes(self) -> list[Database]:
        pending = set(self._connection.scalars(select(pending_reindexes.c.database_id)))
        return [database for database in self.databases() if database.id in pending]

    def revise(self, database: int) -> None:
        revised = update(databases).values(revision=databases.c.revision + 1)
        self._connection.execute(revised.where(databases.c.id == database))

    # Records

    def records_by_id(self, database: int, ids: Iterable[str]) -> list[StoredRecord]:
        rows = self._connection.execute(RECORDS_BY_ID, {"database": database, "ids": ids})
        return [StoredRecord(*row) for row in rows]

    def records(self, numbers: Iterable[int]) -> list[StoredRecord]:
        rows = self._connection.execute(RECORDS_BY_NUMBER, {"numbers": numbers})
        return [StoredRecord(*row) for row in rows]

    def sources(self, numbers: Iterable[int]) -> dict[int, bytes]:
        kept = select(records.c.number, records.c.source_bytes).where(one_of(records.c.number, "numbers"))
        return {number: data for number, data in self._connection.execute(kept, {"numbers": numbers}) if data}

    def keep_as_sources(self, numbers: Collection[int]) -> None:
        """Before records are changed: those that were stored as they came keep those bytes."""
        if numbers:
            lacking = one_of(records.c.number, "numbers") & records.c.source_bytes.is_(None)
            kept = update(records).where(lacking).values(source_bytes=records.c.marc)
            self._connection.execute(kept, {"numbers": numbers})

    def count(self, database: int) -> int:
        return self._connection.scalar(select(func.count()).where(records.c.database_id == database)) or 0

    def add_records(self, database: int, new: Iterable[tuple[StoredRecord, bytes | None]]) -> None:
        """Each record comes with the bytes that its file had, if those differ from the stored ones."""
        self._insert(records, [(*one[:5], database, source, *one[5:7]) for one, source in new])

    def remove_records(self, numbers: Collection[int]) -> None:
        self._delete(records, numbers)

    def change_records(self, changed: Iterable[tuple[StoredRecord, StoredRecord]]) -> None:
        """Pairs of the old and the new record. Only the columns that differ are written."""
        by_columns: dict[tuple[str, ...], list[dict[str, object]]] = defaultdict(list)
        for old, new in changed:
            values = {name: now for name, was, now in zip(new._fields, old, new, strict=True) if was != now}
            if values:
                by_columns[tuple(values)].append(values | {"which": new.number})
        for rows in by_columns.values():
            self._connection.execute(update(records).where(records.c.number == bindparam("which")), rows)

    def add_changes(self, database: int, changes: Sequence[RecordChange]) -> list[RecordChange]:
        """Gives them back with their numbers."""
        last = self._connection.scalar(select(func.max(record_changes.c.number))) or 0
        numbered = [one._replace(number=number) for number, one in enumerate(changes, last + 1)]
        rows = [one._asdict() | {"database_id": database} for one in numbered]
        self._connection.execute(insert(record_changes), rows)
        return numbered

    # Inventory

    def records_with(self, database: int, keys: Collection[str]) -> Sequence[Row]:
        """Rows of an inventory key and the number of a record that has it."""
        held = select(inventory_keys.c.key, inventory_keys.c.number).where(
            one_of(inventory_keys.c.key, "keys", inventory_keys.c.database_id == database)
        )
        return self._connection.execute(held, {"keys": keys}).all() if keys else []

    def change_keys(self, database: int, old: set[tuple[str, int]], new: set[tuple[str, int]]) -> None:
        """Replace inventory keys. Each is paired with its record's number."""
        if gone := [{"old": key, "of": number} for key, number in old - new]:
            row = {"database_id": database, "key": bindparam("old"), "number": bindparam("of")}
            self._connection.execute(delete(inventory_keys).filter_by(**row), gone)
        self._insert(inventory_keys, [(database, *key) for key in sorted(new - old)])

    def set_suppression(self, database: int, record_id: str, suppressed: bool) -> None:
        row = {"database_id": database, "id": record_id}
        if suppressed:
            self._connection.execute(insert(suppressions), row)
        else:
            self._connection.execute(delete(suppressions).filter_by(**row))

    # Syncing

    def numbers_of(self, database: int, ids: Iterable[str]) -> dict[str, int]:
        own = select(records.c.id, records.c.number).where(
            one_of(records.c.id, "ids", records.c.database_id == database)
        )
        return dict(self._connection.execute(own, {"ids": ids}).all())

    def sync_marks(self, database: int, source: str, keys: Iterable[str]) -> dict[str, str]:
        marks = select(sync_marks.c.key, sync_marks.c.mark).where(
            one_of(sync_marks.c.key, "keys", _marks_of(database, source))
        )
        return dict(self._connection.execute(marks, {"keys": keys}).all())

    def sync_keys(self, database: int, source: str) -> Iterable[str]:
        return self._connection.scalars(select(sync_marks.c.key).where(_marks_of(database, source)))

    def set_sync_marks(self, database: int, source: str, marks: Mapping[str, str | None]) -> None:
        """None takes a mark away."""
        if marks:
            old = delete(sync_marks).where(one_of(sync_marks.c.key, "keys", _marks_of(database, source)))
            self._connection.execute(old, {"keys": marks})
            self._insert(sync_marks, [(database, source, key, mark) for key, mark in marks.items() if mark])

    def pairings(self, database: int, identifiers: Iterable[str]) -> dict[str, Pairing]:
        own = select(_oai.identifier, _oai.record_id, _oai.harvest, _oai.digest).where(
            one_of(_oai.identifier, "keys", _oai.database_id == database)
        )
        return {row[0]: Pairing(*row[1:]) for row in self._connection.execute(own, {"keys": identifiers})}

    def identifiers_of(self, database: int, ids: Collection[str]) -> Sequence[Row]:
        """Rows of an OAI-PMH identifier and its record's id."""
        # With "+ 0" the primary key is of no use, so no plan reads all of the database's rows.
        own = select(_oai.identifier, _oai.record_id).where(
            one_of(_oai.record_id, "ids"), _oai.database_id + 0 == database
        )
        return self._connection.execute(own, {"ids": ids}).all() if ids else []

    def set_pairings(self, database: int, pairings: Mapping[str, Pairing | None]) -> None:
        """None takes a pairing away."""
        if pairings:
            old = delete(oai_identifiers).where(one_of(_oai.identifier, "keys", _oai.database_id == database))
            self._connection.execute(old, {"keys": pairings})
            self._insert(oai_identifiers, [(database, key, *one) for key, one in pairings.items() if one])

    def harvest_counts(self, database: int, harvest: int) -> tuple[int, int]:
        """How many records only earlier harvests have brought, and how many this one has."""
        harvested = select(func.count(_oai.record_id.distinct())).where(_oai.database_id == database)
        ever, now = (self._connection.scalar(harvested.where(_oai.harvest >= n)) or 0 for n in (1, harvest))
        return ever - now, now

    def unlisted_identifiers(self, database: int, harvest: int) -> Sequence[str]:
        earlier = _oai.harvest.between(1, harvest - 1)
        return self._connection.scalars(
            select(_oai.identifier).where(_oai.database_id == database, earlier)
        ).all()

    def set_feed_status(self, status: FeedStatus) -> None:
        row = {"database_name": status.database, "feed": status.feed}
        self._connection.execute(delete(feed_statuses).filter_by(**row))
        self._connection.execute(insert(feed_statuses).values(tuple(status)))

    # The index

    def clear_index(self, database: int, mapping: str) -> None:
        """Delete all that was derived from the records, before a reindex."""
        for block in self.layout(database).blocks:
            numbers = sort_keys.c.number.between(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE - 1)
            self._connection.execute(delete(sort_keys).where(numbers))
            self._connection.execute(delete(postings).where(postings.c.block == block))
        for table in (field_classes, vocabulary, inventory_keys, mappings, pending_reindexes):
            self._connection.execute(delete(table).where(table.c.database_id == database))
        self._connection.execute(insert(mappings).values(database_id=database, mapping=mapping))
        self.revise(database)

    def replace_sort_keys(self, old: Collection[int], rows: Sequence[Row]) -> None:
        self._delete(sort_keys, old)
        self._insert(sort_keys, rows)

    def unknown_words(self, database: int, words: Collection[str]) -> list[str]:
        known = select(vocabulary.c.word).where(
            one_of(vocabulary.c.word, "words", vocabulary.c.database_id == database)
        )
        unknown = set(words)
        for chunk in batched(sorted(words), 20_000):
            unknown.difference_update(self._connection.scalars(known, {"words": chunk}).all())
        return sorted(unknown)

    def add_words(self, database: int, words: Iterable[tuple[str, str | None, str | None]]) -> None:
        """Each word comes with its stem and its phonetic code."""
        self._insert(vocabulary, [(database, *word) for word in words])

    def has_postings(self, block: int) -> bool:
        first = select(postings.c.field).where(postings.c.block == block).limit(1)
        return self._connection.scalar(first) is not None

    def add_postings(self, block: int, new: PostingColumns) -> None:
        """For terms that the block does not have yet. Fastest when sorted."""
        if new.terms:
            self._engine.insert(self._connection, postings, zip(repeat(block), *new))
            self._rows_added += len(new.terms)

    def postings_of(self, block: int, terms: Collection[str]) -> Sequence[Row]:
        """Rows of a term, a field class and a bitmap."""
        rows = select(postings.c.term, postings.c.field, postings.c.bitmap).where(_OF_TERMS)
        return self._connection.execute(rows, {"at": block, "terms": terms}).all()

    def delete_postings(self, block: int, terms: Collection[str]) -> None:
        self._connection.execute(delete(postings).where(_OF_TERMS), {"at": block, "terms": terms})

    def change_postings(self, block: int, taken: PostingColumns, put: PostingColumns) -> None:
        old = {(term, field): numbers for term, field, numbers in zip(*taken, strict=True)}
        changes = [
            (term, field, old.pop((term, field), b""), numbers)
            for term, field, numbers in zip(*put, strict=True)
        ]
        changes += [(*key, numbers, b"") for key, numbers in old.items()]
        for chunk in batched(changes, 5000):
            self._insert(postings, list(self._merge(block, chunk)))

    def _merge(self, block: int, changes: Sequence[_Change]) -> Iterator[Row]:
        """Alter the rows that exist, and yield those that must be added."""
        # With "+ 0" the field only sifts the rows: a seek for every term in every field would take longer.
        held = select(postings.c.term, postings.c.field, postings.c.bitmap).where(
            _OF_TERMS, one_of(postings.c.field + 0, "fields")
        )
        sought = {"terms": {change[0] for change in changes}, "fields": {change[1] for change in changes}}
        stored = {row[:2]: row[2] for row in self._connection.execute(held, sought | {"at": block}).all()}
        altered, emptied = [], []
        for term, field, take, put in changes:
            if (old := stored.get((term, field))) is None:
                yield from [(block, term, field, put)] if put else ()
                continue
            members, coming = bitmaps.decode(old), bitmaps.decode(put)
            going = bitmaps.decode(take) - coming
            if coming <= members and not going.intersect(members):
                continue
            members -= going
            members |= coming
            if members:
                altered.append({"at": block, "key": term, "of": field, "bitmap": bitmaps.serialize(members)})
            else:
                emptied.append({"at": block, "key": term, "of": field})
        if altered:
            self._connection.execute(update(postings).where(_THE_POSTING), altered)
        if emptied:
            self._connection.execute(delete(postings).where(_THE_POSTING), emptied)

    def _delete(self, table: Table, numbers: Collection[int]) -> None:
        if numbers:
            rows = delete(table).where(one_of(table.c.number, "numbers"))
            self._connection.execute(rows, {"numbers": numbers})

    def _insert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            self._engine.insert(self._connection, table, rows)
            self._rows_added += len(rows)
