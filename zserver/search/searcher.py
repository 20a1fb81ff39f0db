"""Reads one database's index for a search, leaving out what the client may not see."""

import heapq
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
from typing import Any, Literal

from pyroaring import BitMap

from zserver.config import DatabaseSettings
from zserver.indexing import sort_prefixes, totals
from zserver.indexing.keys import squeeze
from zserver.indexing.mapping import FormatRules, Index, mapping_from
from zserver.indexing.sort_keys import SORT_COLUMNS, sort_row
from zserver.indexing.terms import (
    BREAK,
    HIDING,
    LAST,
    MARK,
    OVERLONG,
    TOTAL,
    VARIANTS,
    WITH_SIGNS,
    WITHOUT_SIGNS,
    WORD,
)
from zserver.inventory.model import Inventory
from zserver.marc.formats import iso2709
from zserver.marc.record import Record
from zserver.query.tree import Term
from zserver.scheduling.scheduler import batched, maybe_yield
from zserver.search import position_cache
from zserver.search.stale_records import Loss, StaleRecords
from zserver.store import BLOCK_SIZE, Database, Reader, StoredRecord, bitmaps
from zserver.store.reader import field_set

_MOST_FORMS = 8  # of a word whose positions are kept
_WORTH_PREFIXES = 300  # records of a block. With fewer, it is quicker to read all their sort keys
_OF_TOTALS = field_set({totals.FIELD})
_frequent = position_cache.PositionCache()  # one for the worker, so that one limit holds


class SearchScope:
    """The records and field classes that a view may search. Shared by requests until the revision changes."""

    def __init__(
        self,
        reader: Reader,
        database: Database,
        settings: DatabaseSettings,
        shows: Callable[[str], bool],
        includes: Callable[[int, Inventory], bool],
        withhold_when: set[str],
    ) -> None:
        """`shows` says whether the holdings and items at a place may be seen."""
        self.database = database
        self.token = object()  # stands for it in keys that may outlast it
        self.layout = layout = reader.layout(database.id)
        self.shows = shows
        self.mapping = mapping_from(layout.mapping)
        self.numbers = BitMap()  # every number that a visible record may have
        for block in layout.blocks:
            self.numbers.add_range(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE)
        self._institution = squeeze(settings.institution)
        self.variants = settings.spelling_variants
        spellings = {VARIANTS: self.variants, WITH_SIGNS: self.variants, WITHOUT_SIGNS: not self.variants}
        self._places = {
            field: "" if place in spellings else place for field, (_, place) in layout.field_classes.items()
        }
        self._masks = {
            field: self.mapping.mask(names)
            for field, (names, place) in layout.field_classes.items()
            if not place or (spellings[place] if place in spellings else shows(place))
        }
        self._fields: dict[tuple[int, bool], bytes] = {}
        # The field classes that feed no index. They hold marks and sort prefixes.
        self.internal_fields = field_set({field for field, mask in self._masks.items() if not mask})
        self.totalled = field_set(
            {
                field
                for field, (names, place) in layout.field_classes.items()
                if totals.covers(self.mapping, self.mapping.mask(names), place)
            }
        )
        self.key_letters = totals.key_letters(self.mapping)
        self._common_words: set[str] | None = None
        self.overlong = self.marked(reader, OVERLONG)  # records too long to have word positions
        self.stale = StaleRecords(layout, settings, lambda mark: self.marked(reader, mark), includes)
        if unmarked := withhold_when.difference(self.mapping.file.withhold_when):
            self.stale.withhold(unmarked, self.numbers)
        self.is_narrowed = bool(self.stale.numbers)

    def is_institution(self, code: str) -> bool:
        """Whether it is the code that the settings give to all of the database's holdings."""
        return bool(self._institution) and squeeze(code) == self._institution

    def narrow(self, numbers: BitMap) -> None:
        self.is_narrowed = numbers != self.numbers or self.is_narrowed
        self.numbers = numbers

    def fields(self, index: Index, listed: bool = False) -> bytes:
        """The index's field classes. With `listed`, only those whose terms are spelt as in the records."""
        if (fields := self._fields.get(key := (index.mask, listed))) is None:
            feeding = {field for field, mask in self._masks.items() if mask & index.mask}
            unlisted = {one for one in feeding if listed and self.layout.field_classes[one].place == VARIANTS}
            fields = self._fields[key] = field_set(feeding - unlisted)
        return fields

    def fields_without(self, index: Index, losses: frozenset[Loss]) -> bytes:
        """Like `fields`, without the field classes that a newly hidden field or holding may have fed."""
        trusted = {
            field
            for field, mask in self._masks.items()
            if mask & index.mask
            and all(mask & ~lost or self._places[field] != place for lost, place in losses)
        }
        return field_set(trusted)

    def common_words(self, reader: Reader) -> set[str]:
        """The terms of the words that have a total in the first block, and so probably in the others."""
        if self._common_words is None:
            listed = reader.all_terms(self.layout.blocks[:1], TOTAL, TOTAL + LAST)
            self._common_words = {WORD + term[1:] for term in listed}
        return self._common_words

    def indexed(self, reader: Reader) -> BitMap:
        """All records in the scope, found from the index alone."""
        marks = (self.marked(reader, f"{HIDING}{key}") for key in self.layout.hiding)
        return BitMap().union(*marks) & self.numbers

    def marked(self, reader: Reader, mark: str) -> BitMap:
        return reader.with_terms(self.layout.blocks, self.internal_fields, [MARK + mark])


