"""The spellings in which a field is indexed and checked. Part of the stored format.

A second spelling of a whole field is costly, so only titles, names and subjects get one. Other text gets only
the words that differ, which serve a word search but no phrase.
"""

from collections.abc import Collection
from typing import NamedTuple

from zserver.indexing import spelling
from zserver.indexing.fields import FieldPlan, FieldView, Occurrence
from zserver.indexing.mapping import TagRules
from zserver.marc.record import DELIMITER


class Spellings(NamedTuple):
    signed: str  # the field with the signs of C++ and C# kept, if it has any
    second: str  # its second spelling, if it has one
    words: list[tuple[int, Collection[str]]]  # each with its mask of indexes


def has_spellings(tag: str) -> bool:
    return "100" <= tag <= "999"  # numbers stay exact


def of(plan: FieldPlan, data: str) -> Spellings:
    pieces, signed, second = data.split(DELIMITER), "", ""
    words: list[tuple[int, Collection[str]]] = []
    if "+" in data or "#" in data or "♯" in data:
        for at in plan.subfields:
            pieces[at] = pieces[at][0] + spelling.with_signs(pieces[at][1:])
        signed = "" if (joined := DELIMITER.join(pieces)) == data else joined
    varying = {at: new for at in plan.subfields if (new := spelling.rewritten(old := pieces[at][1:])) != old}
    for at in plan.subfields if plan.in_headings and "-" in data else ():
        if "-" in pieces[at] and (closed := spelling.closed_particles(pieces[at][1:])):
            words.append((plan.subfields[at], closed))
    # The second spelling ends with the heading, and so leaves out a title's statement of responsibility.
    end = 0 if plan.in_headings.isdisjoint(varying) else max(plan.in_headings)
    for at in varying:
        if at > end:
            words.append((plan.subfields[at], spelling.other_words(pieces[at][1:])))
    if end:
        kept = [(at, one) for at, one in enumerate(pieces) if at <= end or at not in plan.subfields]
        second = DELIMITER.join([one[0] + varying[at] if at in varying else one for at, one in kept])
    return Spellings(signed, second, words)


def searched(rules: TagRules, occurrence: Occurrence, variants: bool) -> list[FieldView]:
    """The spellings that count under a database's `spelling_variants`."""
    tag, data, context = occurrence
    written = FieldView(rules, occurrence)
    if not (variants and has_spellings(tag) and spelling.may_vary(data)):
        return [written]
    signed, second, _ = of(written.plan, data)
    others = [FieldView(rules, (tag, one, context)) for one in (signed, second) if one]
    return others if signed else [written, *others]
