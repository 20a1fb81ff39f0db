"""Finds the hits that have a sought ISBN only as a cancelled one. Such a record is often another edition."""

from collections.abc import Iterable, Iterator

from pyroaring import BitMap

from zserver.indexing.fields import FieldView, fields_for
from zserver.indexing.mapping import FormatRules
from zserver.indexing.standard_numbers import ISBN
from zserver.marc.record import Record
from zserver.query.tree import Boolean, Operator, Query, Term
from zserver.search import planner
from zserver.search.searcher import Searcher

# The records are read, so that the index need not tell $a from $z. Nobody takes the first of more hits.
_MOST_HITS = 100
_CANCELLED = "z"  # the subfield's code, in MARC 21's 020 and UNIMARC's 010
_SHORTEST = 9


def among(hits: BitMap, query: Query, searchers: Iterable[Searcher]) -> set[int]:
    found: set[int] = set()
    if len(hits) > _MOST_HITS:
        return found
    for searcher in searchers:
        if sought := set(_isbns(query, searcher)):
            mask = searcher.mapping.index("isbn").mask
            for stored, rules, record in searcher.records(hits & searcher.scope.numbers):
                if set(_codes(sought, mask, rules, record)) == {_CANCELLED}:
                    found.add(stored.number)
    return found


def _isbns(query: Query, searcher: Searcher) -> Iterator[str]:
    match query:
        case Term() if len(query.text) >= _SHORTEST:
            index = planner.index_of(query, searcher)
            if ISBN in index.kinds:
                keys = ISBN.guessed(query.text) if index.kinds == (ISBN,) else ISBN.sought(query.text)
                yield from (form for key in keys if len(key) >= _SHORTEST for form in ISBN.stored(key))
        case Boolean(operator, operands):
            for operand in operands[:1] if operator == Operator.AND_NOT else operands:
                yield from _isbns(operand, searcher)


def _codes(sought: set[str], mask: int, rules: FormatRules, record: Record) -> Iterator[str]:
    """The code of each subfield that has one of the ISBNs."""
    for _, tag_rules, occurrence in fields_for(mask, rules, record):
        field = FieldView(tag_rules, occurrence)
        for rule, positions in field.plan.keys:
            for piece in (field.pieces[at] for at in positions if rule.kind is ISBN):
                if not sought.isdisjoint(ISBN.stored(piece[1:])):
                    yield piece[0].lower()
