"""Numbers the words of a batch's records, and gathers the positions of each word. See `positions`."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

from zserver.indexing import positions, terms
from zserver.indexing.fields import FieldView, Line, Reading
from zserver.indexing.terms import Bucket, Key
from zserver.store import BLOCK_SIZE


class WordPositions:
    def __init__(self) -> None:
        self.overlong: set[int] = set()  # the records that have more words than there are positions
        self._free: dict[int, int] = {}  # by a record's number, its first free position
        self._words: dict[tuple[int, str], dict[str, array[int]]] = defaultdict(_by_text)  # by mask and place
        self._breaks: dict[int, dict[str, array[int]]] = defaultdict(_by_text)  # by mask; see `terms.BREAK`

    def begin(self, number: int) -> None:
        self._free[number] = number % BLOCK_SIZE

    def add_field(self, field: FieldView, place: str, numbers: list[int], earliest: int) -> None:
        """It takes the next free positions of its records, so the order of fields matters."""
        for reading in field.readings if len(field.readings) == 1 else field.distinct_readings():
            for line in field.plan.lines:
                self._add_line(line, reading, place, numbers, earliest)

    def add_alone(self, mask: int, place: str, words: Iterable[str], numbers: list[int]) -> None:
        """Words that are to be found, but in no phrase."""
        alone = [positions.ALONE + number % BLOCK_SIZE for number in numbers]
        for word in words:
            self._words[mask, place][word].fromlist(alone)

    def _add_line(self, line: Line, reading: Reading, place: str, numbers: list[int], earliest: int) -> None:
        subfields, breaks = line.subfields, line.breaks
        count = 0
        for at in subfields:
            count += len(reading[at])
        free, size, step = self._free, positions.line_size(count), positions.WORD
        starts = []
        for number in numbers:
            here = free[number]
            if here < earliest:
                here = earliest + number % BLOCK_SIZE
            free[number] = end = here + size
            if end < positions.END:
                starts.append(here)
            else:
                self.overlong.add(number)
                for at, mask in subfields.items():
                    self.add_alone(mask, place, reading[at], [number])
        offset = 0
        for at, mask in subfields.items() if starts else ():
            if at in breaks:
                for index in breaks[at]:
                    self._breaks[mask & index.mask][index.name].fromlist([start + offset for start in starts])
            words = self._words[mask, place]
            if len(starts) == 1:  # the usual case, and a load's innermost loop
                here = starts[0] + offset
                for word in reading[at]:
                    words[word].append(here)
                    here += step
                offset = here - starts[0]
            else:
                for word in reading[at]:
                    words[word].fromlist([start + offset for start in starts])
                    offset += step

    def postings(self) -> Iterator[tuple[Key, Bucket]]:
        for (mask, place), words in self._words.items():
            yield (terms.POSITIONS, mask, place), _packed(words)
        for mask, names in self._breaks.items():
            yield (terms.BREAK, mask, ""), _packed(names)


def _by_text() -> "dict[str, array[int]]":
    return defaultdict(partial(array, "I"))


def _packed(by_text: "dict[str, array[int]]") -> Bucket:
    return dict(zip(by_text, map(array.tobytes, by_text.values()), strict=True))
