"""Working out how records change the index, and gathering those changes until they are written."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice, repeat
from operator import attrgetter, itemgetter

from pyroaring import BitMap

from zserver.ingest.editor import Changes
from zserver.search import inventory_terms, terms, vocabulary
from zserver.search.indexing import Postings, add_words, index_records
from zserver.search.mapping import mapping_from
from zserver.search.sort_keys import SortRow, sort_row
from zserver.store import BLOCK_SIZE, FieldClass, Writer, bitmaps
from zserver.store.writer import Posting

# At about 200 bytes each, this bounds a load's memory.
_MOST_PENDING = 3_000_000
# A finished block is written a little after each batch. All at once, it would leave the workers idle.
_ROWS_TO_A_STEP, _STEPS_TO_A_BATCH = 50_000, 5


def _by_block() -> dict[int, Postings]:
    return defaultdict(dict)


@dataclass
class Delta:
    """The postings to take away and to put in, by block."""

    taken: dict[int, Postings] = field(default_factory=_by_block)
    put: dict[int, Postings] = field(default_factory=_by_block)
    old: list[int] = field(default_factory=list)
    sort_rows: list[SortRow] = field(default_factory=list)
    alters_sight: bool = False  # it may change what a view shows


def work_out(mapping: str, changes: Changes) -> Delta:
    """A change of inventory alone, such as a loan, leaves the record's own terms untouched."""
    rules, delta = mapping_from(mapping), Delta(old=[record.number for record in changes.old])
    delta.sort_rows = [sort_row(rules, record) for record in changes.new]
    for into, these, those in (
        (delta.taken, changes.old, changes.new),
        (delta.put, changes.new, changes.old),
    ):
        twins = {record.number: record for record in those}
        differing = [
            one for one in sorted(these) if one.number not in twins or twins[one.number].marc != one.marc
        ]
        for block, batch in groupby(differing, lambda record: record.number // BLOCK_SIZE):
            into[block] = index_records(rules, batch)
            delta.alters_sight |= (terms.MARK, 0, "") in into[block]
        for record in filter(attrgetter("inventory"), these):
            twin = twins[record.number].inventory if record.number in twins else None
            for key, text in inventory_terms.of(rules, record.inventory) - inventory_terms.of(rules, twin):
                bucket = into[record.number // BLOCK_SIZE].setdefault(key, {})
                bucket[text] = bucket.get(text, b"") + bitmaps.pack([record.number])
                delta.alters_sight = True
    return delta


class PendingIndex:
    """Postings wait here, so that a row is written once for a whole block and not once per batch."""

    def __init__(self, writer: Writer, database: int) -> None:
        layout = writer.layout(database)
        self.mapping = layout.mapping
        self._writer = writer
        self._database = database
        self._rules = mapping_from(layout.mapping)
        self._fields = {
            (self._rules.mask(names), place): field for field, (names, place) in layout.field_classes.items()
        }
        self._taken, self._put = _by_block(), _by_block()
        self._waiting = BitMap()
        self._alters_sight = False
        self._backlog: Iterator[None] = iter(())

    def add(self, delta: Delta) -> None:
        if self._waiting.intersect(BitMap(delta.old)):
            self._withdraw(delta)
        for pending, arrived in ((self._taken, delta.taken), (self._put, delta.put)):
            for block, postings in arrived.items():
                merge(pending[block], postings)
        self._waiting.update([row[0] for row in delta.sort_rows])
        self._alters_sight |= delta.alters_sight
        self._writer.replace_sort_keys(delta.old, delta.sort_rows)
        held = [*self._taken.values(), *self._put.values()]
        is_full = sum(len(bucket) for postings in held for bucket in postings.values()) > _MOST_PENDING
        # Records mostly come in order, so a block that this batch passed by is finished.
        self._finish(but=() if is_full else delta.taken.keys() | delta.put.keys())
        self._work_off(None if is_full else _STEPS_TO_A_BATCH)

    def _withdraw(self, delta: Delta) -> None:
        """Some records changed again before their postings were written."""
        for block, postings in delta.taken.items():
            for key, bucket in postings.items():
                put = self._put[block].get(key, {})
                for text in bucket.keys() & put.keys():
                    put[text] = bitmaps.pack(bitmaps.unpack(put[text]) - bitmaps.unpack(bucket[text]))

    def write(self) -> None:
        """Bring the store's index up to all that has been added."""
        self._finish(but=())
        self._work_off(None)
        if self._alters_sight:
            self._writer.revise(self._database)
            self._alters_sight = False

    def _finish(self, but: Collection[int]) -> None:
        """Make the postings of all blocks but these the backlog."""
        if blocks := sorted((self._taken.keys() | self._put.keys()).difference(but)):
            self._work_off(None)
            self._backlog = self._writing(
                [(one, self._taken.pop(one, {}), self._put.pop(one, {})) for one in blocks]
            )

    def _work_off(self, steps: int | None) -> None:
        for _ in islice(self._backlog, steps):
            pass

    def _writing(self, blocks: list[tuple[int, Postings, Postings]]) -> Iterator[None]:
        words: set[str] = set()
        for block, taken, put in blocks:
            add_words(block, taken)
            add_words(block, put)
            words.update(*(bucket for (letter, _, _), bucket in put.items() if letter == terms.WORD))
            is_new = not self._writer.has_postings(block)
            for letter in sorted({key[0] for key in (*taken, *put)}):
                old, new = (self._rows(block, letter, postings) for postings in (taken, put))
                if not is_new:
                    self._writer.change_postings(block, old, new)
                    continue
                for start in range(0, len(new), _ROWS_TO_A_STEP):
                    self._writer.add_postings(new[start : start + _ROWS_TO_A_STEP])
                    yield
        language = self._rules.file.stemming
        unknown = self._writer.unknown_words(self._database, words)
        self._writer.add_words(
            self._database,
            ((word, vocabulary.stem(word, language), vocabulary.sound(word)) for word in unknown),
        )

    def _rows(self, block: int, letter: str, postings: Postings) -> list[Posting]:
        """Those of one letter, in the table's order. They leave `postings`, to keep memory down."""
        rows: list[Posting] = []
        for field_class, key in sorted(
            (self._field(*key[1:]), key) for key in sorted(postings) if key[0] == letter
        ):
            bucket = postings.pop(key)
            rows += zip(repeat(block), map(letter.__add__, bucket), repeat(field_class), bucket.values())
        rows.sort(key=itemgetter(1))
        return rows

    def _field(self, mask: int, place: str) -> int:
        if (mask, place) not in self._fields:
            field = self._fields[mask, place] = len(self._fields)
            self._writer.add_field_class(
                self._database, field, FieldClass(frozenset(self._rules.names(mask)), place)
            )
        return self._fields[mask, place]


def merge(into: Postings, postings: Postings) -> None:
    for key, bucket in postings.items():
        held = into.setdefault(key, bucket)
        if held is not bucket:
            known = held.get
            for text, numbers in bucket.items():
                held[text] = known(text, b"") + numbers
