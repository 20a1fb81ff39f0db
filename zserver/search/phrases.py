"""Phrase searching: finds words that are adjacent in one field.

The index alone answers plain phrases, first-in-field and complete-field searches. For any other search it
gives candidates, which are checked against their records.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from itertools import accumulate, groupby, product
from math import prod

from zserver.indexing import terms, text
from zserver.indexing.field_spellings import searched
from zserver.indexing.fields import FieldView, Occurrence, fields_for
from zserver.indexing.mapping import FormatRules, Index, TagRules
from zserver.marc.record import Record
from zserver.scheduling.scheduler import maybe_yield
from zserver.search.locating import ByPosition, Consecutive
from zserver.search.steps import (
    NOTHING,
    Recheck,
    RecordTest,
    Step,
    Terms,
    every,
    first_words,
    some,
    starting_with,
)
from zserver.search.word_matchers import Gap, Literal, OneOf, WordMatcher

MAX_CACHED_FIELDS = 2000
_MAX_HEADINGS = 64


class Edge(Enum):
    """The boundary to which the start or end of a phrase is anchored."""

    NONE = 0
    SUBFIELD = 1
    FIELD = 2


@dataclass(frozen=True)
class Phrase:
    matchers: Sequence[WordMatcher]
    start: Edge = Edge.NONE
    end: Edge = Edge.NONE
    ordered: bool = True
    variants: bool = False  # whether a field's other spellings count

    @property
    def is_anchored(self) -> bool:
        return self.start != Edge.NONE or self.end != Edge.NONE

    @property
    def is_plain(self) -> bool:
        """Whether this is a plain phrase: consecutive words in order, with no anchor or gap."""
        has_gap = any(isinstance(matcher, Gap) for matcher in self.matchers)
        return self.ordered and not self.is_anchored and not has_gap

    @cached_property
    def _literals(self) -> list[str]:
        return [matcher.text.rstrip("+#") for matcher in self.matchers if isinstance(matcher, Literal)]

    def may_occur_in(self, letters: str | None) -> bool:
        """A quick filter on a field's `text.letters`, which saves analysing most fields."""
        return letters is None or all(map(letters.__contains__, self._literals))

    def spans(self, subfields: Sequence[Sequence[str]]) -> Iterator[tuple[int, int]]:
        """The start and end of each match, as word numbers, in a passage made of these subfields."""
        words = [word for subfield in subfields for word in subfield]
        bounds = [0, *accumulate(map(len, subfields))]
        places = {Edge.NONE: range(len(words)), Edge.SUBFIELD: bounds[:-1], Edge.FIELD: [0]}
        first = self.matchers[0] if self.ordered else Gap()
        for at in places[self.start]:
            if at < len(words) and not first.matches(words[at]):
                continue
            maybe_yield()
            for end in self._ends(words, at):
                if self.end == Edge.FIELD and end != len(words):
                    continue
                if self.end != Edge.SUBFIELD or end == next(bound for bound in bounds if bound > at):
                    yield at, end

    def _ends(self, words: Sequence[str], start: int) -> Sequence[int]:
        if not self.ordered:
            end = start + len(self.matchers)
            return [end] if end <= len(words) and _can_pair(self.matchers, words[start:end]) else ()
        ends = [start]
        for matcher in self.matchers:
            if isinstance(matcher, Gap):
                later = range(ends[0], len(words) + 1)
                ends = [end for end in later if end - ends[bisect(ends, end) - 1] <= matcher.most]
            elif not (ends := [at + 1 for at in ends if at < len(words) and matcher.matches(words[at])]):
                break
        return ends

    def occurs_in(self, field: FieldView, mask: int) -> bool:
        return any(
            next(self.spans(subfields), None) is not None
            for passage, subfields in field.passages(mask)
            if not self.is_anchored or passage.whole_mask & mask
        )


