"""Putting records in order, by the keys that were worked out when they were loaded."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pyroaring import BitMap

from zserver.diagnostics import Condition, Diagnostic
from zserver.search.call_numbers import CALL_NUMBER, DEWEY
from zserver.search.keys import YEAR
from zserver.search.mapping_file import plain_name
from zserver.search.query import SortKey
from zserver.search.sort_keys import first_shelf_key, id_sort_key, text_sort_key
from zserver.search.source import Source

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
    rows = list(_rows(sources, BitMap(numbers), names))
    order = list(numbers)
    for column in range(len(keys), 0, -1):  # the least significant first
        sources[0].budget.check()
        key, name = keys[column - 1], names[column - 1]
        values = {row[0]: row[column] for row in rows if row[column] is not None}
        if key.if_missing is not None:
            values = dict.fromkeys(order, _KEY_OF[name](key.if_missing)) | values
        missing = [number for number in order if number not in values]
        if missing and key.must_exist:
            raise Diagnostic(Condition.CANNOT_SORT, f"{len(missing)} of the records have no {name}")
        order = [number for number in order if number in values]
        order.sort(key=values.__getitem__, reverse=key.descending and not key.by_frequency)
        if key.by_frequency:
            counts = Counter(values.values())
            order.sort(
                key={number: counts[values[number]] for number in order}.__getitem__, reverse=key.descending
            )
        order += missing
    return order


def _rows(sources: Sequence[Source], numbers: BitMap, names: Sequence[str]) -> Iterator[Sequence[Any]]:
    """A record's number and keys. A holding's call number beats the record's, and stands in for an LC one."""
    has_shelves = "call_number" in names or "lc" in names
    for source in sources:
        own, numbers = numbers & source.shape.numbers, numbers - source.shape.numbers
        for row in source.sort_keys(own, [*names, "shelves"] if has_shelves else names):
            if has_shelves and row[-1] and (held := first_shelf_key(row[-1], source.shape.shows)):
                keys = zip(names, row[1:], strict=False)
                yield [
                    row[0],
                    *(
                        held if name == "call_number" or (name == "lc" and not key) else key
                        for name, key in keys
                    ),
                ]
            else:
                yield row


def _name(key: SortKey) -> str:
    name = _BY_ALIAS.get(key.by if isinstance(key.by, int) else plain_name(key.by))
    if not name:
        raise Diagnostic(Condition.CANNOT_SORT, key.by)
    return name
