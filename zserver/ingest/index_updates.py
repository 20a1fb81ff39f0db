"""Working out how records change the index, and gathering those changes until they are written."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter

from pyroaring import BitMap

from zserver.search import terms, vocabulary
from zserver.search.indexing import Postings, SortRow, index_records
from zserver.search.mapping import mapping_from
from zserver.store import BLOCK_SIZE, StoredRecord, Writer, bitmaps
from zserver.store.writer import PostingChange

# At about 150 bytes each, this bounds a load's memory.
_MOST_PENDING = 2_500_000


@dataclass
class Delta:
    """The postings to take away and to put in, by block."""

    taken: dict[int, Postings] = field(default_factory=dict)
    put: dict[int, Postings] = field(default_factory=dict)
    sort_rows: list[SortRow] = field(default_factory=list)


def work_out(mapping: str, old: Sequence[StoredRecord], new: Sequence[StoredRecord]) -> Delta:
    delta = Delta()
    for block, batch in _by_block(old):
        delta.taken[block], _ = index_records(mapping_from(mapping), batch)
    for block, batch in _by_block(new):
        delta.put[block], sort_rows = index_records(mapping_from(mapping), batch)
        delta.sort_rows += sort_rows
    return delta


def _by_block(records: Sequence[StoredRecord]) -> Iterator[tuple[int, Iterator[StoredRecord]]]:
    return groupby(sorted(records), lambda record: record.number // BLOCK_SIZE)


class PendingIndex:
    """Postings wait here, so that a row is written once for a whole block and not once per batch."""

    def __init__(self, writer: Writer, database: int) -> None:
        layout = writer.layout(database)
        self.mapping = layout.mapping
        self._writer = writer
        self._database = database
        self._rules = mapping_from(layout.mapping)
        self._fields = {self._rules.mask(names): field for field, names in layout.field_classes.items()}
        self._taken: dict[int, Postings] = defaultdict(dict)
        self._put: dict[int, Postings] = defaultdict(dict)
        self._waiting = BitMap()

    @property
    def is_full(self) -> bool:
        held = [*self._taken.values(), *self._put.values()]
        size = sum(len(bucket) for postings in held for bucket in postings.values())
        return size > _MOST_PENDING or len(self._waiting) > 2 * BLOCK_SIZE

    def add(self, delta: Delta, old: Sequence[StoredRecord]) -> None:
        """`old` are the records that the delta takes away."""
        if stale := self._waiting & BitMap(record.number for record in old):
            self._withdraw(delta, stale)
        for pending, arrived in ((self._taken, delta.taken), (self._put, delta.put)):
            for block, postings in arrived.items():
                _merge(pending[block], postings)
        self._waiting.update([row[0] for row in delta.sort_rows])
        self._writer.add_sort_keys(delta.sort_rows)

    def _withdraw(self, delta: Delta, stale: BitMap) -> None:
        """These records changed again before their postings were written."""
        for block, postings in delta.taken.items():
            for key, bucket in postings.items():
                put = self._put[block].get(key, {})
                for text in bucket.keys() & put.keys():
                    put[text] = bitmaps.pack(bitmaps.unpack(put[text]) - stale)

    def write(self) -> None:
        words: set[str] = set()
        for block in sorted(self._taken.keys() | self._put.keys()):
            taken, put = self._taken.pop(block, {}), self._put.pop(block, {})
            words.update(*(bucket for (letter, _), bucket in put.items() if letter == terms.WORD))
            self._writer.change_postings(block, self._changes(taken, put))
        language = self._rules.file.stemming
        new = self._writer.unknown_words(self._database, words)
        self._writer.add_words(
            self._database, ((word, vocabulary.stem(word, language), vocabulary.sound(word)) for word in new)
        )
        self._waiting.clear()

    def _changes(self, taken: Postings, put: Postings) -> Iterator[PostingChange]:
        """In the table's order, a letter at a time. It empties its arguments, to keep memory down."""
        keys = sorted((letter, self._field(mask), mask) for letter, mask in taken.keys() | put.keys())
        for letter, of_letter in groupby(keys, itemgetter(0)):
            changes: list[PostingChange] = []
            for _, field_class, mask in of_letter:
                out, into = taken.pop((letter, mask), {}), put.pop((letter, mask), {})
                changes += [
                    (letter + text, field_class, out.pop(text, b""), new) for text, new in into.items()
                ]
                changes += [(letter + text, field_class, old, b"") for text, old in out.items()]
            changes.sort(key=itemgetter(0))
            yield from changes

    def _field(self, mask: int) -> int:
        if mask not in self._fields:
            self._fields[mask] = len(self._fields)
            self._writer.add_field_class(self._database, self._fields[mask], self._rules.names(mask))
        return self._fields[mask]


def _merge(into: Postings, postings: Postings) -> None:
    for key, bucket in postings.items():
        held = into.setdefault(key, bucket)
        if held is not bucket:
            for text in bucket.keys() & held.keys():
                bucket[text] = held[text] + bucket[text]
            held.update(bucket)
