"""The proximity operator: words or phrases near each other in one field, or in nearby fields."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from zserver.diagnostics import Condition, Diagnostic
from zserver.marc.record import Record
from zserver.search import phrases, text
from zserver.search.fields import FieldView, Occurrence, fields_for
from zserver.search.mapping import FormatRules, Index, TagRules
from zserver.search.phrases import Phrase
from zserver.search.query import Boolean, Found, Operator, Proximity, Query, Relation, Term, Unit
from zserver.search.source import Source
from zserver.search.steps import Checked, Step, every, some
from zserver.search.text_search import TextSearch
from zserver.turns import give_way

_COMPARISONS: dict[Relation, Callable[[int, int], bool]] = {
    Relation.LESS: operator.lt,
    Relation.LESS_OR_EQUAL: operator.le,
    Relation.EQUAL: operator.eq,
    Relation.GREATER_OR_EQUAL: operator.ge,
    Relation.GREATER: operator.gt,
    Relation.NOT_EQUAL: operator.ne,
}

# Where an operand stands: the field's place in the record, which reading of it, its first and last word.
Place = tuple[int, int, int, int]
Fields = Sequence[tuple[int, TagRules, Occurrence, str | None]]  # each with its place, and its letters


class _Operand(ABC):
    mask: int

    @abstractmethod
    def candidates(self) -> Step: ...

    @abstractmethod
    def places(self, fields: Fields, mask: int) -> set[Place]:
        """Words are counted through the subfields that any index in `mask` reads."""


class _Words(_Operand):
    def __init__(self, index: Index, readings: Sequence[Phrase]) -> None:
        self.mask = index.mask
        self._index = index
        self._readings = [phrase for phrase in readings if phrase.slots]
        self._known: dict[tuple[TagRules, Occurrence], list[tuple[int, int, int]]] = {}

    def candidates(self) -> Step:
        return some(phrases.candidates(phrase, self._index) for phrase in self._readings)

    def places(self, fields: Fields, mask: int) -> set[Place]:
        give_way()
        if len(self._known) > phrases.REMEMBERED_FIELDS:
            self._known.clear()
        found: set[Place] = set()
        for number, tag_rules, occurrence, _ in self.likely(fields):
            if (key := (tag_rules, occurrence)) not in self._known:
                self._known[key] = list(self._places_in(FieldView(*key), mask))
            found.update([(number, *place) for place in self._known[key]])
        return found

    def likely(self, fields: Fields) -> Fields:
        return [field for phrase in self._readings for field in fields if phrase.may_occur_in(field[3])]

    def _places_in(self, field: FieldView, mask: int) -> Iterator[tuple[int, int, int]]:
        counted = sorted(at for at, fed in field.plan.subfields.items() if fed & mask)
        for which, reading in enumerate(field.readings):
            firsts = dict(
                zip(counted, accumulate((len(reading[at]) for at in counted), initial=0), strict=False)
            )
            for passage in field.plan.passages:
                subfields = [reading[at] for at in passage.positions]
                for phrase in self._readings:
                    if self.mask & (passage.whole_mask if phrase.is_anchored else passage.mask):
                        for start, end in phrase.spans(subfields):
                            numbers = [
                                firsts[at] + n for at in passage.positions for n in range(len(reading[at]))
                            ]
                            yield which, numbers[start], numbers[end - 1]


class _Either(_Operand):
    def __init__(self, choices: Sequence[_Operand]) -> None:
        self._choices = choices
        self.mask = 0
        for choice in choices:
            self.mask |= choice.mask

    def candidates(self) -> Step:
        return some([choice.candidates() for choice in self._choices])

    def places(self, fields: Fields, mask: int) -> set[Place]:
        return set().union(*[choice.places(fields, mask) for choice in self._choices])


@dataclass
class _Near(_Operand):
    left: _Operand
    right: _Operand
    rule: Proximity

    def __post_init__(self) -> None:
        self.mask = self.left.mask | self.right.mask

    def candidates(self) -> Step:
        return every([self.left.candidates(), self.right.candidates()])

    def places(self, fields: Fields, mask: int) -> set[Place]:
        in_one_field = self.rule.unit == Unit.WORD and not self.rule.exclusion
        if in_one_field and isinstance(self.left, _Words) and isinstance(self.right, _Words):
            fields = self.right.likely(self.left.likely(fields))
        lefts, rights = self.left.places(fields, mask), self.right.places(fields, mask)
        near = set()
        for left in lefts:
            give_way()
            for right in rights:
                if self._are_near(left, right):
                    same = left[:2] == right[:2]
                    near.add((*left[:2], min(left[2], right[2]), max(left[3], right[3])) if same else right)
        if self.rule.exclusion:  # both are in the record, and nowhere near
            return lefts if rights and not near else set()
        return near

    def _are_near(self, left: Place, right: Place) -> bool:
        rule = self.rule
        if rule.unit == Unit.ELEMENT:
            distance = right[0] - left[0]
            if distance < 0 and rule.ordered:
                return False
        elif left[:2] != right[:2]:
            return False
        elif right[2] > left[3]:
            distance = right[2] - left[3]
        elif left[2] > right[3] and not rule.ordered:
            distance = left[2] - right[3]
        else:  # a word is not near itself, unless that is just what is asked
            return rule.distance == 0 and left == right and _COMPARISONS[rule.relation](0, 0)
        return _COMPARISONS[rule.relation](abs(distance), rule.distance)


def plan(query: Proximity, source: Source) -> Step:
    near = _operand(query, source)

    def test(rules: FormatRules, record: Record) -> bool:
        fields = [(*field, text.letters(field[2][1])) for field in fields_for(near.mask, rules, record)]
        return bool(near.places(fields, near.mask))

    return Checked(near.candidates(), test)


def _operand(query: Query, source: Source) -> _Operand:
    match query:
        case Proximity():
            return _Near(_operand(query.left, source), _operand(query.right, source), query)
        case Boolean(Operator.OR, choices):
            return _Either([_operand(choice, source) for choice in choices])
        case Boolean():
            raise Diagnostic(Condition.PROXIMITY_OPERAND, query.operator.value)
        case Found():
            raise Diagnostic(Condition.PROXIMITY_OF_SETS, query.name)
        case Term():
            index = source.mapping.index(query.use)
            if not index.has_text:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"1={query.use}")
            if query.relation.compares or query.relation == Relation.ALWAYS:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"2={query.relation.value}")
            if query.is_free_text:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"4={query.structure}")
            return _Words(index, TextSearch(query, index, source.mapping.file.stemming).phrases())
