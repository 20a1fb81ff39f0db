"""Computes a record's sort keys when it is loaded, with what else is kept in their row."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from zserver.indexing import facet_values, terms, text
from zserver.indexing.call_numbers import CALL_NUMBER, DEWEY, CallNumber
from zserver.indexing.fields import nonfiling
from zserver.indexing.indexer import picked, selected_values
from zserver.indexing.keys import YEAR
from zserver.indexing.mapping import FormatRules, Mapping
from zserver.inventory import holding_fields
from zserver.inventory.model import HoldingGroup, Inventory
from zserver.marc.record import Record
from zserver.store import StoredRecord

SortRow = tuple[int, *tuple[str | bytes | None, ...]]
# The columns of a SortRow, after the record number. "shelves" has the shelf keys of the holdings.
SORT_COLUMNS = (
    "title",
    "author",
    "year",
    "call_number",
    "lc",
    "dewey",
    "id",
    "shelves",
    "facets",
    "holding_fields",
)

_NO_INVENTORY = Inventory()
_SHELF_SORTS = {"call_number": CALL_NUMBER, "lc": CALL_NUMBER, "dewey": DEWEY}
_NUMBER = re.compile(r"0*([0-9]+)")


def sort_texts(rules: FormatRules, record: Record) -> tuple[str, str, str]:
    """The title without its article, the author and the year. Each is empty if there is none."""
    return _heading("title", rules, record), _heading("author", rules, record), _year(rules, record)


def sort_row(mapping: Mapping, stored: StoredRecord, whole: Record) -> SortRow:
    return sort_rows(mapping, [stored], [whole])[0]


def sort_rows(mapping: Mapping, stored: Sequence[StoredRecord], wholes: Sequence[Record]) -> list[SortRow]:
    """A column at a time, which is faster than a row at a time."""
    rules = [mapping.formats[one.format] for one in stored]
    records = list(map(_sortable, rules, wholes))
    titles, authors = (list(map(partial(_heading, name), rules, records)) for name in ("title", "author"))
    years = list(map(_year, rules, records))
    inventories = [Inventory.parse(one.inventory) if one.inventory else _NO_INVENTORY for one in stored]
    groups = [[] if one is _NO_INVENTORY else one.holding_groups(lambda _: True) for one in inventories]
    formats, marcs = [one.format for one in stored], [one.marc for one in stored]
    columns = (
        [one.number for one in stored],
        [text_sort_key(title) or None for title in titles],
        [text_sort_key(author) or None for author in authors],
        [year or None for year in years],
        *(list(map(partial(_shelf_key, *one), rules, records)) for one in _SHELF_SORTS.items()),
        [id_sort_key(one.id) for one in stored],
        list(map(_holding_shelf_keys, groups)),
        list(map(partial(facet_values.of, mapping), formats, wholes, years, groups)),
        list(map(holding_fields.prepared, formats, marcs, inventories, groups)),
    )
    return list(zip(*columns, strict=True))


def _sortable(rules: FormatRules, whole: Record) -> Record:
    """With only the fields that a sort may read."""
    tags = rules.sort_tags
    return Record(whole.leader, [field for field in whole.fields if field[0] in tags])


def _heading(name: str, rules: FormatRules, record: Record) -> str:
    for _, tag, pieces, positions in picked(rules.sorts[name], record):
        written = " ".join([pieces[at][1:] for at in positions])
        count = nonfiling(rules.tags[tag], pieces[0]) if tag in rules.tags else 0
        if any(map(str.isalnum, written := text.without_article(written, count) or written)):
            return written
    return ""


def _year(rules: FormatRules, record: Record) -> str:
    for value in selected_values(rules.sorts["year"], record, joined=False):
        if years := YEAR.first(value):
            return years[0]
    return ""


def _shelf_key(name: str, kind: CallNumber, rules: FormatRules, record: Record) -> str | None:
    for value in selected_values(rules.sorts[name], record, joined=True):
        if key := kind.shelf_key(value):
            return key
    return None


def text_sort_key(written: str) -> str:
    return " ".join(text.words(written))[: terms.MAX_TEXT]


def id_sort_key(record_id: str) -> str:
    """A key in which the id's numbers sort by value: b9 before b10."""
    return _NUMBER.sub(lambda number: f"{len(number[1]):02}{number[1]}", record_id.casefold())


def _holding_shelf_keys(groups: list[HoldingGroup]) -> str | None:
    """A line for each holding's shelf key and place. A sort uses the first that the client may see."""
    lines = (
        f"{key}\t{place.text()}"
        for group in groups
        if (key := CALL_NUMBER.shelf_key(group.holding.call_number or group.holding.shelving))
        for place in sorted(group.places)
    )
    return "\n".join(lines) or None


def first_shelf_key(holding_keys: str, shows: Callable[[str], bool]) -> str | None:
    lines = (line.partition("\t") for line in holding_keys.split("\n"))
    return next((key for key, _, place in lines if shows(place)), None)
