"""Index terms for the starts of sort keys. Part of the stored format.

With them, a large sort finds its first records without reading every record's key.
"""

from collections.abc import Sequence
from operator import itemgetter

from zserver.indexing import terms
from zserver.indexing.mapping import FormatRules
from zserver.indexing.sort_keys import SORT_COLUMNS, SortRow, sort_texts, text_sort_key
from zserver.indexing.terms import Term
from zserver.marc.record import Record

NAMES = ("title", "author", "year")
_LENGTH = 4  # characters, which is a whole year
_TERM_KEY = (terms.SORT_PREFIX, 0, "")
_IN_ROW = itemgetter(*(1 + SORT_COLUMNS.index(name) for name in NAMES))


def of_row(row: SortRow) -> list[Term]:
    return _terms(_IN_ROW(row))


def of_record(rules: FormatRules, record: Record) -> list[Term]:
    """For terms to take away, so it must give just what `of_row` gave. It skips the rest of the row."""
    title, author, year = sort_texts(rules, record)
    return _terms([text_sort_key(title), text_sort_key(author), year])


def _terms(keys: Sequence[object]) -> list[Term]:
    return [(_TERM_KEY, f"{name} {key:.{_LENGTH}}") for name, key in zip(NAMES, keys, strict=True) if key]


def span(name: str, bound: str, at_least: bool) -> tuple[str, str]:
    """The terms of all keys that are at most the bound, or at least it. The span's end is excluded."""
    start = f"{terms.SORT_PREFIX}{name} "
    own = start + bound[:_LENGTH]
    return (own, start + terms.LAST) if at_least else (start, own + "\x01")
