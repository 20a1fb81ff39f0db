"""Numbers the words of a batch's records, and gathers the positions of each word. See `positions`."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import compress

from zserver.indexing import positions, terms
from zserver.indexing.field_groups import Columns, GroupWords
from zserver.indexing.fields import Line
from zserver.indexing.terms import Bucket, Key
from zserver.store import BLOCK_SIZE

_NO_ROOM = -1  # in place of a line's first position


class WordPositions:
    def __init__(self) -> None:
        self.overlong: set[int] = set()  # the records that have more words than there are positions
        self._free: dict[int, int] = {}  # by a record's number, its first free position
        self._words: dict[tuple[int, str], dict[str, array[int]]] = defaultdict(_by_text)  # by mask and place
        self._breaks: dict[int, dict[str, array[int]]] = defaultdict(_by_text)  # by mask; see `terms.BREAK`

    def begin(self, number: int) -> None:
        self._free[number] = number % BLOCK_SIZE

    def add_fields(self, group: GroupWords, place: str, packs: Sequence[bytes], earliest: int) -> None:
        """They take the next free positions of their records, so the order of fields matters."""
        numbers = array("I", b"".join(packs))
        for reading in group.distinct_readings:
            if len(numbers) > len(packs):  # a field is repeated for each of its records
                rows = [
                    row for row, packed in enumerate(packs) for _ in range(0, len(packed), numbers.itemsize)
                ]
                reading = {at: list(map(column.__getitem__, rows)) for at, column in reading.items()}
            for line in group.plan.lines:
                self._add_lines(line, reading, place, numbers, earliest)

    def add_alone(self, mask: int, place: str, words: Iterable[str], numbers: Iterable[int]) -> None:
        """Words that are to be found, but in no phrase."""
        alone = [positions.ALONE + number % BLOCK_SIZE for number in numbers]
        for word in words:
            self._words[mask, place][word].fromlist(alone)

    def _add_lines(
        self, line: Line, reading: Columns, place: str, numbers: Sequence[int], earliest: int
    ) -> None:
        counts = map(sum, zip(*[map(len, reading[at]) for at in line.subfields], strict=True))
        free, starts, step = self._free, [], positions.WORD
        for number, size in zip(numbers, map(positions.line_size, counts), strict=True):
            here = free[number]
            if here < earliest:
                here = earliest + number % BLOCK_SIZE
            free[number] = end = here + size
            starts.append(here if end < positions.END else _NO_ROOM)
        if _NO_ROOM in starts:
            self._add_overlong(line, reading, place, numbers, starts)
            fits = [start != _NO_ROOM for start in starts]
            if not (starts := list(compress(starts, fits))):
                return
            reading = {at: list(compress(reading[at], fits)) for at in line.subfields}
        for at, mask in line.subfields.items():
            for index in line.breaks.get(at, ()):
                self._breaks[mask & index.mask][index.name].fromlist(starts)
            by_word, ends = self._words[mask, place], []
            for here, words in zip(starts, reading[at], strict=True):
                for word in words:  # a load's innermost loop
                    by_word[word].append(here)
                    here += step
                ends.append(here)
            starts = ends

    def _add_overlong(
        self, line: Line, reading: Columns, place: str, numbers: Sequence[int], starts: list[int]
    ) -> None:
        for row, number in enumerate(numbers):
            if starts[row] == _NO_ROOM:
                self.overlong.add(number)
                for at, mask in line.subfields.items():
                    self.add_alone(mask, place, reading[at][row], [number])

    def postings(self) -> Iterator[tuple[Key, Bucket]]:
        for (mask, place), words in self._words.items():
            yield (terms.POSITIONS, mask, place), _packed(words)
        for mask, names in self._breaks.items():
            yield (terms.BREAK, mask, ""), _packed(names)


def _by_text() -> "dict[str, array[int]]":
    return defaultdict(partial(array, "I"))


def _packed(by_text: "dict[str, array[int]]") -> Bucket:
    return dict(zip(by_text, map(array.tobytes, by_text.values()), strict=True))
