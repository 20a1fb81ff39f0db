"""Sorts result sets, by the keys that were computed when the records were loaded."""

import marshal
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import filterfalse, pairwise
from typing import Any

from pyroaring import BitMap

from zserver.diagnostics import Condition, Diagnostic
from zserver.indexing.call_numbers import CALL_NUMBER, DEWEY
from zserver.indexing.keys import YEAR
from zserver.indexing.mapping_file import plain_name
from zserver.indexing.sort_keys import first_shelf_key, id_sort_key, text_sort_key
from zserver.query.tree import SortKey
from zserver.scheduling.scheduler import batched, yielding
from zserver.search.searcher import Searcher

# Gives the sort value of each of the records that has one.
_Values = Callable[[Sequence[int]], dict[int, Any]]

_AT_ONCE = 2000  # records in a batch, and on average in a bucket
_LARGE, _SAMPLE, _EARLIEST = 10_000, 1000, 1000  # records
_FROM_HOLDINGS = ("call_number", "lc")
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


def sort(searchers: Sequence[Searcher], order: Sequence[int], keys: Sequence[SortKey]) -> Sequence[int]:
    """A stable sort: records that tie keep their order."""
    names = [_name(key) for key in keys]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise Diagnostic(Condition.DUPLICATE_SORT_KEYS, repeated[0])
    for key, name in reversed(list(zip(keys, names, strict=True))):  # the least significant first
        missing_value = None if key.if_missing is None else _KEY_OF[name](key.if_missing)
        values = partial(_values, searchers, name, missing_value)
        found, missing = _sort_by(values, order, key.descending and not key.by_frequency)
        if missing and key.missing == "fail":
            raise Diagnostic(Condition.CANNOT_SORT, f"{len(missing)} of the records have no {name}", sru=93)
        if key.by_frequency:
            found, _ = _sort_by(_frequencies(values, found), found, key.descending)
        if key.missing == "omit":
            order = found
        else:
            order = missing + found if _missing_first(key) else found + missing
    return order


def earliest(searchers: Sequence[Searcher], numbers: BitMap, keys: Sequence[SortKey]) -> BitMap | None:
    """Of a large set, about a thousand records that sort before all the others. None if all must be sorted.

    A sample gives a bound, and the store finds the keys within it, which is far quicker than reading each.
    """
    key, name = keys[0], _name(keys[0])
    needs_all = any(one.by_frequency or one.missing in ("fail", "omit") for one in keys)
    is_stored = name not in _FROM_HOLDINGS and not any(one.scope.stale.numbers for one in searchers)
    if (
        len(numbers) < _LARGE
        or needs_all
        or not is_stored
        or key.if_missing is not None
        or _missing_first(key)
    ):
        return None
    sample = numbers[:: len(numbers) // _SAMPLE]
    values = sorted(_values(searchers, name, None, sample.to_array()).values(), reverse=key.descending)
    first = None
    for bound in values[min(_EARLIEST * len(sample) // len(numbers), len(values) - 1) :]:
        parts = (
            one.with_sort_key(numbers & one.scope.numbers, name, bound, key.descending) for one in searchers
        )
        # The sample may hold one of the very first records. Too few would make a page sort them all.
        if len(first := BitMap.union(*parts)) >= _EARLIEST // 10:
            break
    return first


def _missing_first(key: SortKey) -> bool:
    return key.missing == ("high" if key.descending else "low")


def _sort_by(
    values_of: _Values, numbers: Sequence[int], descending: bool
) -> tuple["array[int]", "array[int]"]:
    """Return the records that have a value, sorted by it, and the records that have none.

    This is a sample sort, since one long `sort` could not yield and would hold several objects per record.
    Each batch is sorted and divided among buckets, which are kept as bytes until they are sorted in order.
    """
    bounds = sorted(set(values_of(numbers[_AT_ONCE::_AT_ONCE]).values()))
    packed = bytearray()  # one allocation: many small ones would leave the worker's memory fragmented
    buckets = [array("Q") for _ in range(len(bounds) + 1)]  # the offsets of each bucket's parts
    ordered, missing = array("I"), array("I")
    for batch in batched(numbers, _AT_ONCE):
        values = values_of(batch)
        missing.extend(filterfalse(values.__contains__, batch))
        run = sorted(filter(values.__contains__, batch), key=values.__getitem__)
        keys = [values[number] for number in run]
        cuts = [0, *(bisect_left(keys, bound) for bound in bounds), len(run)]
        for bucket, (start, end) in zip(buckets, pairwise(cuts), strict=True):
            if start < end:
                bucket.append(len(packed))
                packed += marshal.dumps((run[start:end], keys[start:end]))
    for bucket in yielding(reversed(buckets) if descending else buckets, 1):
        values = {}
        for start in yielding(bucket, 50):
            values.update(zip(*marshal.loads(memoryview(packed)[start:]), strict=True))
        ordered.extend(sorted(values, key=values.__getitem__, reverse=descending))
    return ordered, missing


def _frequencies(values_of: _Values, numbers: Sequence[int]) -> _Values:
    counts = Counter(value for batch in batched(numbers, _AT_ONCE) for value in values_of(batch).values())
    return lambda batch: {number: counts[value] for number, value in values_of(batch).items()}


def _values(
    searchers: Sequence[Searcher], name: str, missing_value: str | None, numbers: Sequence[int]
) -> dict[int, str]:
    values = {row[0]: row[1] for row in _rows(searchers, BitMap(numbers), name) if row[1] is not None}
    return values if missing_value is None else dict.fromkeys(numbers, missing_value) | values


def _rows(searchers: Sequence[Searcher], numbers: BitMap, name: str) -> Iterator[Sequence[Any]]:
    """Each record's number and key. A holding's call number overrides the record's, or fills in for LC."""
    for searcher in searchers:
        own, numbers = numbers & searcher.scope.numbers, numbers - searcher.scope.numbers
        if name not in _FROM_HOLDINGS:
            yield from searcher.sort_keys(own, [name])
            continue
        for number, key, holding_keys in searcher.sort_keys(own, [name, "shelves"]):
            held = holding_keys and first_shelf_key(holding_keys, searcher.scope.shows)
            yield number, (held or key if name == "call_number" else key or held) or None


def _name(key: SortKey) -> str:
    name = _BY_ALIAS.get(key.by if isinstance(key.by, int) else plain_name(key.by))
    if not name:
        raise Diagnostic(Condition.CANNOT_SORT, key.name or key.by)
    return name
