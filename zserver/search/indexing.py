"""From records to index terms. This is where a load spends its time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial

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
# By a mask, then by the words of a subfield.
_Runs = dict[int, dict[str, bytes]]


def index_records(mapping: Mapping, batch: Iterable[StoredRecord]) -> Postings:
    """Half of all fields repeat within a batch, and many subfields of the rest. Each is worked out once."""
    postings: Postings = defaultdict(partial(defaultdict, bytes))
    holders: dict[str, dict[Occurrence, bytes]] = defaultdict(partial(defaultdict, bytes))
    runs: _Runs = defaultdict(partial(defaultdict, bytes))
    for stored in batch:
        rules, of_format = mapping.formats[stored.format], holders[stored.format]
        record, number = iso2709.read(stored.marc), bitmaps.pack([stored.number])
        for occurrence in occurrences(rules, record):
            of_format[occurrence] += number
        _add_keys(postings, first_key_values(rules, record), number)
    for name, of_format in holders.items():
        tags = mapping.formats[name].tags
        for occurrence, numbers in of_format.items():
            if tag_rules := tags.get(occurrence[0]):
                field = FieldView(tag_rules, occurrence)
                if field.plan.subfields:
                    _add_text(postings, runs, field, numbers)
                if field.plan.keys:
                    _add_keys(postings, field.key_values(), numbers)
    for mask, of_mask in runs.items():
        _add_words(postings[terms.WORD, mask, ""], postings[terms.PAIR, mask, ""], of_mask)
    _add_presence(postings)
    return {key: bucket for key, bucket in postings.items() if bucket}


def _add_text(postings: Postings, runs: _Runs, field: FieldView, numbers: bytes) -> None:
    plan = field.plan
    for reading in field.readings:
        for at, mask in plan.subfields.items():
            runs[mask][" ".join(reading[at])] += numbers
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


def _add_words(singles: dict[str, bytes], pairs: dict[str, bytes], runs: dict[str, bytes]) -> None:
    for run, numbers in runs.items():
        before = ""
        for word in run.split():
            singles[word] += numbers
            if before:
                pairs[f"{before} {word}"] += numbers
            before = word


@lru_cache(maxsize=10_000)
def key_terms(kind: Kind, value: str) -> list[tuple[str, str]]:
    """Each letter and text under which a value is indexed."""
    found = [(kind.letter, terms.clip(key)) for key in kind.stored(value)]
    if found and isinstance(kind, CallNumber):
        found.append((SHELF, terms.clip(kind.shelf_key(value))))
    return found


def _add_keys(postings: Postings, keys: Iterable[tuple[Kind, int, str]], numbers: bytes) -> None:
    for kind, bit, value in keys:
        for letter, key in key_terms(kind, value):
            postings[letter, bit, ""][key] += numbers


def _add_presence(postings: Postings) -> None:
    for (letter, mask, _), bucket in list(postings.items()):
        if bucket and letter not in (terms.PAIR, terms.HEADING, terms.VARIANT, SHELF):
            postings[terms.PRESENCE, mask, ""][""] += bitmaps.pack(bitmaps.unpack(b"".join(bucket.values())))


def first_key_values(rules: FormatRules, record: Record) -> Iterator[tuple[Kind, int, str]]:
    """As FieldView.key_values, for the indexes that take one value from the whole record."""
    for alternatives in rules.firsts:
        candidates = (
            (kind, bit, value)
            for selector, bit, kind in alternatives
            if kind
            for value in selected_values([selector], record, kind.joins_subfields)
            if key_terms(kind, value)
        )
        if found := next(candidates, None):
            yield found


def picked(choices: Sequence[Selector], record: Record) -> Iterator[tuple[str, list[str], Sequence[int]]]:
    for selector in choices:
        tags = selector.tags
        for tag, data in record.fields:
            if tag in tags:
                pieces = pieces_of(tag, data)
                if selector.holds(pieces) and (
                    positions := _positions(selector, pieces[0][:2], codes_of(pieces))
                ):
                    yield tag, pieces, positions


def picked_values(selector: str, record: Record) -> Iterator[str]:
    return selected_values([_parsed(selector)], record, joined=False)


_parsed = cache(selectors.parse)
_positions = lru_cache(maxsize=10_000)(Selector.positions)


def selected_values(choices: Sequence[Selector], record: Record, joined: bool) -> Iterator[str]:
    for selector in choices:
        for _, pieces, positions in picked([selector], record):
            yield from values(selector, pieces, positions, joined)
