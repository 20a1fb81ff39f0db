"""A result set: record numbers, and the names under which their databases were searched."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from pyroaring import BitMap

from zserver.catalogue.found_items import FoundItems, merged
from zserver.query.tree import SortKey


class Unsorted(NamedTuple):
    """What it takes to finish a sort."""

    order: "array[int] | None"  # of the whole set, before the sort
    keys: Sequence[SortKey]


@dataclass(eq=False, slots=True)
class ResultSet:
    members: BitMap
    databases: tuple[str, ...]  # as the client spelt them
    order: "array[int] | None" = None  # None means the order of loading
    items: FoundItems | None = None  # for the records that show only the items that were sought
    # Set while `order` has only the first records. `Snapshot.numbers` finishes the sort.
    unsorted: Unsorted | None = None

    def __len__(self) -> int:
        """Duplicate detection may leave a record in a set twice."""
        return len(self.members if self.order is None or self.unsorted else self.order)

    @property
    def memory(self) -> int:
        """In bytes, roughly."""
        return (
            500
            + self.members.__sizeof__()
            + (0 if self.order is None else 4 * len(self))
            + (self.items.memory if self.items else 0)
        )

    def numbers(self, start: int = 0, count: int | None = None) -> Sequence[int]:
        """`start` counts from 0. A sort must have come this far."""
        if self.order is not None:
            return self.order[start : None if count is None else start + count]
        size = len(members := self.members)
        if not start and (count is None or count >= size):
            return members.to_array()
        return list(islice(members.iter_equal_or_larger(members[start]), count)) if start < size else ()

    @classmethod
    def in_order(cls, numbers: Sequence[int], inputs: Sequence["ResultSet"]) -> "ResultSet":
        """A result set made from the records of others."""
        items = merged([(one.members, one.items) for one in inputs])
        return cls(BitMap(numbers), databases_of(inputs), array("I", numbers), items)


def databases_of(inputs: Sequence[ResultSet]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for one in inputs for name in one.databases))
