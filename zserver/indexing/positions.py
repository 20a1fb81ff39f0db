"""Word positions, for phrase and proximity searches. Part of the stored format.

A record's words are numbered line by line (see `fields.Line`), with a gap after each line. A position has the
word's number in its high 16 bits, and the record's offset in its block in the low 16. So one shift moves a
whole bitmap of positions by some words.
"""

from array import array
from collections.abc import Collection
from functools import lru_cache
from itertools import accumulate, pairwise

from pyroaring import BitMap

from zserver.store import BLOCK_SIZE

WORD = BLOCK_SIZE  # from one position to the next in a record
END = 1 << 32
ALONE = END - WORD  # of words that are in no phrase. No line comes within reach of it
REACH = 16  # words of different lines are always further apart than this


@lru_cache(maxsize=1000)
def line_size(words: int) -> int:
    """The positions that a line uses. Rounding up makes positions recur, which keeps bitmaps small."""
    return (words + 2 * REACH - 1) // REACH * REACH * WORD


def earliest(rank: int) -> int:
    """The first position for a tag. Each tag has one short line reserved, and any more overflows.

    A changed field thus shifts few others, so few rows are rewritten.
    """
    return rank * line_size(1)


def moved(positions: BitMap, words: int) -> BitMap:
    return positions.shift(words * WORD) if words else positions


def numbers(block: int, packed: bytes) -> bytes:
    """Convert packed positions to the packed numbers of their records."""
    halves = array("H", packed)
    halves[1::2] = array("H", [block]) * (len(halves) // 2)
    return halves.tobytes()


def numbers_of_each(block: int, packs: Collection[bytes]) -> list[bytes]:
    """As `numbers`, for many at once. Most are so short that a call would cost more than the work."""
    whole, ends = numbers(block, b"".join(packs)), accumulate(map(len, packs), initial=0)
    return [whole[start:end] for start, end in pairwise(ends)]
