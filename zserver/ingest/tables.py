"""Inventory tables as spreadsheets save them: any separator and encoding, with titles above the header."""

import csv
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from datetime import date
from functools import cache
from itertools import chain, islice, pairwise
from typing import Any

from zserver.config.files import suggestion
from zserver.errors import Failure
from zserver.ingest.raw import MAX_RECORD_SIZE, Kind, RawRow
from zserver.marc import charsets, lines
from zserver.marc.inventory import Holding, Item, Representation, Resource
from zserver.marc.marc8 import DAMAGE
from zserver.marc.record import BadRecord, CutShort


def _names(part: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(part))


# For each kind, in the order that they are tried: the columns that tell it, those that it needs, and all.
COLUMNS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = {
    Kind.ITEMS: (("barcode", "item_id"), ("library",), _names(Item)),
    Kind.HOLDINGS: (("class_part", "statement"), (), _names(Holding)),
    Kind.ELECTRONIC: (("collection",), (), _names(Resource)),
    Kind.REPRESENTATIONS: (("url", "label"), ("url", "label"), _names(Representation)),
    Kind.SHARED_IDS: (("network_id", "community_id"), (), ("network_id", "community_id")),
    Kind.SUPPRESSIONS: (("suppressed",), (), ("suppressed", "cause")),
}
_SPELLINGS = {
    name.replace("_", ""): name
    for _, _, names in COLUMNS.values()
    for name in ("record_id", "deleted", *names)
}
_SPELLINGS |= dict.fromkeys(["001", "mmsid", "bibid", "biblionumber"], "record_id")
_SPELLINGS |= {
    "callno": "call_number",
    "shelfmark": "call_number",
    "itembarcode": "barcode",
    "datedue": "due_date",
}
_SEPARATORS = ",;\t|"
_TITLE_ROWS, _LINES_IN_A_CELL = 50, 100
_NOTHING = "it is no MARC that zserver knows, nor a table with a record_id column"

Numbered = tuple[int, Sequence[str]]


class NoHeader(Failure):
    pass


def column_name(heading: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\W_]", "", heading.casefold()))


def kind_of(names: Sequence[str | None]) -> Kind:
    kind = next((kind for kind, (signs, _, _) in COLUMNS.items() if set(signs) & set(names)), None)
    # A table of items that has lost its barcodes must not be taken for a list of records to suppress.
    if not kind or (kind == Kind.SUPPRESSIONS and set(names) - {"record_id", "deleted", *COLUMNS[kind][2]}):
        raise Failure(
            "its header has none of barcode, collection, url, network_id and community_id, "
            "so its kind is unknown"
        )
    if missing := [name for name in ("record_id", *COLUMNS[kind][1]) if name not in names]:
        raise Failure(f"as a table of {kind.value.lower()}, it lacks the column {' and '.join(missing)}")
    return kind


def _is_header(cells: Sequence[str]) -> bool:
    names = set(map(column_name, cells)) - {None}
    return len(names) > 1 and not names.isdisjoint(["record_id", "barcode"])


def rows(file: str, numbered: Iterable[Numbered], warn: Callable[[str], None]) -> Iterator[RawRow]:
    """`numbered` ends with an empty row, unless its last line was never ended."""
    followed = pairwise(chain(numbered, [None]))
    rest = ((*row, not after) for row, after in followed if row and any(cell.strip() for cell in row[1]))
    header = next((cells for _, cells, _ in islice(rest, _TITLE_ROWS) if _is_header(cells)), None)
    if not header:
        raise NoHeader(_NOTHING)
    names = [column_name(heading) for heading in header]
    kind = kind_of([name for heading, name in zip(header, names, strict=True) if heading.strip()])
    known = ("record_id", "deleted", *COLUMNS[kind][2])
    for heading, name in zip(header, names, strict=True):
        if name in known and names.count(name) > 1:
            raise Failure(f"its header has the column {name} twice")
        if heading.strip() and name not in known:
            warn(f"{file}: the column {heading.strip()!r} is not read{suggestion(heading.lower(), known)}")
    for line, cells, is_unended in rest:
        if list(cells) != list(header):  # printed pages repeat it
            padded = chain(cells, [""] * len(names))
            values = {name: cell for name, cell in zip(names, padded, strict=False) if name and name in known}
            fault = None
            if any(map(str.strip, cells[len(names) :])):
                fault = BadRecord("it has more cells than the header: is a separator unquoted?")
            elif is_unended and len(cells) < len(names):
                fault = CutShort("the file ends in the middle of this row")
            yield RawRow(file, line, kind, values, fault)


