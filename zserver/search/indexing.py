"""From records to index terms. This is where a load spends its time."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial

from zserver.marc import iso2709
from zserver.marc.record import Record
from zserver.search import positions, selectors, terms
from zserver.search.call_numbers import SHELF, CallNumber
from zserver.search.fields import FieldView, Occurrence, codes_of, occurrences, pieces_of, values
from zserver.search.keys import Kind
from zserver.search.mapping import FormatRules, Mapping
from zserver.search.selectors import Selector
from zserver.store import BLOCK_SIZE, StoredRecord, bitmaps

# By a term's letter, the mask of the indexes that it feeds and its place, then by its text: packed numbers.
Postings = dict[tuple[str, int, str], dict[str, bytes]]
_ONE_WORD = bitmaps.pack([positions.WORD])


class _Held:
    """A field, and the records of a batch that have it."""

    __slots__ = ("field", "numbers", "readings", "room", "starts")

    def __init__(self, field: FieldView) -> None:
        self.field = field
        self.numbers, self.starts = array("I"), array("I")
        self.readings = field.distinct_readings() if field.plan.subfields else []
        self.room = 0
        for reading in self.readings:
            for line in field.plan.lines:
                self.room += positions.room(sum([len(reading[at]) for at in line]))


def index_records(mapping: Mapping, batch: Iterable[StoredRecord]) -> Postings:
    """For records of one block. Half of all fields repeat within a batch, and each is worked out once."""
    postings: Postings = defaultdict(partial(defaultdict, bytes))
    known: dict[str, dict[Occurrence, _Held]] = defaultdict(dict)
    block = 0
    for stored in batch:
        rules, of_format = mapping.formats[stored.format], known[stored.format]
        record, number = iso2709.read(stored.marc), bitmaps.pack([stored.number])
        block, start = divmod(stored.number, BLOCK_SIZE)
        for occurrence in occurrences(rules, record):
            if not (held := of_format.get(occurrence)):
                if not (tag_rules := rules.tags.get(occurrence[0])):
                    continue
                held = of_format[occurrence] = _Held(FieldView(tag_rules, occurrence))
            if start + held.room >= positions.END:
                start %= BLOCK_SIZE
                postings[terms.MARK, 0, ""][terms.OVERLONG] += number
            held.numbers.append(stored.number)
            held.starts.append(start)
            start += held.room % positions.END
        _add_keys(postings, first_key_values(rules, record), number)
    placed: dict[int, dict[str, bytearray]] = defaultdict(partial(defaultdict, bytearray))
    for of_format in known.values():
        for held in of_format.values():
            field, numbers = held.field, held.numbers.tobytes()
            if held.readings:
                _add_positions(postings, placed, held)
                _add_headings(postings, field, numbers)
            if field.plan.keys:
                _add_keys(postings, field.key_values(), numbers)
    for mask, words in placed.items():
        postings[terms.POSITIONS, mask, ""] = dict(zip(words, map(bytes, words.values()), strict=True))
    _add_presence(postings, block)
    return {key: bucket for key, bucket in postings.items() if bucket}


def _add_positions(postings: Postings, placed: dict[int, dict[str, bytearray]], held: _Held) -> None:
    """Read as one long number, the positions in all of the field's records move on with one addition."""
    plan, size = held.field.plan, 4 * len(held.starts)
    start = int.from_bytes(held.starts, "little")
    step = int.from_bytes(_ONE_WORD * len(held.starts), "little") if held.room < positions.END else 0
    for reading in held.readings:
        for line in plan.lines:
            here, count = start, 0
            for at, mask in line.items():
                if plan.breaks and line is plan.subfields:
                    for index in plan.breaks.get(at, ()):
                        postings[terms.BREAK, mask & index.mask, ""][index.name] += here.to_bytes(
                            size, "little"
                        )
                words = placed[mask]
                for word in reading[at]:
                    words[word] += here.to_bytes(size, "little")
                    here += step
                count += len(reading[at])
            start += positions.room(count) // positions.WORD * step


def _add_headings(postings: Postings, field: FieldView, numbers: bytes) -> None:
    for passage in field.plan.passages:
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


def add_words(block: int, postings: Postings) -> None:
    """Which records have a word follows from its positions, and is worked out once for all batches."""
    for (letter, mask, _), bucket in list(postings.items()):
        if letter == terms.POSITIONS:
            postings[terms.WORD, mask, ""] = {
                word: positions.numbers(block, packed) for word, packed in bucket.items()
            }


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


def _add_presence(postings: Postings, block: int) -> None:
    for (letter, mask, _), bucket in list(postings.items()):
        if bucket and letter not in (terms.BREAK, terms.HEADING, terms.VARIANT, terms.MARK, SHELF):
            packed = b"".join(bucket.values())
            numbers = positions.numbers(block, packed) if letter == terms.POSITIONS else packed
            postings[terms.PRESENCE, mask, ""][""] += bitmaps.pack(bitmaps.unpack(numbers))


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
                    chosen := _positions(selector, pieces[0][:2], codes_of(pieces))
                ):
                    yield tag, pieces, chosen


def picked_values(selector: str, record: Record) -> Iterator[str]:
    return selected_values([_parsed(selector)], record, joined=False)


_parsed = cache(selectors.parse)
_positions = lru_cache(maxsize=10_000)(Selector.positions)


def selected_values(choices: Sequence[Selector], record: Record, joined: bool) -> Iterator[str]:
    for selector in choices:
        for _, pieces, chosen in picked([selector], record):
            yield from values(selector, pieces, chosen, joined)
