"""Keeps the decoded positions of frequent words, such as "of". They would be most of a phrase's time."""

from collections import OrderedDict
from collections.abc import Hashable

from pyroaring import BitMap

WORTH_KEEPING = 16_384  # bytes in one block. With less, a million records' words would push each other out
_MOST_MEMORY = 24 << 20
_PER_ENTRY = 600  # bytes, with its key
_PER_CONTAINER = 80  # bytes that Roaring and malloc use beside the members


class PositionCache:
    """The least recently used go first. A key must name its scope, which ends when the index changes."""

    def __init__(self) -> None:
        self._held: OrderedDict[Hashable, tuple[BitMap, int]] = OrderedDict()
        self._memory = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self._held

    def get(self, key: Hashable) -> BitMap | None:
        """The caller must not modify it."""
        if not (held := self._held.get(key)):
            return None
        self._held.move_to_end(key)
        return held[0]

    def put(self, key: Hashable, positions: BitMap) -> None:
        if key in self._held:  # another request read it meanwhile
            return
        positions.shrink_to_fit()
        size = (
            _PER_ENTRY + positions.__sizeof__() + _PER_CONTAINER * positions.get_statistics()["n_containers"]
        )
        self._held[key] = positions, size
        self._memory += size
        while self._memory > _MOST_MEMORY:
            self._memory -= self._held.popitem(last=False)[1][1]
