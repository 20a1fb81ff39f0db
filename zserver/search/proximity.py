"""The proximity operator: words or phrases near each other in one field, or in nearby fields."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, product

from zserver.diagnostics import Condition, Diagnostic
from zserver.indexing import positions, text
from zserver.indexing.field_spellings import searched
from zserver.indexing.fields import FieldView, Occurrence, fields_for
from zserver.indexing.mapping import FormatRules, Index, TagRules
from zserver.marc.record import Record
from zserver.query.tree import Boolean, Operator, Proximity, Query, Relation, ResultSetOperand, Term, Unit
from zserver.scheduling.scheduler import maybe_yield
from zserver.search import phrases
from zserver.search.locating import AnyOf, ByPosition, Consecutive, Locator, WithinDistance
from zserver.search.phrases import Phrase
from zserver.search.searcher import Searcher
from zserver.search.steps import Recheck, Step, every, some, without
from zserver.search.text_search import TextSearch

_COMPARISONS: dict[Relation, Callable[[int, int], bool]] = {
    Relation.LESS: operator.lt,
    Relation.LESS_OR_EQUAL: operator.le,
    Relation.EQUAL: operator.eq,
    Relation.GREATER_OR_EQUAL: operator.ge,
    Relation.GREATER: operator.gt,
    Relation.NOT_EQUAL: operator.ne,
}

# Where an operand matches: the field's number in the record, the line in it, and the first and last word.
Place = tuple[int, int, int, int]
Fields = Sequence[tuple[int, TagRules, Occurrence, str | None]]  # each with its number and `text.letters`


class _Operand(ABC):
    mask: int

    @abstractmethod
    def candidates(self) -> Step: ...

    @abstractmethod
    def locator(self) -> Locator | None:
        """A way to find the operand by word positions, or None if the index cannot do that."""

    @abstractmethod
    def places(self, fields: Fields) -> set[Place]: ...


class _Words(_Operand):
    def __init__(self, index: Index, readings: Sequence[Phrase]) -> None:
        self.mask = index.mask
        self._index = index
        self._readings = [phrase for phrase in readings if phrase.matchers]
        self._variants = any(phrase.variants for phrase in readings)
        self._cache: dict[tuple[TagRules, Occurrence], list[tuple[int, int, int]]] = {}

    def candidates(self) -> Step:
        return some(phrases.candidates(phrase, self._index) for phrase in self._readings)

    def locator(self) -> Locator | None:
        if not all(phrase.is_plain for phrase in self._readings):
            return None
        return AnyOf([Consecutive(self._index, phrase.matchers) for phrase in self._readings])

    def places(self, fields: Fields) -> set[Place]:
        maybe_yield()
        if len(self._cache) > phrases.MAX_CACHED_FIELDS:
            self._cache.clear()
        found: set[Place] = set()
        for number, tag_rules, occurrence, _ in self.likely(fields):
            if (key := (tag_rules, occurrence)) not in self._cache:
                self._cache[key] = [
                    place
                    for at, view in enumerate(searched(*key, self._variants))
                    for place in self._places_in(view, at)
                ]
            found.update([(number, *place) for place in self._cache[key]])
        return found

    def likely(self, fields: Fields) -> Fields:
        return [field for phrase in self._readings for field in fields if phrase.may_occur_in(field[3])]

    def _places_in(self, field: FieldView, spelling: int) -> Iterator[tuple[int, int, int]]:
        plan = field.plan
        for which, (reading, line) in enumerate(product(field.readings, plan.lines), spelling << 16):
            counts = accumulate((len(reading[at]) for at in line.subfields), initial=0)
            firsts = dict(zip(line.subfields, counts, strict=False))
            for passage, phrase in product(plan.passages, self._readings):
                if self.mask & (passage.whole_mask if phrase.is_anchored else passage.mask):
                    numbers = [
                        firsts[at] + n if at in firsts else -1
                        for at in passage.positions
                        for n in range(len(reading[at]))
                    ]
                    for start, end in phrase.spans([reading[at] for at in passage.positions]):
                        first, last = numbers[start], numbers[end - 1]
                        if min(numbers[start:end]) >= 0 and last - first < end - start:  # whole in this line
                            yield which, first, last


class _Either(_Operand):
    def __init__(self, choices: Sequence[_Operand]) -> None:
        self._choices = choices
        self.mask = 0
        for choice in choices:
            self.mask |= choice.mask

    def candidates(self) -> Step:
        return some([choice.candidates() for choice in self._choices])

    def locator(self) -> Locator | None:
        locators = [one for choice in self._choices if (one := choice.locator())]
        return AnyOf(locators) if len(locators) == len(self._choices) else None

    def places(self, fields: Fields) -> set[Place]:
        return set().union(*[choice.places(fields) for choice in self._choices])


@dataclass
class _Near(_Operand):
    left: _Operand
    right: _Operand
    rule: Proximity

    def __post_init__(self) -> None:
        self.mask = self.left.mask | self.right.mask

    def candidates(self) -> Step:
        return every([self.left.candidates(), self.right.candidates()])

    def locator(self) -> Locator | None:
        rule = self.rule
        is_bounded = rule.relation <= Relation.EQUAL and 0 < rule.distance <= positions.REACH
        if rule.unit != Unit.WORD or rule.exclusion or not is_bounded:
            return None
        left, right = self.left.locator(), self.right.locator()
        distances = [one for one in range(1, rule.distance + 1) if self._allows(one)]
        return WithinDistance(left, right, distances, rule.ordered) if left and right else None

    def _allows(self, distance: int) -> bool:
        return _COMPARISONS[self.rule.relation](distance, self.rule.distance)

    def places(self, fields: Fields) -> set[Place]:
        in_one_field = self.rule.unit == Unit.WORD and not self.rule.exclusion
        if in_one_field and isinstance(self.left, _Words) and isinstance(self.right, _Words):
            fields = self.right.likely(self.left.likely(fields))
        lefts, rights = self.left.places(fields), self.right.places(fields)
        near = set()
        for left in lefts:
            maybe_yield()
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
        else:  # a word is near itself only if the distance asked for is 0
            return rule.distance == 0 and left == right and self._allows(0)
        return self._allows(abs(distance))


def plan(query: Proximity, searcher: Searcher) -> Step:
    near = _operand(replace(query, exclusion=False), searcher)
    if not query.exclusion:
        return _step(near)
    if isinstance(near, _Near) and near.locator():
        return without(every([_step(near.left), _step(near.right)]), _step(near))
    return _step(_operand(query, searcher))


def _step(operand: _Operand) -> Step:
    def test(rules: FormatRules, record: Record) -> bool:
        fields = [(*field, text.letters(field[2][1])) for field in fields_for(operand.mask, rules, record)]
        return bool(operand.places(fields))

    by_reading = Recheck(operand.candidates(), test)
    return ByPosition(locator, lambda: by_reading) if (locator := operand.locator()) else by_reading


def _operand(query: Query, searcher: Searcher) -> _Operand:
    match query:
        case Proximity():
            return _Near(_operand(query.left, searcher), _operand(query.right, searcher), query)
        case Boolean(Operator.OR, choices):
            return _Either([_operand(choice, searcher) for choice in choices])
        case Boolean():
            raise Diagnostic(Condition.PROXIMITY_OPERAND, query.operator.value)
        case ResultSetOperand():
            raise Diagnostic(Condition.PROXIMITY_OF_SETS, query.name)
        case Term():
            index = searcher.mapping.index(query.use)
            if not index.has_text:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"1={query.use}")
            if query.relation.compares or query.relation == Relation.ALWAYS:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"2={query.relation.value}")
            if query.is_free_text:
                raise Diagnostic(Condition.PROXIMITY_OPERAND, f"4={query.structure}")
            return _Words(index, TextSearch(query, index, searcher).phrases())
