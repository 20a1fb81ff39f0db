"""Analyses many fields at once, for a load: those with the same subfields are read column by column.

The result is what `FieldView` gives for each field. It still does those with an article, an apostrophe or a
subfield without words. Word positions follow the order in which fields come from here, so the order of two
fields must not depend on what others there are.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress
from operator import itemgetter, not_
from typing import NamedTuple

from zserver.indexing import text
from zserver.indexing.fields import (
    Context,
    FieldPlan,
    FieldView,
    Reading,
    Signature,
    is_control,
    nonfiling,
    pieces_of,
    plan_of,
    signature_of,
)
from zserver.indexing.mapping import TagRules
from zserver.indexing.selectors import Selector
from zserver.marc.record import DELIMITER

# A `Reading` of each field of a group: by a subfield's position, its words in each field.
Columns = dict[int, list[list[str]]]

_BETWEEN = DELIMITER + "\x1e"  # fields. No field contains its own terminator
_WITHOUT_CODE = itemgetter(slice(1, None))


class GroupWords(NamedTuple):
    """The words of fields that have one plan, and the same number of readings."""

    plan: FieldPlan
    fields: list[str]
    filing: Columns
    readings: list[Columns]
    distinct_readings: list[Columns]

    def only(self, kept: Sequence[bool]) -> "GroupWords":
        def narrowed(columns: Columns) -> Columns:
            return {at: list(compress(column, kept)) for at, column in columns.items()}

        readings, distinct = (list(map(narrowed, one)) for one in (self.readings, self.distinct_readings))
        return GroupWords(
            self.plan, list(compress(self.fields, kept)), narrowed(self.filing), readings, distinct
        )


class FieldGroup:
    """Fields that have the same tag and signature."""

    def __init__(
        self, rules: TagRules, tag: str, context: Context, signature: Signature, fields: list[str]
    ) -> None:
        self.fields = fields
        self.indicators, self.codes, _ = signature
        self.plan = plan_of(rules, signature)
        self._rules, self._tag, self._context = rules, tag, context
        self._pieces = [] if is_control(tag) else DELIMITER.join(fields).split(DELIMITER)

    def column(self, at: int) -> list[str]:
        """The text of one subfield in each field."""
        if not self._pieces:
            return self.fields
        return list(map(_WITHOUT_CODE, self._pieces[at :: len(self.codes) + 1]))

    def values(self, selector: Selector, positions: Sequence[int], joined: bool) -> list[list[str]]:
        """As `fields.values`, with a column for each value."""
        if selector.constants:
            return [[constant] * len(self.fields) for constant in selector.constants]
        parts: list[list[list[str]]] = []
        for at in positions:
            if not joined or self.codes[at - 1] == self.codes[positions[0] - 1]:
                parts.append([])
            parts[-1].append([selector.prefix + one[selector.characters] for one in self.column(at)])
        return list(map(joined_columns, parts))

    def words(self) -> Iterator[GroupWords]:
        """The words of each field that has any."""
        fields = self.fields
        if nonfiling(self._rules, self.indicators):
            yield from self._one_by_one(fields)
            return
        columns = {at: list(map(text.plain_words, self.column(at))) for at in self.plan.subfields}
        if not all(map(all, columns.values())):
            is_plain = list(map(all, zip(*columns.values(), strict=True)))
            yield from self._one_by_one(compress(fields, map(not_, is_plain)))
            fields = list(compress(fields, is_plain))
            columns = {at: list(compress(column, is_plain)) for at, column in columns.items()}
        if fields and columns:
            yield GroupWords(self.plan, fields, columns, [columns], [columns])

    def _one_by_one(self, fields: Iterable[str]) -> Iterator[GroupWords]:
        alike: dict[tuple[int, ...], dict[str, FieldView]] = defaultdict(dict)
        for data in fields:
            view = FieldView(self._rules, (self._tag, data, self._context))
            if view.plan.subfields:  # within a group, these decide the plan
                alike[len(view.readings), len(view.distinct_readings()), *view.plan.subfields][data] = view
        for key in sorted(alike):
            views = list(alike[key].values())
            [filing] = _as_columns([view.filing] for view in views)
            readings = _as_columns(view.readings for view in views)
            distinct = _as_columns(view.distinct_readings() for view in views)
            yield GroupWords(views[0].plan, list(alike[key]), filing, readings, distinct)


def groups(rules: TagRules, tag: str, context: Context, fields: Iterable[str]) -> Iterator[FieldGroup]:
    """Sorts the fields of one tag into groups."""
    outlines = _outlines(rules, tag, in_order := sorted(fields))
    alike: dict[Signature, list[str]] = defaultdict(list)
    by_outline = {one: alike[_signature(rules, tag, context, one)] for one in set(outlines)}
    for outline, data in zip(outlines, in_order, strict=True):
        by_outline[outline].append(data)
    for signature in sorted(alike):
        yield FieldGroup(rules, tag, context, signature, alike[signature])


def joined_columns(columns: Sequence[list[str]]) -> list[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def _outlines(rules: TagRules, tag: str, fields: list[str]) -> list[str]:
    """Each field without the text of its subfields, except those that a condition tests."""
    tests_all = "" in rules.tested or (rules.tested and is_control(tag))  # `if=` has no code
    if tests_all or not fields:
        return fields
    if is_control(tag):
        return [""] * len(fields)
    return "".join(_untested(rules.tested).split(_BETWEEN.join(fields))).split(_BETWEEN)


@lru_cache(maxsize=100)
def _untested(tested: tuple[str, ...]) -> re.Pattern[str]:
    """Matches a subfield that has none of these codes, and captures its code, so that `split` keeps it."""
    return re.compile(f"({DELIMITER}[^{re.escape(''.join(tested))}{_BETWEEN}])[^{DELIMITER}]*")


@lru_cache(maxsize=10_000)
def _signature(rules: TagRules, tag: str, context: Context, outline: str) -> Signature:
    return signature_of(rules, context, pieces_of(tag, outline))


def _as_columns(by_field: Iterable[list[Reading]]) -> list[Columns]:
    """From the readings of each field, the columns of each reading."""
    by_reading = zip(*by_field, strict=True)
    return [{at: [one[at] for one in readings] for at in readings[0]} for readings in by_reading]