def text_rows(
    file: str, chunks: Iterable[bytes], encoding: str | None, warn: Callable[[str], None]
) -> Iterator[RawRow]:
    raw_lines = lines.each(chunks, MAX_RECORD_SIZE)
    top = list(islice(raw_lines, 4 * _TITLE_ROWS))
    headings = (line[:10_000].decode("latin-1") for line in top)
    separator = next((one for line in headings for one in _SEPARATORS if _is_header(line.split(one))), None)
    if not separator:
        raise NoHeader(_NOTHING)
    remark = cache(lambda text: warn(f"{file}: {text}"))  # each once
    texts = (_text(line, encoding, remark) for line in chain(top, raw_lines))
    return rows(file, _parsed(texts, separator), warn)


def _text(line: bytes, encoding: str | None, remark: Callable[[str], None]) -> str:
    if charsets.is_utf8(line, labelled=True) and encoding != charsets.TWICE:
        if charsets.seems_encoded_twice(line):
            remark(charsets.SEEMS_TWICE)
        return line.decode()
    try:
        text = charsets.decode(
            line, charset := encoding or charsets.judge([line], [charsets.WINDOWS]).charset
        )
    except BadRecord as error:
        raise Failure(str(error)) from None
    if DAMAGE in text:
        remark(f"bytes that are not {charset}, each now shown as {DAMAGE}: name the set with --encoding")
    elif not encoding:
        remark(charsets.WINDOWS_IS_A_GUESS)
    return text


def _parsed(texts: Iterator[str], separator: str) -> Iterator[Numbered]:
    """A stray quotation mark must not swallow the rows after it, so a row is tried alone first."""
    ahead: deque[str] = deque()
    number = 1
    while True:
        ahead.extend(islice(texts, _LINES_IN_A_CELL - len(ahead)))
        if not ahead:
            return
        reader = csv.reader(
            (line + "\n" for line in ahead), delimiter=separator, strict=True, skipinitialspace=True
        )
        try:
            cells, used = next(reader), reader.line_num
            if used > 1 and all(ahead[at].count(separator) == len(cells) - 1 for at in range(used)):
                raise csv.Error  # each of the lines is a whole row
        except csv.Error:
            cells, used = ahead[0].split(separator), 1
            cells = [cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell for cell in map(str.strip, cells)]
        yield number, cells
        number += used
        for _ in range(used):
            ahead.popleft()


def workbook_rows(file: str, archive: zipfile.ZipFile, warn: Callable[[str], None]) -> Iterator[RawRow]:
    """Every sheet that has a header."""
    import openpyxl  # slow to import

    found = False
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that we have no use for
            workbook = openpyxl.load_workbook(archive.fp, read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs write them wrong
            numbered = (
                (line, [_cell(cell) for cell in row])
                for line, row in enumerate(chain(sheet.iter_rows(), [()]), 1)
            )
            try:
                yield from rows(f"{file}, sheet {sheet.title}", numbered, warn)
                found = True
            except NoHeader:
                continue
    except Failure:
        raise
    except Exception as error:  # noqa: BLE001  # openpyxl lets every kind through
        raise Failure(f"it is a damaged workbook: {error}") from None
    if not found:
        raise NoHeader("no sheet in it has a record_id column")


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date):
        return value.isoformat()[:10]
    if type(value) in (int, float) and abs(value) < 1e15 and value == int(value):
        # A barcode that is kept as a number shows its leading zeros only by its format.
        return str(int(value)).zfill(len(cell.number_format) if not cell.number_format.strip("0") else 0)
    return "" if value is None else str(value)
