"""Plans the search for a term in an index of identifiers, codes, dates or call numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from pyroaring import BitMap

from zserver.indexing import terms, years
from zserver.indexing.call_numbers import SHELF, CallNumber
from zserver.indexing.keys import DATE, YEAR, KeyType, squeeze
from zserver.indexing.mapping import Index
from zserver.indexing.standard_numbers import ISBN, OCLC
from zserver.query.tree import Completeness, Relation, Term, Truncation
from zserver.search.patterns import Wildcards
from zserver.search.searcher import Searcher
from zserver.search.steps import NOTHING, Listed, Span, Step, Terms, every, first_words, some, starting_with


def plan(term: Term, typed: str, index: Index) -> Step:
    """Find the records with a key, of any of the index's types, that matches the whole of `typed`."""
    if not (index.kinds and any(map(str.isalnum, typed))):
        return NOTHING
    is_word = index.has_text and typed.isascii() and typed.isalpha()
    steps = [_of_kind(term, typed, index, kind) for kind in index.kinds if not (is_word and kind.is_number)]
    step = steps[0] if len(steps) == 1 else some(steps)
    if index.name == "local-number" and (numbers := OCLC.labelled(typed)):
        return _IdOrOclc(step, numbers)
    return step


@dataclass(eq=False)
class _IdOrOclc(Step):
    """The record with that id or, if there is none, those with that OCLC number."""

    by_id: Step
    numbers: list[str]

    def run(self, searcher: Searcher, within: BitMap | None) -> BitMap:
        sought = [OCLC.letter + terms.clip(number) for number in self.numbers]
        return self.by_id.run(searcher, None) or searcher.with_terms(
            searcher.mapping.index("oclc-number"), sought
        )


def _of_kind(term: Term, typed: str, index: Index, kind: KeyType) -> Step:
    keys = kind.sought(typed)
    # If the index has only this key type, stray text in the term can be ignored. A bare number has none.
    if len(index.kinds) == 1 and not index.has_text and not (keys and typed.isdigit()):
        keys = keys + kind.guessed(typed)
    step = _with_keys(term, typed, keys, index, kind)
    if kind is ISBN and (longer := [kind.letter + isbn for isbn in ISBN.with_zero(keys)]):
        return some([step, Listed(index, lambda searcher: longer if searcher.scope.variants else [])])
    return step


def _with_keys(term: Term, typed: str, keys: list[str], index: Index, kind: KeyType) -> Step:
    if term.up_to and kind is not YEAR:  # only a record's years must meet both bounds at once
        at_most = replace(term, relation=Relation.LESS_OR_EQUAL, up_to="")
        return every([plan(replace(term, up_to=""), typed, index), plan(at_most, term.up_to, index)])
    if term.up_to:
        bounds = zip(keys[:1], kind.sought(term.up_to)[:1], strict=False)
        return some(_within(term, low, high, index, kind) for low, high in bounds)
    if term.relation.compares:
        keys = (kind.prefixes(typed) if term.truncation == Truncation.RIGHT else []) or keys
        return some(_compared(term.relation, typed, key, index, kind) for key in keys[:1])
    if term.truncation == Truncation.RIGHT:
        return _starting_with(kind.prefixes(typed) or keys, index, kind)
    if term.truncation != Truncation.NONE:
        # Reading every identifier for a word without a digit would slow each truncated keyword search.
        worth_it = not index.has_text or any(map(str.isdigit, typed))
        masked = _masked(term, typed, index, kind) if worth_it else NOTHING
        return some([_equal(term, keys, index, kind), masked])
    return _equal(term, keys, index, kind)


def _equal(term: Term, keys: list[str], index: Index, kind: KeyType) -> Step:
    if kind is DATE:  # a day matches all its times, and a year all its days
        return _starting_with(keys, index, kind)
    if isinstance(kind, CallNumber) and term.completeness != Completeness.FIELD:
        return some(first_words(index, kind.letter + terms.clip(key)) for key in set(keys))
    if kind is YEAR:
        keys = [*keys, *_in_open_ranges(keys)]
    return Terms(index, [kind.letter + terms.clip(key) for key in set(keys)]) if keys else NOTHING


