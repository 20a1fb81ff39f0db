"""Statements that read a store whole, to export, count or check it."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import JSON, Connection, bindparam, cast, func, null, select, tuple_

from zserver.store import schema
from zserver.store.engines import Engine
from zserver.store.reader import DATABASES, LAYOUT, RECORDS, layout_from
from zserver.store.rows import BLOCK_SIZE, Database, FeedStatus, IndexLayout, RecordChange, StoredRecord
from zserver.store.tables import (
    feed_statuses,
    inventory_keys,
    postings,
    record_changes,
    records,
    sort_keys,
    suppressions,
    sync_marks,
    vocabulary,
)

_PAGE, _BATCH = 50_000, 2048  # postings, and records


class BulkReader:
    def __init__(self, connection: Connection, engine: Engine) -> None:
        self._connection = connection
        self._engine = engine

    def size(self) -> int:
        return self._engine.size(self._connection)

    def damage(self) -> list[str]:
        return self._engine.damage(self._connection)

    def databases(self) -> list[Database]:
        return [Database(*row) for row in self._connection.execute(DATABASES)]

    def needs_reindexing(self) -> bool:
        return schema.needs_reindexing(self._connection)

    def layout(self, database: int) -> IndexLayout:
        return layout_from(self._connection.execute(one, {"database": database}).all() for one in LAYOUT)

    def all_records(self, database: int) -> Iterator[list[StoredRecord]]:
        """In load order, in batches that each lie within one block."""
        number = records.c.number
        between = RECORDS.where(number.between(bindparam("low"), bindparam("high"))).order_by(number)
        for block in self.layout(database).blocks:
            for low in range(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE, _BATCH):
                if rows := self._connection.execute(between, {"low": low, "high": low + _BATCH - 1}).all():
                    yield [StoredRecord(*row) for row in rows]

    def suppressions(self, database: int) -> set[str]:
        ids = select(suppressions.c.id).where(suppressions.c.database_id == database)
        return set(self._connection.scalars(ids))

    def formats(self, database: int) -> dict[str, int]:
        counts = select(records.c.format, func.count()).where(records.c.database_id == database)
        return dict(
            self._connection.execute(counts.group_by(records.c.format).order_by(records.c.format)).all()
        )

    def records_and_items(self, database: int) -> tuple[int, int]:
        """Counts, hidden ones included. The engine reads the inventories, so other threads run meanwhile."""
        if self._connection.dialect.name == "sqlite":
            items = func.json_array_length(records.c.inventory, "$.items")
        else:
            items = func.json_array_length(func.json_extract_path(cast(records.c.inventory, JSON), "items"))
        counts = select(func.count(), func.sum(items)).where(records.c.database_id == database)
        count, total = self._connection.execute(counts).one()
        return count, total or 0

    def postings(self, block: int) -> Iterator[Sequence[Any]]:
        """Each term, field class and bitmap."""
        key = (postings.c.term, postings.c.field)
        after = tuple_(*key) > tuple_(bindparam("term", type_=postings.c.term.type), bindparam("field"))
        rest = select(*key, postings.c.bitmap).where(postings.c.block == block, after).order_by(*key)
        last = {"term": "", "field": 0}
        while rows := self._connection.execute(rest.limit(_PAGE), last).all():
            yield from rows
            last = {"term": rows[-1].term, "field": rows[-1].field}

    def sort_keys(self, block: int) -> set[tuple[Any, ...]]:
        """With None for the shaped copies, which depend on the profiles that each load knew."""
        within = sort_keys.c.number.between(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE - 1)
        columns = [null() if one is sort_keys.c.shaped_copies else one for one in sort_keys.c]
        return set(map(tuple, self._connection.execute(select(*columns).where(within))))

    def inventory_keys(self, database: int, block: int) -> set[tuple[str, int]]:
        columns = inventory_keys.c
        within = columns.number.between(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE - 1)
        keys = select(columns.key, columns.number).where(columns.database_id == database, within)
        return {(key, number) for key, number in self._connection.execute(keys)}

    def words(self, database: int) -> set[str]:
        words = select(vocabulary.c.word).where(vocabulary.c.database_id == database)
        return set(self._connection.scalars(words))

    def all_sync_marks(self, database: int, source: str) -> dict[str, str]:
        marks = select(sync_marks.c.key, sync_marks.c.mark).filter_by(database_id=database, source=source)
        return dict(self._connection.execute(marks).all())

    def changes(self, database: int, count: int, **equal: object) -> list[RecordChange]:
        """The latest changes whose columns have these values, the last of them first."""
        own = select(record_changes).filter_by(database_id=database, **equal)
        rows = self._connection.execute(own.order_by(record_changes.c.number.desc()).limit(count))
        return [RecordChange(*row[:-1]) for row in rows]

    def feed_statuses(self) -> list[FeedStatus]:
        return sorted(FeedStatus(*row) for row in self._connection.execute(select(feed_statuses)))
