"""Turns records into index terms and postings. A load spends most of its time here."""

import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial

from zserver.indexing import field_spellings, personal_names, positions, selectors, spelling, terms
from zserver.indexing.call_numbers import SHELF
from zserver.indexing.field_groups import Columns, GroupWords, groups, joined_columns
from zserver.indexing.fields import (
    Context,
    FieldPlan,
    Passage,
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
from zserver.marc.record import DELIMITER, Record
from zserver.store import StoredRecord, bitmaps

Postings = dict[Key, Bucket]
# By a field's data, the packed numbers of the records that have it.
_Fields = dict[str, bytes]

_MARKS = (terms.MARK, 0, "")
_pack_one = struct.Struct("I").pack


class Indexer:
    """Gathers the postings of records in one block. Half of all fields repeat, so each is analysed once."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._fields: dict[tuple[FormatRules, Context], dict[str, _Fields]]  # then by tag
        self._fields = defaultdict(partial(defaultdict, partial(defaultdict, bytes)))
        self._headings: Postings = defaultdict(partial(defaultdict, bytes))
        self._words = WordPositions()
        self._keys = KeyPostings()
        self._other_terms: dict[Term, list[int]] = defaultdict(list)
        self._with_text: dict[FieldPlan, bytearray] = defaultdict(bytearray)  # the records that have each

    def add_terms(self, number: int, found: Iterable[Term]) -> None:
        for term in found:
            self._other_terms[term].append(number)

    def add_record(self, stored: StoredRecord, record: Record) -> None:
        rules, packed = self._mapping.formats[stored.format], _pack_one(stored.number)
        self._words.begin(stored.number)
        self._keys.add_values(first_key_values(rules, record), packed)
        by_tag = self._fields[rules, context_of(rules, record)]
        by_tag[LEADER][leader_of(record)] += packed
        for tag, data in set(record.fields):
            by_tag[tag if tag != "880" else linked_tag(data)][data] += packed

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

    def _add_format(self, rules: FormatRules, context: Context, by_tag: dict[str, _Fields]) -> None:
        for number in bitmaps.unpack(b"".join(by_tag["852"].values())):
            self.add_terms(number, [(_MARKS, terms.OWN_LOCATION)])
        # This order decides the word positions, so it must not depend on what else is in the batch.
        for tag in sorted(by_tag.keys() & rules.tags, key=lambda tag: rules.tags[tag].rank):
            self._add_tag(rules.tags[tag], tag, context, by_tag.pop(tag))

    def _add_tag(self, rules: TagRules, tag: str, context: Context, fields: _Fields) -> None:
        spellings: dict[str, _Fields] = defaultdict(partial(defaultdict, bytes))  # by place
        for group in groups(rules, tag, context, fields):
            if group.plan.keys:
                self._keys.add_fields(group, list(map(fields.__getitem__, group.fields)))
            for words in group.words():
                if rules.personal_name:
                    self._add_names(words, group.codes, rules.personal_name == "unimarc", fields)
                if field_spellings.has_spellings(tag):
                    words = self._spell(words, fields, spellings)
                self._add_text(rules, words, "", fields)
        for place, spelt in sorted(spellings.items()):
            for group in groups(rules, tag, context, spelt):
                for words in group.words():
                    self._add_text(rules, words, place, spelt)

    def _spell(self, words: GroupWords, fields: _Fields, spellings: dict[str, _Fields]) -> GroupWords:
        """Adds to `spellings`, and indexes single variant words. Gives the fields that have no signs."""
        with_signs = set()
        for data in filter(spelling.may_vary, words.fields):
            signed, second, single_words = field_spellings.of(words.plan, data)
            packed = fields[data]
            if signed:
                with_signs.add(data)
                spellings[terms.WITHOUT_SIGNS][data] += packed
                spellings[terms.WITH_SIGNS][signed] += packed
            if second:
                spellings[terms.VARIANTS][second] += packed
            for mask, own in single_words:
                self._words.add_alone(mask, terms.VARIANTS, own, array("I", packed))
        return words.only([data not in with_signs for data in words.fields]) if with_signs else words

    def _add_text(self, rules: TagRules, words: GroupWords, place: str, fields: _Fields) -> None:
        if not (packs := list(map(fields.__getitem__, words.fields))):
            return
        self._words.add_fields(words, place, packs, positions.earliest(rules.rank))
        if place != terms.VARIANTS:
            self._with_text[words.plan] += b"".join(packs)
        if words.plan.headings:
            self._add_headings(words, place, packs)

    def _add_names(self, words: GroupWords, codes: str, is_unimarc: bool, fields: _Fields) -> None:
        """Under the indexes that have the surname."""
        if mask := next((mask for at, mask in words.plan.subfields.items() if codes[at - 1] == "a"), 0):
            bucket = self._headings[terms.PERSON, mask, terms.VARIANTS]
            for data in words.fields:
                for term in personal_names.name_terms(data.split(DELIMITER), is_unimarc):
                    bucket[term] += fields[data]

    def _add_headings(self, words: GroupWords, place: str, packs: list[bytes]) -> None:
        postings, is_listed = self._headings, place != terms.VARIANTS
        filing = _texts(words.filing)
        readings = list(map(_texts, words.readings)) if len(words.readings) > 1 else []
        for passage in words.plan.headings:
            whole, listed = passage.whole_mask, passage.listed_mask
            filed = _headings(filing, passage)
            if listed and is_listed:
                _add_each(postings[terms.HEADING, listed, place], filed, packs)
            if unlisted := whole & ~listed if is_listed else whole:
                _add_each(postings[terms.VARIANT, unlisted, place], filed, packs)
            if readings:
                variants = postings[terms.VARIANT, whole, place]
                others = [_headings(reading, passage) for reading in readings]
                for packed, own, *all_forms in zip(packs, filed, *others, strict=True):
                    for variant in set(all_forms) - {own}:
                        variants[variant] += packed


def _texts(reading: Columns) -> dict[int, list[str]]:
    return {at: list(map(" ".join, column)) for at, column in reading.items()}


def _headings(texts: dict[int, list[str]], passage: Passage) -> list[str]:
    whole = joined_columns([texts[at] for at in passage.positions])
    return list(map(terms.clip, whole)) if max(map(len, whole)) > terms.MAX_TEXT else whole


def _add_each(bucket: Bucket, texts: list[str], packs: list[bytes]) -> None:
    for text, packed in zip(texts, packs, strict=True):
        bucket[text] += packed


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
