"""Loading and deleting records.

Batches flow: read, decode (all cores), number, index (all cores), write. Records and their postings are
committed together, about once a block, so the store is whole wherever a load stops.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from zserver.config import Settings
from zserver.errors import Failure
from zserver.ingest import files
from zserver.ingest.decoding import Incoming, Rejected, decode_batch
from zserver.ingest.index_updates import Delta, PendingIndex, work_out
from zserver.ingest.workers import Workers
from zserver.search.mapping_file import configured_mapping
from zserver.store import BLOCK_SIZE, Database, Store, StoredRecord, Writer

BATCH_RECORDS = 2048
_BATCH_BYTES = 8 << 20


@dataclass
class Tally:
    added: int = 0
    replaced: int = 0
    unchanged: int = 0  # among the replaced
    deleted: int = 0
    set_aside: int = 0
    unknown: list[str] = field(default_factory=list)  # ids that were to be deleted
    failures: list[Failure] = field(default_factory=list)  # files that could not be read to their end


class Observer:
    """Is told how a load goes. This one takes no notice."""

    def waiting(self) -> None:
        """Another writer has the store."""

    def advanced(self, amount: int) -> None:
        """By bytes of input in a load, by records in a reindex."""

    def set_aside(self, rejected: Rejected) -> None: ...


@dataclass
class _Changes:
    old: list[StoredRecord] = field(default_factory=list)
    new: list[StoredRecord] = field(default_factory=list)
    sources: list[bytes | None] = field(default_factory=list)
    ends_block: bool = False


def _index(mapping: str, changes: _Changes) -> Delta:
    return work_out(mapping, changes.old, changes.new)


def find_database(writer: Writer, name: str) -> Database | None:
    return next((one for one in writer.databases() if one.name.casefold() == name.casefold()), None)


def existing_database(writer: Writer, name: str) -> Database:
    if database := find_database(writer, name):
        return database
    known = ", ".join(one.name for one in writer.databases()) or "none"
    raise Failure(f"there is no database {name} (the store has {known})")


class Loader:
    def __init__(
        self, store: Store, settings: Settings, database: str, observer: Observer | None = None
    ) -> None:
        self._store = store
        self._settings = settings
        self._name = settings.database_name(database)
        self._observer = observer or Observer()

    def load(self, inputs: Sequence[str]) -> Tally:
        if not self._name.strip() or "/" in self._name or not self._name.isprintable():
            raise Failure(f"{self._name!r} cannot name a database: a name is printable and has no /")
        tally = Tally()
        mapping = configured_mapping(self._settings.search.mapping)
        with self._store.writing(self._observer.waiting) as writer, Workers() as workers:
            database = find_database(writer, self._name)
            decoded = workers.map(decode_batch, self._raw_batches(inputs, tally))
            batches = (self._accepted(batch, tally) for _, batch in decoded)
            # A load that brings nothing leaves no empty database, which would answer "no hits".
            if first := next(filter(None, batches), None):
                database = database or writer.create_database(self._name, mapping)
                _Run(writer, database.id, tally).apply(workers, chain([first], batches))
        return tally

    def delete(self, ids: Iterable[str]) -> Tally:
        tally = Tally()
        deletions = [Incoming(one, "", b"", None, is_deletion=True) for one in dict.fromkeys(ids)]
        batches = (deletions[at : at + BATCH_RECORDS] for at in range(0, len(deletions), BATCH_RECORDS))
        with self._store.writing(self._observer.waiting) as writer, Workers() as workers:
            _Run(writer, existing_database(writer, self._name).id, tally).apply(workers, batches)
        return tally

    def _raw_batches(self, inputs: Sequence[str], tally: Tally) -> Iterator[list[files.RawRecord]]:
        batch: list[files.RawRecord] = []
        size = 0
        for file in inputs:
            try:
                for raw in files.raw_records(file, self._observer.advanced):
                    batch.append(raw)
                    size += len(raw.data)
                    if len(batch) == BATCH_RECORDS or size > _BATCH_BYTES:
                        yield batch
                        batch, size = [], 0
            except Failure as failure:
                tally.failures.append(failure)
        if batch:
            yield batch

    def _accepted(self, batch: list[Incoming | Rejected], tally: Tally) -> list[Incoming]:
        for rejected in batch:
            if isinstance(rejected, Rejected):
                tally.set_aside += 1
                self._observer.set_aside(rejected)
        return [record for record in batch if isinstance(record, Incoming)]


class _Run:
    def __init__(self, writer: Writer, database: int, tally: Tally) -> None:
        self._writer = writer
        self._database = database
        self._tally = tally
        # Numbering runs ahead of writing. By id, what the store will hold: None for a deleted record.
        self._unwritten: dict[str, tuple[_Changes, StoredRecord | None]] = {}

    def apply(self, workers: Workers, batches: Iterable[list[Incoming]]) -> None:
        writer = self._writer
        index = PendingIndex(writer, self._database)
        planned = (
            changes for batch in batches for changes in self._plan(batch) if changes.old or changes.new
        )
        for changes, delta in workers.map(partial(_index, index.mapping), planned):
            writer.remove_records(record.number for record in changes.old)
            writer.add_records(self._database, zip(changes.new, changes.sources, strict=True))
            index.add(delta, changes.old)
            for record in (*changes.old, *changes.new):
                if record.id in self._unwritten and self._unwritten[record.id][0] is changes:
                    del self._unwritten[record.id]
            if changes.ends_block or index.is_full:
                index.write()
                writer.commit()
        index.write()

    def _plan(self, batch: list[Incoming]) -> list[_Changes]:
        """Cut at the end of a block: one that is written whole, at once, needs no merging."""
        ids = dict.fromkeys(record.id for record in batch)
        stored = self._writer.records_by_id(self._database, ids)
        before = {one: self._unwritten[one][1] if one in self._unwritten else stored.get(one) for one in ids}
        last = self._count(batch, before)
        fresh = sum(1 for one, record in last.items() if not before[one] and not record.is_deletion)
        numbers = iter(self._writer.take_numbers(self._database, fresh))
        planned = [_Changes()]
        for one, record in last.items():
            changes, old, new = planned[-1], before[one], None
            if old and old.marc == record.marc:
                continue
            if old:
                changes.old.append(old)
            if not record.is_deletion:
                new = StoredRecord(old.number if old else next(numbers), one, record.format, record.marc)
                changes.new.append(new)
                changes.sources.append(record.source)
                if not old and (new.number + 1) % BLOCK_SIZE == 0:
                    changes.ends_block = True
                    planned.append(_Changes())
            if old or new:
                self._unwritten[one] = (changes, new)
        return planned

    def _count(self, batch: list[Incoming], before: dict[str, StoredRecord | None]) -> dict[str, Incoming]:
        """Tally each record, and return the last word on each id."""
        tally = self._tally
        held = {one: record.marc for one, record in before.items() if record}
        for record in batch:
            previous = held.pop(record.id, None)
            if record.is_deletion:
                tally.deleted += previous is not None
                tally.unknown += [record.id] * (previous is None)
                continue
            held[record.id] = record.marc
            tally.added += previous is None
            tally.replaced += previous is not None
            tally.unchanged += previous == record.marc
        return {record.id: record for record in batch}
