"""Gathers the values of keys in a batch's records. Many repeat, and each is normalised once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial

from zserver.indexing import terms
from zserver.indexing.call_numbers import SHELF, CallNumber
from zserver.indexing.field_groups import FieldGroup
from zserver.indexing.keys import KeyType
from zserver.indexing.terms import Bucket, Key


class KeyPostings:
    def __init__(self) -> None:
        # By kind and index, then by the value as it is written: packed numbers.
        self._values: dict[tuple[KeyType, int], Bucket]
        self._values = defaultdict(partial(defaultdict, bytes))

    def add_values(self, found: Iterable[tuple[KeyType, int, str]], numbers: bytes) -> None:
        for kind, bit, value in found:
            self._values[kind, bit][value] += numbers

    def add_fields(self, group: FieldGroup, packs: Sequence[bytes]) -> None:
        """`packs` has the numbers of each field's records."""
        for (selector, bit, kind), positions in group.plan.keys:
            assert kind
            by_value = self._values[kind, bit]
            for column in group.values(selector, positions, kind.joins_subfields):
                for value, numbers in zip(column, packs, strict=True):
                    by_value[value] += numbers

    def postings(self) -> Iterator[tuple[Key, Bucket]]:
        for (kind, bit), by_value in self._values.items():
            by_letter: dict[str, Bucket] = defaultdict(partial(defaultdict, bytes))
            for value, numbers in by_value.items():
                for letter, key in _terms(kind, value):
                    by_letter[letter][key] += numbers
            yield from (((letter, bit, ""), bucket) for letter, bucket in by_letter.items())


def _terms(kind: KeyType, value: str) -> list[tuple[str, str]]:
    """The index terms for a value, each as its letter and its text."""
    found = []
    for key in kind.stored(value):
        found.append((kind.letter, terms.clip(key)))
    if found and isinstance(kind, CallNumber):
        found.append((SHELF, terms.clip(kind.shelf_key(value))))
    return found


key_terms = lru_cache(maxsize=10_000)(_terms)
