"""A result set: record numbers, and the names under which their databases were searched."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyroaring import BitMap

from zserver.store import StoredRecord


@dataclass(frozen=True, eq=False)
class Scope:
    name: str  # as the client spelt it
    database: str
    numbers: BitMap  # all that the database's records may have


@dataclass(frozen=True, eq=False)
class ResultSet:
    members: BitMap
    scopes: tuple[Scope, ...]
    order: "array[int] | None" = None  # without one, load order

    def __len__(self) -> int:
        """Duplicate detection may leave a record in a set twice."""
        return len(self.members if self.order is None else self.order)

    @property
    def memory(self) -> int:
        """In bytes, roughly."""
        return 500 + self.members.__sizeof__() + 4 * len(self.order or ())

    def numbers(self, start: int = 0, count: int | None = None) -> Sequence[int]:
        """`start` counts from 0."""
        end = len(self) if count is None else min(start + count, len(self))
        if self.order is not None:
            return self.order[start:end]
        return self.members[start:end].to_array() if start < end else ()

    def scope_of(self, number: int) -> Scope:
        return next(scope for scope in self.scopes if number in scope.numbers)

    @classmethod
    def in_order(cls, numbers: Sequence[int], inputs: Sequence["ResultSet"]) -> "ResultSet":
        """A set of these numbers, each of which comes from one of the inputs."""
        scopes = tuple(dict.fromkeys(scope for one in inputs for scope in one.scopes))
        return cls(BitMap(numbers), scopes, array("I", numbers))


class Hit(NamedTuple):
    scope: Scope
    record: StoredRecord | None  # None once it is gone
