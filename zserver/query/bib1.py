"""Reads an RPN query with Bib-1 attributes into the query tree. No attribute is silently ignored.

The query comes in the structure that z3950.asn defines, whether it was sent as BER or written as PQF.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Any, TypeVar

from pyroaring import BitMap

from zserver.config import Limits
from zserver.diagnostics import Condition, Diagnostic
from zserver.query.tree import (
    ANY,
    Boolean,
    Completeness,
    Operator,
    Position,
    Proximity,
    Query,
    Relation,
    ResultSetOperand,
    SortKey,
    Structure,
    Term,
    Truncation,
    Unit,
)
from zserver.scheduling.scheduler import maybe_yield

Fields = dict[str, Any]
Choice = tuple[str, Any]
Decode = Callable[[bytes], list[str]]  # gives every possible decoding of a client's text
Value = TypeVar("Value", bound=IntEnum)
Attributes = dict[int, int | str]
Form = Callable[[str], Term]  # gives a text the attributes that it was made from

ATTRIBUTE_SET = "1.2.840.10003.3.1"
USE, _TRUNCATION, _SORT = 1, 5, 7
TYPES: dict[int, tuple[str, type[IntEnum], Condition]] = {
    2: ("relation", Relation, Condition.RELATION),
    3: ("position", Position, Condition.POSITION),
    4: ("structure", Structure, Condition.STRUCTURE),
    5: ("truncation", Truncation, Condition.TRUNCATION),
    6: ("completeness", Completeness, Condition.COMPLETENESS),
}
_MOST_FORMS = 200

# For a usual Search, the decoder gives one list for the same attributes, so their form is worked out once.
# The key has the list's id. The entry holds the list, so that no other can have that id.
_forms: dict[tuple[int, str, str], tuple[Form, list[Fields]]] = {}


def _member(values: type[Value], value: int | str, otherwise: Condition) -> Value:
    try:
        return values(value)  # type: ignore[arg-type]
    except ValueError:
        raise Diagnostic(otherwise, value) from None


def attributes(elements: list[Fields], default_set: str, supported: str = ATTRIBUTE_SET) -> Attributes:
    found: Attributes = {}
    for element in elements:
        if (attribute_set := element.get("set", default_set)) != supported:
            raise Diagnostic(Condition.ATTRIBUTE_SET, attribute_set)
        kind, value = element["type"], attribute_value(element["value"])
        if not USE <= kind <= _SORT:
            raise Diagnostic(Condition.ATTRIBUTE_TYPE, kind)
        if found.setdefault(kind, value) != value:
            raise Diagnostic(Condition.ATTRIBUTE_COMBINATION, f"{kind}={found[kind]} with {kind}={value}")
    return found


def attribute_value(given: Choice) -> int | str:
    form, value = given
    if form == "complex":
        if len(value["choices"]) != 1:
            raise Diagnostic(Condition.COMPLEX_ATTRIBUTE, f"a list of {len(value['choices'])} values")
        form, value = value["choices"][0]
    if form == "number":
        return int(value)
    return int(value) if value.isdigit() and len(value) < 19 else str(value.decode(errors="replace"))


def term(text: str, given: Attributes) -> Term:
    return _term_form(given)(text)


def _term_form(given: Attributes) -> Form:
    chosen: dict[str, Any] = {}
    for kind, value in given.items():
        if kind == _SORT:
            raise Diagnostic(Condition.ATTRIBUTE_TYPE, kind)
        if kind != USE and (kind, value) != (_TRUNCATION, 0):  # Evergreen's way to say "none"
            name, values, refusal = TYPES[kind]
            chosen[name] = _member(values, value, refusal)
    model = Term("", given.get(USE, ANY), **chosen)
    rest = (model.use, model.relation, model.position, model.structure, model.truncation, model.completeness)

    def within(text: str) -> Term:
        low, high = _bounds(text)
        return replace(model, text=low, relation=Relation.GREATER_OR_EQUAL, up_to=high)

    return within if model.relation is Relation.WITHIN else lambda text: Term(text, *rest)


def _bounds(text: str) -> tuple[str, str]:
    """A range is two values with a space between them, or two years with a dash or a slash."""
    values = [one for one in text.split() if one.strip("-–/")]
    if len(values) == 1 and (years := re.fullmatch("([0-9]{4})[-–/]([0-9]{4})", values[0])):
        return years[1], years[2]
    if len(values) not in (1, 2):
        raise Diagnostic(Condition.MALFORMED_TERM, f"within takes two values, not {text}")
    return values[0], values[-1]


def relation_of(term: Term) -> int:
    """As the client gave it."""
    return (Relation.WITHIN if term.up_to else term.relation).value


def readings(given: Choice, decode: Decode, limits: Limits) -> list[str]:
    form, value = given
    if form == "numeric":
        return [str(value)]
    if form == "null":
        return [""]
    if form not in ("general", "characterString", "dateTime"):
        raise Diagnostic(Condition.TERM_TYPE, form)
    if len(value) > limits.term_length:
        raise Diagnostic(Condition.TERM_TOO_LONG, limits.term_length)
    return decode(value)


def set_names(query: Choice) -> list[bytes]:
    """The result sets that a query has as operands."""
    names, nodes = [], [query[1]["rpn"]] if query[0] in ("type-1", "type-101") else []
    while nodes:
        form, node = nodes.pop()
        if form == "operation":
            nodes += [node["left"], node["right"]]
        elif node[0] == "set":
            names.append(node[1])
    return names


class QueryReader:
    def __init__(
        self, decode: Decode, limits: Limits, sets: Mapping[bytes, BitMap], supported: str = ATTRIBUTE_SET
    ) -> None:
        self._supported = supported  # an attribute set. Exp-1 has Bib-1's types, with Use values of its own
        self._decode = decode
        self._limits = limits
        self._sets = sets
        self._operators = 0
        self._sort_keys: list[tuple[str, SortKey]] = []

    def read(self, query: Choice) -> tuple[Query, list[SortKey]]:
        form, body = query
        if form not in ("type-1", "type-101"):
            raise Diagnostic(Condition.QUERY_TYPE, form.removeprefix("type-"))
        self._attribute_set: str = body["attributeSet"]
        tree = self._node(body["rpn"])
        if tree is None:
            raise Diagnostic(Condition.MALFORMED_QUERY, "it has sort keys, but no term")
        if not self._sort_keys:
            return tree, []
        return tree, [key for _, key in sorted(self._sort_keys, key=lambda ranked: ranked[0])]

    def _node(self, rpn: Choice) -> Query | None:
        """Read one RPN node. None if it holds nothing but sort keys."""
        form, node = rpn
        if form == "operand":
            return self._operand(*node)
        maybe_yield()
        self._operators += 1
        if self._operators > self._limits.operators:
            raise Diagnostic(Condition.TOO_MANY_OPERATORS, self._limits.operators)
        left, right = self._node(node["left"]), self._node(node["right"])
        if left is None or right is None:
            return left or right
        name, rule = node["operator"]
        return _proximity(left, right, rule) if name == "proximity" else Operator(name).join(left, right)

    def _operand(self, form: str, operand: Any) -> Query | None:
        if form == "set":
            name = self._decode(operand[:200])[0]
            if operand not in self._sets:
                raise Diagnostic(Condition.NO_SUCH_RESULT_SET, name)
            return ResultSetOperand(name, self._sets[operand])
        if form != "term":
            raise Diagnostic(Condition.RESULT_ATTRIBUTES, "a result set with attributes")
        make = self._form(operand["attributes"])
        first, *others = readings(operand["term"], self._decode, self._limits)
        if isinstance(make, SortKey):  # the term is its priority
            self._sort_keys.append((first.zfill(9), make))
            return None
        found = make(first)
        if not others:
            return found
        return Boolean(Operator.OR, (found, *(replace(found, text=text) for text in others)))

    def _form(self, elements: list[Fields]) -> Form | SortKey:
        if known := _forms.get(key := (id(elements), self._attribute_set, self._supported)):
            return known[0]
        given = attributes(elements, self._attribute_set, self._supported)
        if not given and self._attribute_set != self._supported:
            raise Diagnostic(Condition.ATTRIBUTE_SET, self._attribute_set)
        if _SORT in given:
            if given[_SORT] not in (1, 2):
                raise Diagnostic(Condition.SORT_RELATION, given[_SORT])
            return SortKey(given.get(USE, ANY), descending=given[_SORT] == 2)
        form = _term_form(given)
        is_small = len(elements) == len(given) and all(one["value"][0] == "number" for one in elements)
        if is_small:
            if len(_forms) >= _MOST_FORMS:
                _forms.clear()
            _forms[key] = form, elements
        return form


def _proximity(left: Query, right: Query, rule: Fields) -> Proximity:
    relation = _member(Relation, rule["relation"], Condition.PROXIMITY_RELATION)
    if relation > Relation.NOT_EQUAL:
        raise Diagnostic(Condition.PROXIMITY_RELATION, relation.value)
    origin, unit = rule["unit"]
    distance = rule["distance"]
    if distance < 0:
        raise Diagnostic(Condition.PROXIMITY_DISTANCE, distance)
    unit = _member(Unit, unit if origin == "known" else f"private {unit}", Condition.PROXIMITY_UNIT)
    return Proximity(left, right, unit, relation, distance, rule["ordered"], rule.get("exclusion", False))