def _can_pair(matchers: Sequence[WordMatcher], words: Sequence[str]) -> bool:
    """Whether each matcher can be given a word of its own: bipartite matching by augmenting paths."""
    assigned: dict[int, WordMatcher] = {}

    def place(matcher: WordMatcher, tried: set[int]) -> bool:
        for at, word in enumerate(words):
            if at not in tried and matcher.matches(word):
                tried.add(at)
                if at not in assigned or place(assigned[at], tried):
                    assigned[at] = matcher
                    return True
        return False

    return all(place(matcher, set()) for matcher in matchers)


def plan(phrase: Phrase, index: Index) -> Step:
    matchers = phrase.matchers
    if not matchers:
        return NOTHING
    if len(matchers) == 1 and not phrase.is_anchored:
        return matchers[0].step(index)
    if phrase.is_plain:
        return ByPosition(Consecutive(index, matchers), partial(_by_reading, phrase, index))
    by_heading = _by_heading(phrase, index) if phrase.ordered or len(matchers) == 1 else None
    if by_heading and phrase.start == Edge.FIELD:
        return by_heading
    return Recheck(candidates(phrase, index), _test(phrase, index), by_heading or NOTHING)


def _by_reading(phrase: Phrase, index: Index) -> Recheck:
    return Recheck(every([matcher.step(index) for matcher in phrase.matchers]), _test(phrase, index))


def _by_heading(phrase: Phrase, index: Index) -> Step | None:
    """The records with a field that starts with any form of the phrase, if the index can tell."""
    choices = [one.choices if isinstance(one, OneOf) else (one,) for one in phrase.matchers]
    if prod(map(len, choices)) > _MAX_HEADINGS:
        return None
    steps = []
    for matchers in product(*choices):
        words = _as_one_literal(matchers)
        if not (step := words and _first_in_field(words, phrase.end, index)):
            return None
        steps.append(step)
    return some(steps)


def _as_one_literal(matchers: Sequence[WordMatcher]) -> Literal | None:
    literals = [matcher for matcher in matchers if isinstance(matcher, Literal)]
    if len(literals) < len(matchers) or any(literal.truncated for literal in literals[:-1]):
        return None
    return Literal(" ".join(literal.text for literal in literals), literals[-1].truncated)


def _first_in_field(words: Literal, end: Edge, index: Index) -> Step | None:
    """The records with a field that starts with the words, if the index can tell."""
    letters = (terms.HEADING, terms.VARIANT)
    if end == Edge.FIELD and not words.truncated:
        return Terms(index, [letter + terms.clip(words.text) for letter in letters])
    if end != Edge.NONE or len(words.text) >= terms.MAX_TEXT:
        return None
    span = starting_with if words.truncated else first_words
    return some(span(index, letter + words.text) for letter in letters)


def candidates(phrase: Phrase, index: Index) -> Step:
    """Find the records that contain each run of consecutive words in the phrase."""
    parts: list[Step] = []
    for is_loose, run in groupby(phrase.matchers, lambda one: isinstance(one, Gap) or not phrase.ordered):
        words = list(run)
        parts += (
            [matcher.step(index) for matcher in words]
            if is_loose
            else [plan(Phrase(words, variants=phrase.variants), index)]
        )
    return every(parts)


def _test(phrase: Phrase, index: Index) -> RecordTest:
    verdicts: dict[tuple[TagRules, Occurrence], bool] = {}  # candidates share many fields

    def test(rules: FormatRules, record: Record) -> bool:
        if len(verdicts) > MAX_CACHED_FIELDS:
            verdicts.clear()
        for _, tag_rules, occurrence in fields_for(index.mask, rules, record):
            if phrase.may_occur_in(text.letters(occurrence[1])):
                if (key := (tag_rules, occurrence)) not in verdicts:
                    verdicts[key] = any(
                        phrase.occurs_in(one, index.mask) for one in searched(*key, phrase.variants)
                    )
                if verdicts[key]:
                    return True
        return False

    return test
