"""Turns records into index terms and postings. A load spends most of its time here."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from operator import itemgetter

from zserver.indexing import field_spellings, personal_names, positions, selectors, spelling, terms
from zserver.indexing.call_numbers import SHELF
from zserver.indexing.fields import (
    Context,
    FieldPlan,
    FieldView,
    Occurrence,
    chosen,
    context_of,
    leader_of,
    linked_tag,
    pieces_of,
    values,
)
from zserver.indexing.key_postings import KeyPostings, key_terms
from zserver.indexing.keys import KeyType
from zserver.indexing.mapping import FormatRules, Mapping, TagRules
from zserver.indexing.selectors import LEADER, Selector
from zserver.indexing.terms import Bucket, Key, Term
from zserver.indexing.word_positions import WordPositions
from zserver.marc.record import Record
from zserver.scheduling.scheduler import batched
from zserver.store import StoredRecord, bitmaps

Postings = dict[Key, Bucket]
# The numbers of the records that have each field: by its tag, then by its data.
_RecordsByField = dict[str, dict[str, list[int]]]
# A field with its records' numbers, plain and packed. For a spelling, the place says when it counts.
_Written = tuple[FieldView, Occurrence, list[int], bytes]
_Spelt = tuple[FieldView, str, list[int], bytes]

# Records or fields. A step is faster in a loop of its own, as long as they all fit in the processor's cache.
AT_ONCE = 64
_MARKS = (terms.MARK, 0, "")
_pack_one = struct.Struct("I").pack


class Indexer:
    """Gathers the postings of records in one block. Half of all fields repeat, so each is analysed once."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._fields: dict[tuple[FormatRules, Context], _RecordsByField]
        self._fields = defaultdict(partial(defaultdict, partial(defaultdict, list)))
        self._headings: Postings = defaultdict(partial(defaultdict, bytes))
        self._words = WordPositions()
        self._keys = KeyPostings()
        self._other_terms: dict[Term, list[int]] = defaultdict(list)
        self._with_text: dict[FieldPlan, bytearray] = defaultdict(bytearray)  # the records that have each

    def add_terms(self, number: int, found: Iterable[Term]) -> None:
        for term in found:
            self._other_terms[term].append(number)

    def add_record(self, stored: StoredRecord, record: Record) -> None:
        rules, number = self._mapping.formats[stored.format], stored.number
        self._words.begin(number)
        self._keys.add_values(first_key_values(rules, record), _pack_one(number))
        by_tag = self._fields[rules, context_of(rules, record)]
        by_tag[LEADER][leader_of(record)].append(number)
        for tag, data in record.fields:
            by_tag[tag if tag != "880" else linked_tag(data)][data].append(number)

    def finished(self) -> Postings:
        for (rules, context), by_tag in self._fields.items():
            self._add_format(rules, context, by_tag)
        for number in self._words.overlong:
            self.add_terms(number, [(_MARKS, terms.OVERLONG)])
        keys, postings = dict(self._keys.postings()), self._headings
        postings.update(keys)
        postings.update(self._words.postings())
        for mask, packed in self._presence(keys).items():
            postings[terms.PRESENCE, mask, ""][""] = bitmaps.unpack(packed).to_array().tobytes()
        for (key, text), numbers in self._other_terms.items():
            postings[key][text] += bitmaps.pack(numbers)
        return postings

    def _presence(self, keys: Postings) -> dict[int, bytes]:
        """By a mask, the records that have any text or key for it."""
        found: dict[int, list[bytes | bytearray]] = defaultdict(list)
        for plan, numbers in self._with_text.items():
            for mask in set(plan.subfields.values()):
                found[mask].append(numbers)
        for (letter, mask, _), bucket in keys.items():
            if letter != SHELF:
                found[mask] += bucket.values()
        return {mask: b"".join(packs) for mask, packs in found.items()}

    def _add_format(self, rules: FormatRules, context: Context, by_tag: _RecordsByField) -> None:
        for number in sorted(set().union(*by_tag["852"].values())):
            self.add_terms(number, [(_MARKS, terms.OWN_LOCATION)])
        # This order decides the word positions, so it must not depend on what else is in the batch.
        for tag in sorted(by_tag.keys() & rules.tags, key=lambda tag: rules.tags[tag].rank):
            for some in batched(sorted(by_tag.pop(tag).items(), key=itemgetter(0)), AT_ONCE):
                self._add_fields(rules.tags[tag], tag, context, some)

    def _add_fields(
        self, rules: TagRules, tag: str, context: Context, fields: Iterable[tuple[str, list[int]]]
    ) -> None:
        with_keys, with_text = defaultdict(list), list[_Written]()
        for data, numbers in fields:
            if len(numbers) == 1:
                packed = _pack_one(numbers[0])
            else:  # a field that one record has twice counts once
                packed = bitmaps.pack(numbers := list(dict.fromkeys(numbers)))
            field = FieldView(rules, occurrence := (tag, data, context))
            if field.plan.keys:
                with_keys[field.plan].append((field.pieces, packed))
            if field.plan.subfields:
                with_text.append((field, occurrence, numbers, packed))
        for plan, alike in with_keys.items():
            self._keys.add_fields(plan, alike)
        self._add_text(self._spelt(rules, with_text), positions.earliest(rules.rank))
        for field, _, _, packed in with_text if rules.personal_name else ():
            self._add_name(field, rules.personal_name == "unimarc", packed)

    def _spelt(self, rules: TagRules, fields: Iterable[_Written]) -> list[_Spelt]:
        """Each spelling of each field. Variants that are only single words are indexed here."""
        spelt: list[_Spelt] = []
        for written, occurrence, numbers, packed in fields:
            if occurrence[0] >= "100" and spelling.may_vary(occurrence[1]):
                views, words = field_spellings.of(rules, occurrence, written)
                spelt += [(field, place, numbers, packed) for place, field in views]
                for mask, own in words:
                    self._words.add_alone(mask, terms.VARIANTS, own, numbers)
            else:
                spelt.append((written, "", numbers, packed))
        return spelt

    def _add_text(self, fields: Sequence[_Spelt], earliest: int) -> None:
        for field, place, numbers, _ in fields:
            self._words.add_field(field, place, numbers, earliest)
        for field, place, _, packed in fields:
            if place != terms.VARIANTS:
                self._with_text[field.plan] += packed
            if field.plan.headings:
                self._add_headings(field, place, packed)

    def _add_name(self, field: FieldView, is_unimarc: bool, numbers: bytes) -> None:
        """Under the indexes that have the surname."""
        mask = next((mask for at, mask in field.plan.subfields.items() if field.pieces[at][0] == "a"), 0)
        for term in personal_names.name_terms(field.pieces, is_unimarc) if mask else ():
            self._headings[terms.PERSON, mask, terms.VARIANTS][term] += numbers

    def _add_headings(self, field: FieldView, place: str, numbers: bytes) -> None:
        postings, is_listed = self._headings, place != terms.VARIANTS
        for passage in field.plan.headings:
            whole, listed = passage.whole_mask, passage.listed_mask
            filed = field.heading(passage, field.filing)
            term = filed if len(filed) <= terms.MAX_TEXT else terms.clip(filed)
            if listed and is_listed:
                postings[terms.HEADING, listed, place][term] += numbers
            if unlisted := whole & ~listed if is_listed else whole:
                postings[terms.VARIANT, unlisted, place][term] += numbers
            if len(field.readings) > 1:
                for variant in {field.heading(passage, reading) for reading in field.readings} - {filed}:
                    postings[terms.VARIANT, whole, place][terms.clip(variant)] += numbers


def first_key_values(rules: FormatRules, record: Record) -> Iterator[tuple[KeyType, int, str]]:
    """Like FieldView.key_values, for the indexes that take one value from the whole record."""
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


def picked(
    choices: Sequence[Selector], record: Record
) -> Iterator[tuple[Selector, str, list[str], Sequence[int]]]:
    for selector in choices:
        tags = selector.tags
        for tag, data in record.fields:
            if tag in tags and (own := chosen(selector, pieces := pieces_of(tag, data))):
                yield selector, tag, pieces, own


def picked_values(selector: str, record: Record) -> Iterator[str]:
    return selected_values([_parsed(selector)], record, joined=False)


_parsed = cache(selectors.parse)


def selected_values(choices: Sequence[Selector], record: Record, joined: bool) -> Iterator[str]:
    for selector, _, pieces, own in picked(choices, record):
        yield from values(selector, pieces, own, joined)
