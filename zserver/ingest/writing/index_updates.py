"""Derives the index's changes from changed records, and buffers them until they are written."""

import math
import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import accumulate, chain, groupby
from typing import NamedTuple

from pyroaring import BitMap

from zserver.config.profiles import Profile
from zserver.hiding import splitting
from zserver.indexing import inventory_terms, sort_prefixes, terms, totals, vocabulary
from zserver.indexing.indexer import Indexer, Postings
from zserver.indexing.mapping import Mapping, mapping_from
from zserver.indexing.sort_keys import SortRow, sort_rows
from zserver.indexing.terms import Key, Term
from zserver.ingest.process_pool import ProcessPool
from zserver.ingest.writing import posting_batches
from zserver.ingest.writing.editor import Changes
from zserver.ingest.writing.posting_batches import Action, PostingBatch, PostingGroup
from zserver.ingest.writing.profile_copies import Copier
from zserver.marc.formats import iso2709
from zserver.marc.rules import any_holds
from zserver.scheduling.scheduler import batched
from zserver.store import BLOCK_SIZE, FieldClass, StoredRecord, Writer, bitmaps
from zserver.store.writer import PostingColumns

_AT_ONCE = 64  # records. A step is faster in a loop of its own, if they all fit in the processor's cache
_MOST_PENDING = 200 << 20  # bytes of buffered postings, which bounds a load's memory
# A finished block is written a little after each batch. All at once, it would leave the workers idle.
_ROWS_TO_A_BATCH, _ROWS_AT_ONCE = 250_000, 50_000
_HOLDINGS_RECORDS = re.compile(r'"holdings_record":"(?>(?:[^"\\]++|\\.)*)"').findall


@dataclass
class IndexDelta:
    """The postings to take away and to put in: serialized buckets, by block and key."""

    taken: dict[tuple[int, Key], bytes] = field(default_factory=dict)
    put: dict[tuple[int, Key], bytes] = field(default_factory=dict)
    old: list[int] = field(default_factory=list)
    sort_rows: list[SortRow] = field(default_factory=list)  # each followed by its shaped copies
    alters_visibility: bool = False  # it may change what a view shows


class _Change(NamedTuple):
    number: int
    old: StoredRecord | None
    new: StoredRecord | None