def _in_open_ranges(prefixes: Iterable[str]) -> list[str]:
    """An open range claims no future year."""
    now = _this_year()
    return [key for prefix in prefixes if prefix <= now for key in years.in_open_ranges(prefix)]


def _this_year() -> str:
    return str(date.today().year)


def _starting_with(prefixes: Iterable[str], index: Index, kind: KeyType) -> Step:
    if kind is YEAR:
        prefixes = list(prefixes)
        if all(len(prefix) == 4 for prefix in prefixes):
            return Terms(index, [kind.letter + key for key in {*prefixes, *_in_open_ranges(prefixes)}])
        prefixes += _in_open_ranges(prefixes)
    return some(starting_with(index, kind.letter + terms.clip(prefix)) for prefix in set(prefixes))


def _equal_terms(typed: str, key: str, kind: KeyType) -> tuple[str, str]:
    """The bounds of the terms that equal a value, so that each other term is on one side only."""
    if isinstance(kind, CallNumber):
        low = SHELF + terms.clip(kind.shelf_key(typed))
        return low, low + "!"
    return kind.letter + key, kind.letter + key + terms.LAST


def _within(term: Term, low: str, high: str, index: Index, kind: KeyType) -> Step:
    span = Span(index, _equal_terms(term.text, low, kind)[0], _equal_terms(term.up_to, high, kind)[1])
    if kind is YEAR and low <= (high := min(high, _this_year())):
        pairs = zip(years.in_open_ranges(low), years.in_open_ranges(high), strict=True)
        return some(
            [span, *(Span(index, kind.letter + one, kind.letter + to + terms.LAST) for one, to in pairs)]
        )
    return span


def _compared(relation: Relation, typed: str, key: str, index: Index, kind: KeyType) -> Step:
    """Plan <, <=, >=, > or <>."""
    low, high = _equal_terms(typed, key, kind)
    first, last = low[0], low[0] + terms.LAST
    if kind is YEAR and kind.letter + _this_year() < (low if relation == Relation.GREATER_OR_EQUAL else high):
        last = kind.letter + years.OPEN_YEAR  # leaves out the open ranges
    spans = {
        Relation.LESS: [(first, low)],
        Relation.LESS_OR_EQUAL: [(first, high)],
        Relation.GREATER_OR_EQUAL: [(low, last)],
        Relation.GREATER: [(high, last)],
        Relation.NOT_EQUAL: [(first, low), (high, last)],
    }
    return some(Span(index, *span) for span in spans[relation])


def _masked(term: Term, typed: str, index: Index, kind: KeyType) -> Step:
    if kind is YEAR and typed.startswith((years.OPEN_YEAR, years.OPEN_DECADE)):
        return NOTHING  # so Scan, which searches for each key, does not list those of open ranges
    wildcards = Wildcards(term.truncation)
    # A call number's key has spaces where the client cannot predict them.
    is_spaced = isinstance(kind, CallNumber)
    masked = wildcards.mask(kind.unprefixed(typed), squeeze if is_spaced else kind.fragment)
    if term.truncation in (Truncation.LEFT, Truncation.BOTH):
        masked = wildcards.any_run + masked + wildcards.any_run * (term.truncation == Truncation.BOTH)
    if wildcards.is_plain(masked) or not masked.strip(wildcards.any_run):
        return NOTHING
    pattern = wildcards.pattern(masked)
    start = kind.letter + pattern.prefix[: 1 if is_spaced else None]

    def list_terms(searcher: Searcher) -> list[str]:
        listed = searcher.terms_between(index, start, start + terms.LAST)
        keys = (found[1:] for found in listed if terms.CLIPPED not in found)
        if is_spaced:
            return [kind.letter + key for key in keys if pattern.matches(squeeze(key))]
        if kind is YEAR:
            matching = pattern.select(f"{year:04}" for year in range(int(_this_year()) + 1))
            whole = pattern.select(key for key in keys if key.isdigit())
            return [kind.letter + key for key in {*whole, *_in_open_ranges(matching)}]
        return [kind.letter + key for key in pattern.select(keys)]

    return Listed(index, list_terms)
