"""`zserver check`: derives the index from the records again, and compares it with the stored one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby, islice

from pyroaring import BitMap

from zserver.config import Settings
from zserver.indexing import terms, totals
from zserver.indexing.indexer import Postings
from zserver.indexing.mapping import mapping_from
from zserver.indexing.terms import Key
from zserver.ingest.loader import check_index_version, existing_database
from zserver.ingest.process_pool import ProcessPool
from zserver.ingest.report import Observer
from zserver.ingest.writing import posting_batches
from zserver.ingest.writing.editor import Changes, inventory_keys
from zserver.ingest.writing.index_updates import IndexDelta, index_changes
from zserver.ingest.writing.posting_batches import Action, PostingBatch
from zserver.inventory.model import Inventory
from zserver.marc.formats import iso2709
from zserver.marc.record import BadRecord, Format
from zserver.store import BLOCK_SIZE, BulkReader, Database, Store, StoredRecord, bitmaps

_MOST_FAULTS = 20


def check(store: Store, settings: Settings, name: str | None, observer: Observer) -> tuple[int, list[str]]:
    """How many records were checked, and the first faults."""
    with store.bulk_reading() as reader, ProcessPool(settings.load.workers) as workers:
        databases = [existing_database(reader.databases(), name)] if name else reader.databases()
        faults = [f"{store.name}: {line}" for line in reader.damage()]
        checkers = [_Checker(reader, database, observer) for database in databases]
        for checker in checkers:
            first = islice(checker.faults(workers), _MOST_FAULTS)
            faults += [f"{checker.database.name}: {fault}" for fault in first]
    return sum(checker.count for checker in checkers), faults


def _is_sound(stored: StoredRecord) -> bool:
    try:
        Format(stored.format), Inventory.parse(stored.inventory), stored.marc.decode()
        return iso2709.assemble(*iso2709.take_apart(stored.marc)) == stored.marc
    except (BadRecord, ValueError, TypeError, AttributeError):
        return False


def _derive(mapping: str, records: list[StoredRecord]) -> tuple[IndexDelta, set[tuple[str, int]], list[str]]:
    damaged = {one.id for one in records if not _is_sound(one)}
    sound = [one for one in records if one.id not in damaged]
    return index_changes(mapping, Changes([], sound)), inventory_keys(sound), sorted(damaged)


class _Checker:
    def __init__(self, reader: BulkReader, database: Database, observer: Observer) -> None:
        self.database = database
        self.count = 0
        self._reader = reader
        self._observer = observer
        self._layout = reader.layout(database.id)

    def faults(self, workers: ProcessPool) -> Iterator[str]:
        reader, database = self._reader, self.database.id
        check_index_version(self.database.name, self._layout.mapping)
        words, unvisited = reader.words(database), set(self._layout.blocks)
        derived = workers.map(partial(_derive, self._layout.mapping), reader.all_records(database))
        for block, batches in groupby(derived, lambda done: done[0][0].number // BLOCK_SIZE):
            unvisited.discard(block)
            arrived: dict[Key, list[PostingBatch]] = defaultdict(list)
            sort_rows, keys = set(), set()
            for records, (delta, held, damaged) in batches:
                yield from (f"record {record_id} is damaged: load it again" for record_id in damaged)
                for (_, key), data in delta.put.items():
                    arrived[key].append((Action.PUT, data))
                sort_rows |= set(delta.sort_rows)
                keys |= held
                self.count += len(records)
                self._observer.advanced(len(records))
            postings: Postings = {}
            for key in list(arrived):
                _, put = posting_batches.gathered(arrived.pop(key))
                for letter, packs in posting_batches.with_words(block, key[0], put.values()):
                    postings[letter, *key[1:]] = dict(zip(put, packs, strict=True))
                    if letter == terms.WORD:
                        yield from (f"the word list lacks {word!r}" for word in put if word not in words)
            yield from self._compare(block, postings, sort_rows, keys)
        for block in unvisited:
            yield from self._compare(block, {}, (), ())

    def _compare(
        self, block: int, expected: Postings, sort_rows: Iterable[object], keys: Iterable[object]
    ) -> Iterator[str]:
        reader, mapping = self._reader, mapping_from(self._layout.mapping)
        classes = {
            field: (mapping.mask(names), place)
            for field, (names, place) in self._layout.field_classes.items()
        }
        letters = totals.key_letters(mapping)
        covered = (
            (letter + text, numbers)
            for (letter, mask, place), bucket in expected.items()
            if letter in terms.WORD + letters and totals.covers(mapping, mask, place)
            for text, numbers in bucket.items()
        )
        if parts := totals.parts(covered, letters):
            expected[terms.TOTAL, *classes[totals.FIELD]] = {
                word: b"".join(own) for word, own in parts.items()
            }
        for term, field, stored in reader.postings(block):
            wanted = expected.get((term[:1], *classes.get(field, (0, "?"))), {}).pop(term[1:], b"")
            if stored != wanted and _members(stored) != bitmaps.unpack(wanted):
                yield f"the index has the wrong records for the term {term!r}"
        for (letter, _, _), bucket in expected.items():
            yield from (f"the index lacks the term {letter + text!r}" for text in bucket)
        if reader.sort_keys(block) != set(sort_rows):
            yield f"sort keys are wrong in block {block}"
        if reader.inventory_keys(self.database.id, block) != set(keys):
            yield f"barcodes or other inventory keys are wrong in block {block}"


def _members(stored: bytes) -> BitMap | None:
    try:
        return bitmaps.decode(stored)
    except (ValueError, IndexError):
        return None
