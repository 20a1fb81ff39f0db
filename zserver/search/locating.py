"""Finding phrases, and words near each other, by their positions in the index: a block at a time."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from pyroaring import BitMap

from zserver.search import positions, terms
from zserver.search.mapping import Index
from zserver.search.positions import moved
from zserver.search.slots import Slot
from zserver.search.source import Source
from zserver.search.steps import Checked, Step
from zserver.store import BLOCK_SIZE, bitmaps
from zserver.turns import give_way

# By the number of words in a match, the position of its first.
Spans = dict[int, BitMap]


class Locator(ABC):
    @abstractmethod
    def spans(self, source: Source, block: int) -> Spans:
        """None of the bitmaps is empty."""


class InARow(Locator):
    def __init__(self, index: Index, slots: Sequence[Slot]) -> None:
        self._index = index
        self._slots = slots
        self._terms: dict[int, list[str]] = {}

    def spans(self, source: Source, block: int) -> Spans:
        """The likely rarest word goes first: where it leads nowhere, the commoner are not read."""
        found, last = None, 0
        for at, slot in sorted(enumerate(self._slots), key=lambda pair: -pair[1].rarity):
            if at not in self._terms:
                self._terms[at] = [terms.POSITIONS + word for word in slot.words(source)]
            found = source.positions(self._index, block, self._terms[at], found and moved(found, at - last))
            last = at
            if not found:
                return {}
        assert found
        found, length = moved(found, -last), len(self._slots)
        if length > 1 and (breaks := source.positions(self._index, block, [terms.BREAK + self._index.name])):
            for at in range(1, length):
                found -= moved(moved(found, at) & breaks, -at)
        return {length: found} if found else {}


@dataclass
class AnyOf(Locator):
    choices: Sequence[Locator]

    def spans(self, source: Source, block: int) -> Spans:
        found: Spans = defaultdict(BitMap)
        for choice in self.choices:
            for length, starts in choice.spans(source, block).items():
                found[length] |= starts
        return found


@dataclass
class Apart(Locator):
    left: Locator
    right: Locator
    distances: Sequence[int]  # from the last word of one to the first of the other: 1 to `positions.REACH`
    ordered: bool

    def spans(self, source: Source, block: int) -> Spans:
        found: Spans = defaultdict(BitMap)
        if lefts := self.left.spans(source, block):
            sides = [lefts.items(), self.right.spans(source, block).items()]
            for earlier, later in [sides] if self.ordered else [sides, sides[::-1]]:
                for (lead, firsts), (rest, seconds), distance in product(earlier, later, self.distances):
                    give_way()
                    offset = lead - 1 + distance
                    if starts := firsts & moved(seconds, -offset):
                        found[offset + rest] |= starts
        return found


@dataclass(eq=False)
class Located(Step):
    """Records where the locator finds a match. Those with more words than there are positions are read."""

    locator: Locator
    by_reading: Checked
    cost = 1

    def run(self, source: Source, within: BitMap | None) -> BitMap:
        found, shape = BitMap(), source.shape
        wanted = shape.numbers if within is None else within
        for block in shape.layout.blocks:
            if wanted.range_cardinality(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE):
                for starts in self.locator.spans(source, block).values():
                    found |= bitmaps.unpack(positions.numbers(block, starts.to_array().tobytes()))
        if shape.overlong:
            found -= shape.overlong
        if overlong := shape.overlong & wanted:
            found |= self.by_reading.run(source, overlong)
        return found & shape.numbers
