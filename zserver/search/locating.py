"""Finds phrases and proximity matches from the word positions in the index, a few blocks at a time."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from pyroaring import BitMap

from zserver.indexing import positions, terms
from zserver.indexing.mapping import Index
from zserver.indexing.positions import moved
from zserver.scheduling.scheduler import maybe_yield
from zserver.search.searcher import Searcher
from zserver.search.steps import MOST_READ_AHEAD, Recheck, Step
from zserver.search.word_matchers import WordMatcher
from zserver.store import BLOCK_SIZE, bitmaps

# The start positions of matches, by block and by the match's length in words.
Spans = dict[tuple[int, int], BitMap]

_BLOCKS_AT_ONCE = 8  # more would save statements, but the positions of a common word are a megabyte in each
_BLOCKS_READ_AHEAD = 4  # with more, it pays to skip those that the rarest word is not in


class Locator(ABC):
    @abstractmethod
    def spans(self, searcher: Searcher, blocks: Collection[int]) -> Spans:
        """The matches in these blocks. No bitmap is empty."""


class Consecutive(Locator):
    def __init__(self, index: Index, matchers: Sequence[WordMatcher]) -> None:
        self._index = index
        self._matchers = matchers
        self._terms: dict[int, list[str]] = {}

    def spans(self, searcher: Searcher, blocks: Collection[int]) -> Spans:
        """Reads the likely rarest word first, so commoner words are skipped in blocks where it is absent."""

        def terms_at(at: int) -> list[str]:
            if at not in self._terms:
                self._terms[at] = [terms.POSITIONS + word for word in self._matchers[at].words(searcher)]
            return self._terms[at]

        def frequency(at: int) -> tuple[bool, int]:
            rarity = self._matchers[at].rarity  # a matcher with none may have to read the vocabulary
            return not rarity or searcher.is_frequent(self._index, terms_at(at), min(blocks)), -rarity

        order = sorted(range(len(self._matchers)), key=frequency)
        if searcher.reads_ahead and len(blocks) <= _BLOCKS_READ_AHEAD:
            for at in order[1 : 1 + MOST_READ_AHEAD]:
                if self._matchers[at].rarity and len(terms_at(at)) == 1:
                    searcher.expect_positions(self._index, terms_at(at)[0], blocks)
        found: dict[int, BitMap] = {}  # the positions of the word that was read last
        for last, at in pairwise([order[0], *order]):
            among = {block: moved(own, at - last) for block, own in found.items()} or dict.fromkeys(blocks)
            if not (found := searcher.positions(self._index, terms_at(at), among)):
                return {}
        starts = {block: moved(own, -order[-1]) for block, own in found.items()}
        if (length := len(self._matchers)) > 1:
            for block, own in starts.items():
                if breaks := searcher.breaks(self._index, block):
                    for at in range(1, length):
                        own -= moved(moved(own, at) & breaks, -at)
        return {(block, length): own for block, own in starts.items() if own}


@dataclass
class AnyOf(Locator):
    choices: Sequence[Locator]

    def spans(self, searcher: Searcher, blocks: Collection[int]) -> Spans:
        found: Spans = defaultdict(BitMap)
        for choice in self.choices:
            for key, starts in choice.spans(searcher, blocks).items():
                found[key] |= starts
        return found


@dataclass
class WithinDistance(Locator):
    left: Locator
    right: Locator
    distances: Sequence[int]  # from the last word of one to the first of the other: 1 to `positions.REACH`
    ordered: bool

    def spans(self, searcher: Searcher, blocks: Collection[int]) -> Spans:
        found: Spans = defaultdict(BitMap)
        lefts = self.left.spans(searcher, blocks)
        rights = self.right.spans(searcher, {block for block, _ in lefts}) if lefts else {}
        for earlier, later in [(lefts, rights)] if self.ordered else [(lefts, rights), (rights, lefts)]:
            for (block, lead), (other, rest) in product(earlier, later):
                for distance in self.distances if block == other else ():
                    maybe_yield()
                    offset = lead - 1 + distance
                    if starts := earlier[block, lead] & moved(later[block, rest], -offset):
                        found[block, offset + rest] |= starts
        return found


@dataclass(eq=False)
class ByPosition(Step):
    """Records where the locator finds a match. Those whose positions cannot be trusted are read."""

    locator: Locator
    by_reading: Callable[[], Recheck]  # planned on demand, since few searches need it
    cost = 1

    def run(self, searcher: Searcher, within: BitMap | None) -> BitMap:
        found, scope = BitMap(), searcher.scope
        wanted = scope.numbers if within is None else within
        blocks = [
            one
            for one in scope.layout.blocks
            if wanted.range_cardinality(one * BLOCK_SIZE, (one + 1) * BLOCK_SIZE)
        ]
        for at in range(0, len(blocks), _BLOCKS_AT_ONCE):
            maybe_yield()
            for (block, _), starts in self.locator.spans(searcher, blocks[at : at + _BLOCKS_AT_ONCE]).items():
                maybe_yield()
                found |= bitmaps.unpack(positions.numbers(block, starts.to_array().tobytes()))
        found = searcher.visible(found)
        if unsure := (scope.overlong & wanted) | (scope.stale.altered & found):
            found = (found - unsure) | self.by_reading().run(searcher, unsure)
        return found