class Searcher:
    """Searches one scope through one request's reader. It never finds a hidden record.

    A range of terms includes `low` and excludes `high`.
    """

    def __init__(self, scope: SearchScope, reader: Reader) -> None:
        self.scope = scope
        self.see_references: Callable[[Searcher, Term], list[Term]] | None = None  # the headings for a term
        self.mapping = scope.mapping
        self.budget = reader.budget
        self.reads_ahead = reader.reads_ahead
        self._reader = reader
        self._blocks = scope.layout.blocks
        self._expected: dict[Hashable, list[int]] = {}  # by a word's key, the blocks being read ahead

    def with_terms(self, index: Index, terms: Sequence[str], *, listed: bool = False) -> BitMap:
        """With `listed`, only as the records spell them."""
        fields = self.scope.fields(index, listed)
        found = self._with_terms(terms, fields)
        return (
            self._narrowed(found, index, partial(self._with_terms, terms))
            if self.scope.is_narrowed
            else found
        )

    def _with_terms(self, terms: Sequence[str], fields: bytes) -> BitMap:
        reader, scope = self._reader, self.scope
        if fields != scope.totalled or (common := scope.common_words(reader)).isdisjoint(terms):
            return reader.with_terms(self._blocks, fields, terms)
        others, settled = dict.fromkeys(terms), {}
        for word in common.intersection(terms):
            settled[TOTAL + word[1:]] = own = [
                one for one in totals.settled(word, scope.key_letters) if one in others
            ]
            for term in own:
                del others[term]
        if others and reader.reads_ahead:
            reader.expect_term_in(self._blocks, _OF_TOTALS, next(iter(settled)))
        parts = [reader.with_terms(self._blocks, fields, list(others))] if others else []
        for total, own in settled.items():
            self.budget.spend_terms(len(own))
            found, lacking = reader.with_terms_in(self._blocks, _OF_TOTALS, [total])
            parts += [found, reader.with_terms_in(lacking, fields, own)[0]] if lacking else [found]
        return parts[0] if len(parts) == 1 else BitMap.union(*parts)

    def expect_terms(self, index: Index, terms: Sequence[str]) -> None:
        """Say that `with_terms` will follow, so that it may share a round trip to the store."""
        reader, fields = self._reader, self.scope.fields(index)
        if fields != self.scope.totalled or self.scope.common_words(reader).isdisjoint(terms):
            reader.expect_terms(self._blocks, fields, terms)

    def with_terms_between(self, index: Index, low: str, high: str) -> BitMap:
        in_fields = partial(self._reader.with_terms_between, self._blocks, low=low, high=high)
        found = in_fields(self.scope.fields(index))
        return self._narrowed(found, index, in_fields) if self.scope.is_narrowed else found

    def positions(
        self, index: Index, terms: Sequence[str], among: Mapping[int, BitMap | None]
    ) -> dict[int, BitMap]:
        """Word positions by block. These include hidden records, so filter the hits through `visible`.

        `among` has the blocks to read, each with the positions that matter if not all do.
        """
        fields, found, unread = self.scope.fields(index), dict[int, BitMap](), []
        key = self._cache_key(fields, terms)
        for block, wanted in among.items():
            if (whole := _frequent.get((key, block))) is None:
                unread.append(block)
            elif part := _part(whole, wanted):
                found[block] = part
        expected = self._expected.pop(key, None)
        if not unread:
            return found
        blocks = expected if expected and set(unread).issubset(expected) else unread
        for block, stored in self._reader.by_block(blocks, fields, terms):
            if block not in unread:
                continue
            maybe_yield()
            if key and sum(map(len, stored)) > position_cache.WORTH_KEEPING:
                _frequent.put((key, block), whole := bitmaps.sparse_union(stored, None))
                part = _part(whole, among[block])
            else:
                part = bitmaps.sparse_union(stored, among[block])
            if part:
                found[block] = found[block] | part if block in found else part
        return found

    def expect_positions(self, index: Index, term: str, blocks: Collection[int]) -> None:
        """As `expect_terms`, for the next call of `positions` with this term, among some of these blocks."""
        key = self._cache_key(fields := self.scope.fields(index), [term])
        if unread := [block for block in blocks if (key, block) not in _frequent]:
            self._expected[key] = unread
            self._reader.expect_term_in(unread, fields, term)

    def breaks(self, index: Index, block: int) -> BitMap:
        """The positions into which no phrase continues. The caller must not modify them."""
        key = (self._cache_key(self.scope.fields(index), [term := BREAK + index.name]), block)
        if (found := _frequent.get(key)) is None:
            found = self.positions(index, [term], {block: None}).get(block, BitMap())
            _frequent.put(key, found)  # however few they are, since every phrase needs them
        return found

    def is_frequent(self, index: Index, terms: Sequence[str], block: int) -> bool:
        """Whether an earlier search found many positions of these terms."""
        return (self._cache_key(self.scope.fields(index), terms), block) in _frequent

    def _cache_key(self, fields: bytes, terms: Sequence[str]) -> Hashable | None:
        return (self.scope.token, fields, *terms) if len(terms) <= _MOST_FORMS else None

    def visible(self, found: BitMap) -> BitMap:
        found, stale = found & self.scope.numbers, self.scope.stale
        if not stale.numbers:
            return found
        stale.read(self._reader, found)
        return found - stale.suppressed

    def _narrowed(self, found: BitMap, index: Index, in_fields: Callable[[bytes], BitMap]) -> BitMap:
        found = self.visible(found)
        for losses, altered in list(self.scope.stale.by_losses.items()):
            if doubtful := found & altered:
                found -= doubtful - in_fields(self.scope.fields_without(index, losses))
        return found

    def terms_between(
        self, index: Index, low: str, high: str, *, backwards: bool = False, listed: bool = False
    ) -> Iterator[str]:
        fields = self.scope.fields(index, listed)
        lists = [self._reader.terms_between(block, fields, low, high, backwards) for block in self._blocks]
        return (term for term, _ in groupby(heapq.merge(*lists, reverse=backwards)))

    def words(self, prefix: str, containing: str) -> Iterator[str]:
        return self._reader.words_between(self.scope.database.id, prefix, prefix + LAST, containing)

    def words_alike(self, key: Literal["stem", "sound"], value: str) -> list[str]:
        return self._reader.words_alike(self.scope.database.id, key, value)

    def records(self, numbers: BitMap) -> Iterator[tuple[StoredRecord, FormatRules, Record]]:
        self.budget.spend_records(len(numbers))
        for batch in batched(numbers, 100):
            for stored in self.scope.stale.updated(self._reader, self._reader.records(batch)):
                maybe_yield()
                yield stored, self.mapping.formats[stored.format], iso2709.read(stored.marc)

    def with_sort_key(self, numbers: BitMap, name: str, bound: str, at_least: bool) -> BitMap:
        """By the stored keys, so only for a scope with no stale records."""
        if name in sort_prefixes.NAMES and self.mapping.file.is_current:  # an older index has no prefixes
            numbers = self._narrowed_by_prefix(numbers, *sort_prefixes.span(name, bound, at_least))
        return self._reader.with_sort_key(numbers, name, bound, at_least)

    def _narrowed_by_prefix(self, numbers: BitMap, low: str, high: str) -> BitMap:
        """Leaves out records whose prefix is outside the span, in the blocks where that saves time."""
        numbers, fields = numbers.copy(), self.scope.internal_fields
        for block in self._blocks:
            whole = block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE
            if numbers.range_cardinality(*whole) > _WORTH_PREFIXES:
                maybe_yield()
                if (found := self._reader.with_short_span(block, fields, low, high)) is not None:
                    numbers -= found.flip(*whole)
        return numbers

    def sort_keys(self, numbers: BitMap, names: Sequence[str]) -> Iterator[Sequence[Any]]:
        stale = self.scope.stale
        if not stale.numbers:
            return self._reader.sort_keys(numbers, names)
        altered = self.visible(numbers) & stale.altered
        derived = (sort_row(self.mapping, stored, record) for stored, _, record in self.records(altered))
        rows = ([row[0], *(row[1 + SORT_COLUMNS.index(name)] for name in names)] for row in derived)
        return chain(self._reader.sort_keys(numbers - altered, names), rows)


def _part(whole: BitMap, wanted: BitMap | None) -> BitMap:
    """Always a new bitmap, since the cache's own must not be modified."""
    return whole.copy() if wanted is None else whole & wanted
