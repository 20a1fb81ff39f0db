"""One row for a common word in the index `any`, beside its rows by field class. Part of the stored format.

Such a word has dozens of rows in each block, and an exact count of hits would have to unite them all.
A word of letters alone has no total in a block where it is also a key, such as an id. So a keyword search
need not seek those keys where it finds a total.
"""

from collections import defaultdict
from collections.abc import Iterable

from zserver.indexing import terms
from zserver.indexing.mapping import Mapping

LEAST_ROWS = 24  # in one block, for a word to have a total there
FIELD = 0  # a total belongs to no field class, and is stored under the first


def covers(mapping: Mapping, mask: int, place: str) -> bool:
    """Whether totals include this field class. They are for a search with spelling variants."""
    is_spelling = place in ("", terms.VARIANTS, terms.WITH_SIGNS)
    return is_spelling and "any" in mapping.file.indexes and bool(mask & mapping.index("any").mask)


def key_letters(mapping: Mapping) -> str:
    """Those of the keys that a keyword search may seek for a word of letters alone.

    Each sorts before WORD, so a load has written a block's keys when it makes the totals.
    """
    kinds = mapping.index("any").kinds if "any" in mapping.file.indexes else ()
    return "".join(sorted({kind.letter for kind in kinds if not kind.is_number and kind.letter < terms.WORD}))


def settled(word_term: str, letters: str) -> list[str]:
    """The terms that need not be read in a block where this word has a total. `letters` are `key_letters`."""
    word = word_term[1:]
    return [word_term, *(letter + word for letter in letters)] if word.isalpha() else [word_term]


def affected(changed: Iterable[str], letters: str) -> set[str]:
    """The terms of the words whose totals may have to change with these terms."""
    return {
        terms.WORD + term[1:]
        for term in changed
        if term[0] == terms.WORD or (term[0] in letters and term[1:].isalpha())
    }


def parts(rows: Iterable[tuple[str, bytes]], letters: str) -> dict[str, list[bytes]]:
    """Given each term and bitmap of the covered classes, the bitmaps of each word that has a total."""
    by_term = defaultdict(list)
    for term, bitmap in rows:
        by_term[term].append(bitmap)
    return {
        term[1:]: own
        for term, own in by_term.items()
        if len(own) >= LEAST_ROWS
        and term[0] == terms.WORD
        and by_term.keys() & settled(term, letters) == {term}
    }
