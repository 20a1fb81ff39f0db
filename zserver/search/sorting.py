"""Putting records in order, by the keys that were worked out when they were loaded."""

from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pyroaring import BitMap

from zserver.diagnostics import Condition, Diagnostic
from zserver.search.call_numbers import CALL_NUMBER, DEWEY
from zserver.search.keys import YEAR
from zserver.search.mapping_file import plain_name
from zserver.search.query import SortKey
from zserver.search.sort_keys import first_shelf_key, id_sort_key, text_sort_key
from zserver.search.source import Source
from zserver.turns import paced

_HEAP = 500
# Each stored key, and the Use attributes and names that ask for it.
SORT_KEYS: dict[str, tuple[int | str, ...]] = {
    "title": (4, "title"),
    "author": (1003, 1, 1002, 1004, "author", "creator", "name"),
    "year": (31, 30, "year", "date", "date-of-publication"),
    "call_number": (53, 20, "call-number"),
    "lc": (16, "lc-call-number"),
    "dewey": (13, "dewey"),
    "id": (12, 5020, "id", "record-id", "local-number"),
}
_BY_ALIAS = {
    alias if isinstance(alias, int) else plain_name(alias): name
    for name, aliases in SORT_KEYS.items()
    for alias in aliases
}
_KEY_OF: dict[str, Callable[[str], str]] = {
    "title": text_sort_key,
    "author": text_sort_key,
    "year": lambda value: "".join(YEAR.sought(value)) or value,
    "call_number": CALL_NUMBER.shelf_key,
    "lc": CALL_NUMBER.shelf_key,
    "dewey": DEWEY.shelf_key,
    "id": id_sort_key,
}


def sort(sources: Sequence[Source], numbers: Sequence[int], keys: Sequence[SortKey]) -> list[int]:
    """Records that tie keep the order that they came in."""
    names = [_name(key) for key in keys]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise Diagnostic(Condition.DUPLICATE_SORT_KEYS, repeated[0])
    order = list(numbers)
    for key, name in reversed(list(zip(keys, names, strict=True))):  # the least significant first
        values = {row[0]: row[1] for row in _rows(sources, BitMap(numbers), name) if row[1] is not None}
        missing = [number for number in paced(order) if number not in values]
        if key.if_missing is not None:
            values |= dict.fromkeys(missing, _KEY_OF[name](key.if_missing))
            missing = []
        elif missing and key.must_exist:
            raise Diagnostic(Condition.CANNOT_SORT, f"{len(missing)} of the records have no {name}")
        elif missing:
            order = [number for number in paced(order) if number in values]
        order = _by(values, order, key.descending and not key.by_frequency)
        if key.by_frequency:
            counts = Counter(paced(values.values()))
            order = _by({number: counts[values[number]] for number in paced(order)}, order, key.descending)
        order += missing
    return order


def _by(values: Mapping[int, Any], numbers: list[int], descending: bool) -> list[int]:
    """One long `sort` would not give way, so they are first dealt into heaps by a sample of the values."""
    bounds = sorted({values[number] for number in numbers[_HEAP::_HEAP]})
    heaps: list[list[int]] = [[] for _ in range(len(bounds) + 1)]
    for number in paced(numbers):
        heaps[bisect(bounds, values[number])].append(number)
    ordered = []
    for heap in paced(reversed(heaps) if descending else heaps, 1):
        ordered += sorted(heap, key=values.__getitem__, reverse=descending)
    return ordered


def _rows(sources: Sequence[Source], numbers: BitMap, name: str) -> Iterator[Sequence[Any]]:
    """A record's number and key. A holding's call number beats the record's, and stands in for an LC one."""
    for source in sources:
        own, numbers = numbers & source.shape.numbers, numbers - source.shape.numbers
        if name not in ("call_number", "lc"):
            yield from source.sort_keys(own, [name])
            continue
        for number, key, shelves in source.sort_keys(own, [name, "shelves"]):
            held = shelves and first_shelf_key(shelves, source.shape.shows)
            yield number, (held or key if name == "call_number" else key or held) or None


def _name(key: SortKey) -> str:
    name = _BY_ALIAS.get(key.by if isinstance(key.by, int) else plain_name(key.by))
    if not name:
        raise Diagnostic(Condition.CANNOT_SORT, key.by)
    return name
