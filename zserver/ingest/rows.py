"""From the cells of a row to the edit that it asks for."""

import re
from typing import Any, get_args

from zserver.ingest.edits import Deletion, Row
from zserver.ingest.raw import Kind, RawRow
from zserver.marc.dates import DateOrder, iso_date
from zserver.marc.inventory import Origin, clean
from zserver.marc.record import BadRecord, is_yes

MAX_ID = 250
_IDS = ("record_id", "barcode", "item_id", "key", "network_id", "community_id")
# Of each group, a row needs one.
_NEEDED: dict[Kind, list[tuple[str, ...]]] = {
    Kind.ITEMS: [("barcode", "item_id")],
    Kind.ELECTRONIC: [("collection",)],
    Kind.REPRESENTATIONS: [("url",)],
}
_FORMULA_TEXT = re.compile(r'="(.*)"|\'([-=+@0\'].*)')  # a spreadsheet's ways to keep a cell as text
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")
_LONGEST_CELL = 4000


def read(raw: RawRow, date_order: DateOrder | None) -> Row | Deletion:
    if raw.fault:
        raise BadRecord(raw.fault)
    values: dict[str, Any] = {name: _text(name, cell) for name, cell in raw.cells.items()}
    is_deletion = is_yes(values.pop("deleted", ""))
    if raw.kind == Kind.RECORDS:
        return Deletion(values["record_id"])
    # An item is known by its barcode, so deleting one takes no more. An export has items without either.
    groups = [] if values.get("origin") else _NEEDED.get(raw.kind, [])
    if not (is_deletion and raw.kind == Kind.ITEMS):
        groups = [("record_id",), *groups, *([("library",)] if raw.kind == Kind.ITEMS and groups else [])]
    for group in groups:
        if not any(map(values.get, group)):
            raise BadRecord(f"its {group[0]} is empty")
    if "suppressed" in values:
        values["suppressed"] = is_yes(values["suppressed"])
    if "available" in values:
        word = values["available"].casefold()
        values["available"] = not word or (is_yes(word) and not word.startswith(("not", "un")))
    if values.get("due_date"):
        try:
            values["due_date"] = iso_date(values["due_date"], date_order)
        except ValueError as error:
            raise BadRecord(str(error)) from None
    for name, allowed in (("origin", get_args(Origin)), ("cause", ("command", "rule", "source"))):
        if not values.get(name):
            values.pop(name, None)
        elif values[name] not in allowed:
            raise BadRecord(f"its {name} should be one of {', '.join(allowed)}")
    return Row(values.pop("record_id", ""), raw.kind, values, is_deletion)


def as_cell(text: str) -> str:
    """So that a spreadsheet does not run it as a formula. Loading takes the quote off again."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "'")) else text


def _text(name: str, cell: str) -> str:
    # An id is matched as the record has it, spaces and all.
    text = cell.replace("\0", " ").strip() if name == "record_id" else clean(cell)
    if kept := _FORMULA_TEXT.fullmatch(text):
        text = "".join(kept.groups(""))
    if name in _IDS and _ROUNDED.fullmatch(text):
        raise BadRecord(
            f"a spreadsheet has rounded its {name} to {text}: format that column as text, and fill it again"
        )
    if len(text) > (most := MAX_ID if name in _IDS else _LONGEST_CELL):
        raise BadRecord(f"its {name} is longer than {most} characters")
    return text
