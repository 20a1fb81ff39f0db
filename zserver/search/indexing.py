"""From records to index terms. This is where a load spends its time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise

from zserver.marc import iso2709
from zserver.marc.record import Record
from zserver.search import selectors, terms
from zserver.search.call_numbers import SHELF, CallNumber
from zserver.search.fields import FieldView, Occurrence, codes_of, occurrences, pieces_of, values
from zserver.search.keys import Kind
from zserver.search.mapping import FormatRules, Mapping
from zserver.search.selectors import Selector
from zserver.store import StoredRecord, bitmaps

# By a term's letter, the mask of the indexes that it feeds and its place, then by its text: packed numbers.
Postings = dict[tuple[str, int, str], dict[str, bytes]]


def index_records(mapping: Mapping, batch: Iterable[StoredRecord]) -> Postings:
    postings: Postings = defaultdict(partial(defaultdict, bytes))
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
    for name, of_format in holders.items():
        tags = mapping.formats[name].tags
        for occurrence, numbers in of_format.items():
            if tag_rules := tags.get(occurrence[0]):
                _add_field(postings, FieldView(tag_rules, occurrence), bitmaps.pack(numbers))
    _add_presence(postings)
    return dict(postings)


def _add_field(postings: Postings, field: FieldView, numbers: bytes) -> None:
    plan = field.plan
    for reading in field.readings:
        for at, mask in plan.subfields.items():
            words = reading[at]
            bucket = postings[terms.WORD, mask, ""]
            for word in words:
                bucket[word] += numbers
            if len(words) > 1:
                bucket = postings[terms.PAIR, mask, ""]
                for pair in map(" ".join, pairwise(words)):
                    bucket[pair] += numbers
        for left, right, mask in plan.bridges:
            postings[terms.PAIR, mask, ""][f"{reading[left][-1]} {reading[right][0]}"] += numbers
    for passage in plan.passages:
        if not passage.whole_mask:
            continue
        filed = field.heading(passage, field.filing)
        if passage.listed_mask:
            postings[terms.HEADING, passage.listed_mask, ""][terms.clip(filed)] += numbers
        if unlisted := passage.whole_mask & ~passage.listed_mask:
            postings[terms.VARIANT, unlisted, ""][terms.clip(filed)] += numbers
        if len(field.readings) > 1:
            for variant in {field.heading(passage, reading) for reading in field.readings} - {filed}:
                postings[terms.VARIANT, passage.whole_mask, ""][terms.clip(variant)] += numbers
    for kind, bit, value in field.key_values():
        _add_keys(postings, kind, bit, value, numbers)


def key_terms(kind: Kind, value: str) -> Iterator[tuple[str, str]]:
    """Each letter and text under which a value is indexed."""
    for key in kind.stored(value):
        yield kind.letter, terms.clip(key)
        if isinstance(kind, CallNumber):
            yield SHELF, terms.clip(kind.shelf_key(value))


def _add_keys(postings: Postings, kind: Kind, bit: int, value: str, numbers: bytes) -> None:
    for letter, key in key_terms(kind, value):
        postings[letter, bit, ""][key] += numbers


def _add_presence(postings: Postings) -> None:
    for (letter, mask, _), bucket in list(postings.items()):
        if letter not in (terms.PAIR, terms.HEADING, terms.VARIANT, SHELF):
            postings[terms.PRESENCE, mask, ""][""] += bitmaps.pack(bitmaps.unpack(b"".join(bucket.values())))


def first_key_values(rules: FormatRules, record: Record) -> Iterator[tuple[Kind, int, str]]:
    """As FieldView.key_values, for the indexes that take one value from the whole record."""
    for alternatives in rules.firsts:
        candidates = (
            (kind, bit, value)
            for selector, bit, kind in alternatives
            if kind
            for value in selected_values([selector], record, kind.joins_subfields)
            if kind.stored(value)
        )
        if found := next(candidates, None):
            yield found


def picked(choices: Sequence[Selector], record: Record) -> Iterator[tuple[str, list[str], Sequence[int]]]:
    for selector in choices:
        for tag, data in record.fields:
            if tag in selector.tags:
                pieces = pieces_of(tag, data)
                if selector.holds(pieces) and (positions := selector.positions(pieces[0], codes_of(pieces))):
                    yield tag, pieces, positions


def picked_values(selector: str, record: Record) -> Iterator[str]:
    return selected_values([_parsed(selector)], record, joined=False)


_parsed = cache(selectors.parse)


def selected_values(choices: Sequence[Selector], record: Record, joined: bool) -> Iterator[str]:
    for selector in choices:
        for _, pieces, positions in picked([selector], record):
            yield from values(selector, pieces, positions, joined)