def index_changes(mapping: str, changes: Changes, profiles: Sequence[Profile] = ()) -> IndexDelta:
    rules, delta = mapping_from(mapping), IndexDelta(old=[record.number for record in changes.old])
    old, new = ({record.number: record for record in records} for records in changes)
    copier = Copier(profiles)
    for block, numbers in groupby(sorted(old | new), lambda number: number // BLOCK_SIZE):
        taken, put = Indexer(rules), Indexer(rules)
        for some in batched([_Change(one, old.get(one), new.get(one)) for one in numbers], _AT_ONCE):
            for row in _index_fields(rules, some, taken, put):
                stored, prepared = new[row[0]], row[-1]
                copies = copier.copies(stored.marc, prepared) if isinstance(prepared, bytes) else None
                delta.sort_rows.append((*row, copies))
            delta.alters_visibility |= _index_held_terms(rules, some, taken, put)
        going, coming = taken.finished(), put.finished()
        _leave_unchanged(going, coming)
        delta.taken |= _serialized(block, going)
        delta.put |= _serialized(block, coming)
    return delta


def _index_fields(rules: Mapping, changes: list[_Change], taken: Indexer, put: Indexer) -> list[SortRow]:
    """A change of inventory alone, such as a loan, leaves the record's own terms untouched."""
    stored = [change.new for change in changes if change.new]
    parsed = {one.number: iso2709.read(one.marc) for one in stored}
    rows = {row[0]: row for row in sort_rows(rules, stored, list(parsed.values()))}
    for number, old, new in changes:
        if old and new and (old.marc, old.format) == (new.marc, new.format):
            continue
        if old:
            taken.add_record(old, record := iso2709.read(old.marc))
            taken.add_terms(number, sort_prefixes.of_record(rules.formats[old.format], record))
        if new:
            put.add_record(new, parsed[number])
            put.add_terms(number, sort_prefixes.of_row(rows[number]))
    return list(rows.values())


def _index_held_terms(rules: Mapping, changes: list[_Change], taken: Indexer, put: Indexer) -> bool:
    """Those of inventories, and marks. It says whether the changes may alter what a view shows."""
    alters_visibility, of_inventory = False, cache(partial(inventory_terms.of, rules))

    def held_terms(stored: StoredRecord | None) -> set[Term]:
        return of_inventory(stored.inventory) | _marks(stored, rules.file.withhold_when) if stored else set()

    for number, old, new in changes:
        before, after = held_terms(old), held_terms(new)
        taken.add_terms(number, before - after)
        put.add_terms(number, after - before)
        # A server may have tested the record's text against newer settings, and must do so again.
        alters_visibility |= not (old and new and before == after and _tested_text(old) == _tested_text(new))
    return alters_visibility


def _marks(stored: StoredRecord, withhold_when: Sequence[str]) -> set[Term]:
    marks = [f"{terms.HIDING}{stored.hiding}"]
    if withhold_when:
        record = splitting.whole_record(stored.marc, stored.withheld)
        marks += [terms.rule_mark(rule) for rule in withhold_when if any_holds(record, [rule])]
    return {((terms.MARK, 0, ""), mark) for mark in marks}


def _tested_text(record: StoredRecord) -> tuple[object, ...]:
    """What suppress_when may look at. A loan does not change it."""
    return record.marc, record.format, record.withheld, _HOLDINGS_RECORDS(record.inventory or "")


def _leave_unchanged(taken: Postings, put: Postings) -> None:
    """Drops the terms that a changed record keeps, since the rows of common ones are costly to rewrite.

    A word's positions are left all or none, since its own row is derived from those that remain.
    """
    for key in taken.keys() & put.keys():
        for text, _ in taken[key].items() & put[key].items():
            del taken[key][text], put[key][text]


def _serialized(block: int, postings: Postings) -> dict[tuple[int, Key], bytes]:
    return {
        (block, key): posting_batches.serialized(dict(bucket)) for key, bucket in postings.items() if bucket
    }


def _word_terms(in_order: Sequence[str]) -> Counter[str]:
    """The terms of words among those of sorted rows, each with its number of rows."""
    start, end = (bisect_left(in_order, bound) for bound in (terms.WORD, terms.WORD + terms.LAST))
    return Counter(in_order[start:end])


class PendingIndex:
    """Postings wait here, so that a row is written once for a whole block and not once per batch."""

    def __init__(self, writer: Writer, database: int, workers: ProcessPool) -> None:
        layout = writer.layout(database)
        self.mapping = layout.mapping
        self._writer = writer
        self._database = database
        self._workers = workers
        self._rules = mapping_from(layout.mapping)
        self._key_letters = totals.key_letters(self._rules)
        self._fields = {
            (self._rules.mask(names), place): field for field, (names, place) in layout.field_classes.items()
        }
        # By block, letter and field class.
        self._pending: dict[int, dict[str, dict[int, list[PostingBatch]]]] = defaultdict(
            partial(defaultdict, partial(defaultdict, list))
        )
        self._sizes: dict[int, int] = defaultdict(int)
        self._waiting = BitMap()
        self._alters_visibility = False
        self._backlog: Iterator[int] = iter(())  # each step writes some rows, and gives their number

    def add(self, delta: IndexDelta) -> None:
        take = Action.WITHDRAW if self._waiting.intersect(BitMap(delta.old)) else Action.TAKE
        for action, arrived in ((take, delta.taken), (Action.PUT, delta.put)):
            for (block, (letter, mask, place)), data in arrived.items():
                self._pending[block][letter][self._field(mask, place)].append((action, data))
                self._sizes[block] += len(data)
        self._waiting.update([row[0] for row in delta.sort_rows])
        self._alters_visibility |= delta.alters_visibility
        self._writer.replace_sort_keys(delta.old, delta.sort_rows)
        # Records mostly come in order, so a block that this batch passed by is finished.
        is_full = sum(self._sizes.values()) > _MOST_PENDING
        self._finish(but=() if is_full else {block for block, _ in (*delta.taken, *delta.put)})
        self._write_backlog(_ROWS_TO_A_BATCH)

    def write(self) -> None:
        """Write all that has been added."""
        self._finish(but=())
        self._write_backlog()
        if self._alters_visibility:
            self._writer.revise(self._database)
            self._alters_visibility = False

    def _finish(self, but: Collection[int]) -> None:
        """Queue the postings of all blocks but these for writing."""
        if blocks := sorted(self._pending.keys() - but):
            self._write_backlog()
        for block in blocks:
            letters, is_new = self._pending.pop(block), not self._writer.has_postings(block)
            del self._sizes[block]
            # Positions take longest, so they are begun first.
            order = sorted(letters, key=lambda letter: (letter != terms.POSITIONS, letter))
            groups = (PostingGroup(block, letter, letters[letter]) for letter in order)
            begun = {one.letter: self._workers.begin(posting_batches.as_columns, one) for one in groups}
            steps = [self._writing(block, is_new, begun[letter]) for letter in sorted(begun)]
            self._backlog = chain(self._backlog, *steps)

    def _write_backlog(self, enough_rows: float = math.inf) -> None:
        for written in accumulate(self._backlog):
            if written >= enough_rows:
                break

    def _writing(self, block: int, is_new: bool, result: Callable[[], bytes]) -> Iterator[int]:
        """Writes one letter's postings, in parts if the block is new. It yields each part's size."""
        taken, put = posting_batches.read_columns(result())
        added = _word_terms(put.terms)
        if is_new:
            for start in range(0, len(put.terms), _ROWS_AT_ONCE):
                part = PostingColumns._make(column[start : start + _ROWS_AT_ONCE] for column in put)
                self._writer.add_postings(block, part)
                yield len(part.terms)
            # Its keys are all written before its words.
            self._update_totals(block, [term for term, rows in added.items() if rows >= totals.LEAST_ROWS])
        else:
            self._writer.change_postings(block, taken, put)
            self._update_totals(block, totals.affected(taken.terms + put.terms, self._key_letters))
            yield len(taken.terms) + len(put.terms)
        for words in batched(added, _ROWS_AT_ONCE):
            self._add_words(words)
            yield len(words)

    def _update_totals(self, block: int, changed: Iterable[str]) -> None:
        for chunk in batched(sorted(changed), 5000):
            covered = {field for key, field in self._fields.items() if totals.covers(self._rules, *key)}
            read = [one for term in chunk for one in totals.settled(term, self._key_letters)]
            rows = [
                (term, own) for term, field, own in self._writer.postings_of(block, read) if field in covered
            ]
            parts = totals.parts(rows, self._key_letters)
            united = [bitmaps.serialize(bitmaps.union(zip(own))) for own in parts.values()]
            new = PostingColumns([terms.TOTAL + word for word in parts], [totals.FIELD] * len(parts), united)
            self._writer.delete_postings(block, [terms.TOTAL + term[1:] for term in chunk])
            self._writer.add_postings(block, new)

    def _add_words(self, word_terms: Iterable[str]) -> None:
        language = self._rules.file.stemming
        words = self._writer.unknown_words(self._database, {term[1:] for term in word_terms})
        entries = ((word, vocabulary.stem(word, language), vocabulary.sound(word)) for word in words)
        self._writer.add_words(self._database, entries)

    def _field(self, mask: int, place: str) -> int:
        if (mask, place) not in self._fields:
            field = self._fields[mask, place] = len(self._fields)
            indexes = frozenset(self._rules.names(mask))
            self._writer.add_field_class(self._database, field, FieldClass(indexes, place))
        return self._fields[mask, place]
