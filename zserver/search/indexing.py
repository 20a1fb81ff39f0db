"""From records to index terms and sort keys. This is where a load spends its time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise

from zserver.marc import iso2709
from zserver.marc.record import Record
from zserver.search import selectors, terms, text
from zserver.search.call_numbers import CALL_NUMBER, SHELF, CallNumber
from zserver.search.fields import FieldView, Occurrence, codes_of, nonfiling, occurrences, pieces_of, values
from zserver.search.keys import YEAR, Kind
from zserver.search.mapping import FormatRules, Mapping
from zserver.search.selectors import Selector
from zserver.store import StoredRecord, bitmaps

# By a term's letter and the mask of the indexes that it feeds, then by its text: packed record numbers.
Postings = dict[tuple[str, int], dict[str, bytes]]
SortRow = tuple[int, str | None, str | None, str | None, str | None, str]

_NUMBER = re.compile(r"0*([0-9]+)")


def index_records(mapping: Mapping, batch: Iterable[StoredRecord]) -> tuple[Postings, list[SortRow]]:
    postings: Postings = defaultdict(partial(defaultdict, bytes))
    sort_rows = []
    # About half of all fields repeat within a batch, and each is worked out only once.
    holders: dict[str, dict[Occurrence, list[int]]] = defaultdict(partial(defaultdict, list))
    for stored in batch:
        rules = mapping.formats[stored.format]
        record = iso2709.read(stored.marc)
        of_format = holders[stored.format]
        for occurrence in occurrences(rules, record):
            of_format[occurrence].append(stored.number)
        for kind, bit, value in first_key_values(rules, record):
            _add_keys(postings, kind, bit, value, bitmaps.pack([stored.number]))
        sort_rows.append(_sort_row(rules, stored, record))
    for name, of_format in holders.items():
        tags = mapping.formats[name].tags
        for occurrence, numbers in of_format.items():
            if tag_rules := tags.get(occurrence[0]):
                _add_field(postings, FieldView(tag_rules, occurrence), bitmaps.pack(numbers))
    _add_presence(postings)
    return dict(postings), sort_rows


def _add_field(postings: Postings, field: FieldView, numbers: bytes) -> None:
    plan = field.plan
    for reading in field.readings:
        for at, mask in plan.subfields.items():
            words = reading[at]
            bucket = postings[terms.WORD, mask]
            for word in words:
                bucket[word] += numbers
            if len(words) > 1:
                bucket = postings[terms.PAIR, mask]
                for pair in map(" ".join, pairwise(words)):
                    bucket[pair] += numbers
        for left, right, mask in plan.bridges:
            postings[terms.PAIR, mask][f"{reading[left][-1]} {reading[right][0]}"] += numbers
    for passage in plan.passages:
        if not passage.whole_mask:
            continue
        filed = field.heading(passage, field.filing)
        if passage.listed_mask:
            postings[terms.HEADING, passage.listed_mask][terms.clip(filed)] += numbers
        if unlisted := passage.whole_mask & ~passage.listed_mask:
            postings[terms.VARIANT, unlisted][terms.clip(filed)] += numbers
        if len(field.readings) > 1:
            for variant in {field.heading(passage, reading) for reading in field.readings} - {filed}:
                postings[terms.VARIANT, passage.whole_mask][terms.clip(variant)] += numbers
    for kind, bit, value in field.key_values():
        _add_keys(postings, kind, bit, value, numbers)


def _add_keys(postings: Postings, kind: Kind, bit: int, value: str, numbers: bytes) -> None:
    for key in kind.stored(value):
        postings[kind.letter, bit][terms.clip(key)] += numbers
        if isinstance(kind, CallNumber):
            postings[SHELF, bit][terms.clip(kind.shelf_key(value))] += numbers


def _add_presence(postings: Postings) -> None:
    for (letter, mask), bucket in list(postings.items()):
        if letter not in (terms.PAIR, terms.HEADING, terms.VARIANT, SHELF):
            postings[terms.PRESENCE, mask][""] += bitmaps.pack(bitmaps.unpack(b"".join(bucket.values())))


def first_key_values(rules: FormatRules, record: Record) -> Iterator[tuple[Kind, int, str]]:
    """As FieldView.key_values, for the indexes that take one value from the whole record."""
    for alternatives in rules.firsts:
        candidates = (
            (kind, bit, value)
            for selector, bit, kind in alternatives
            if kind
            for value in _values([selector], record, kind.joins_subfields)
            if kind.stored(value)
        )
        if found := next(candidates, None):
            yield found


def _picked(choices: Sequence[Selector], record: Record) -> Iterator[tuple[str, list[str], Sequence[int]]]:
    for selector in choices:
        for tag, data in record.fields:
            if tag in selector.tags:
                pieces = pieces_of(tag, data)
                if selector.holds(pieces) and (positions := selector.positions(pieces[0], codes_of(pieces))):
                    yield tag, pieces, positions


def picked_values(selector: str, record: Record) -> Iterator[str]:
    return _values([_parsed(selector)], record, joined=False)


_parsed = cache(selectors.parse)


def _values(choices: Sequence[Selector], record: Record, joined: bool) -> Iterator[str]:
    for selector in choices:
        for _, pieces, positions in _picked([selector], record):
            yield from values(selector, pieces, positions, joined)


def sort_texts(rules: FormatRules, record: Record) -> tuple[str, str, str]:
    """The title without its article, the author and the year. Each is empty if there is none."""

    def heading(name: str) -> str:
        for tag, pieces, positions in _picked(rules.sorts[name], record):
            written = " ".join([pieces[at][1:] for at in positions])
            count = nonfiling(rules.tags[tag], pieces[0]) if tag in rules.tags else 0
            if any(map(str.isalnum, written := text.without_article(written, count) or written)):
                return written
        return ""

    years = (
        year for value in _values(rules.sorts["year"], record, joined=False) for year in YEAR.stored(value)
    )
    return heading("title"), heading("author"), next(years, "")


def _sort_row(rules: FormatRules, stored: StoredRecord, record: Record) -> SortRow:
    title, author, year = sort_texts(rules, record)
    shelf_keys = map(CALL_NUMBER.shelf_key, _values(rules.sorts["call_number"], record, joined=True))
    return (
        stored.number,
        text_sort_key(title) or None,
        text_sort_key(author) or None,
        year or None,
        next(filter(None, shelf_keys), None),
        id_sort_key(stored.id),
    )


def text_sort_key(written: str) -> str:
    return " ".join(text.words(written))[: terms.MAX_TEXT]


def id_sort_key(record_id: str) -> str:
    """Its numbers sort by size: b9 before b10."""
    return _NUMBER.sub(lambda number: f"{len(number[1]):02}{number[1]}", record_id.casefold())
