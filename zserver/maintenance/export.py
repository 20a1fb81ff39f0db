"""`zserver export`: writes a database as ISO 2709 and inventory tables, which load again."""

import csv
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from zserver.config.hiding import parse_hiding
from zserver.errors import Failure
from zserver.hiding import splitting, withheld
from zserver.ingest.loader import existing_database
from zserver.ingest.raw import EXPORT_FILES, DataKind
from zserver.ingest.report import Observer
from zserver.ingest.rows import as_exported_cell
from zserver.ingest.sources import headers
from zserver.inventory.model import Inventory
from zserver.marc.formats import iso2709
from zserver.marc.record import Record
from zserver.store import Store, StoredRecord
from zserver.wording import agreeing, counted


def export(store: Store, name: str, destination: str, observer: Observer) -> int:
    """An earlier export at the destination stays until this one is whole."""
    path, is_zip = Path(destination), destination == "-" or destination.lower().endswith(".zip")
    try:
        present = {one.name for one in path.iterdir()} if path.exists() and not is_zip else set()
        if present.difference(EXPORT_FILES.values()):
            raise Failure(f"the folder {path} has other files in it: name a new one")
        beside = None if destination == "-" else path if path.is_dir() else path.parent
        with tempfile.TemporaryDirectory(prefix=".zserver-", dir=beside) as scratch:
            count = _write(store, name, Path(scratch), observer)
            written = sorted(Path(scratch).iterdir())
            if destination == "-":
                _zip(written, sys.stdout.buffer)
            elif is_zip:
                _zip(written, Path(scratch, "all.zip"))
                Path(scratch, "all.zip").replace(path)
            else:
                path.mkdir(exist_ok=True)
                for file in EXPORT_FILES.values():
                    (path / file).unlink(missing_ok=True)
                # The records are deleted first and moved in last, so they never lack their tables.
                for one in reversed(written):
                    one.replace(path / one.name)
    except OSError as error:
        if destination == "-":  # the command knows whether that is its output or the temporary folder
            raise
        raise Failure(f"cannot write {destination}: {os.strerror(error.errno or 0)}") from None
    return count


def _zip(written: list[Path], target: Path | IO[bytes]) -> None:
    # A higher level could pack repetitive text so well that a load would take it for an archive bomb.
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for one in written:
            archive.write(one, one.name)


def _write(store: Store, name: str, folder: Path, observer: Observer) -> int:
    count = oversize = 0
    writers: dict[DataKind, Any] = {}

    def write_row(kind: DataKind, record_id: str, values: dict[str, Any]) -> None:
        columns = ("record_id", *headers.COLUMNS[kind][2])
        if kind not in writers:
            file = (folder / EXPORT_FILES[kind]).open("w", encoding="utf-8", newline="")
            writers[kind] = csv.writer(stack.enter_context(file))
            writers[kind].writerow(columns)
        cells = ((column, values.get(column, record_id)) for column in columns)
        writers[kind].writerow(
            [as_exported_cell(column, cell) if isinstance(cell, str) else int(cell) for column, cell in cells]
        )

    with store.bulk_reading() as reader, ExitStack() as stack:
        database = existing_database(reader.databases(), name).id
        settings, suppressed = reader.layout(database).hiding, reader.suppressions(database)
        records = stack.enter_context((folder / EXPORT_FILES[DataKind.RECORDS]).open("wb"))
        for batch in reader.all_records(database):
            for stored in batch:
                marc, item_fields = _without_item_fields(stored, settings[stored.hiding])
                records.write(marc)
                oversize += not iso2709.fits(marc)
                suppressed.discard(stored.id)
                for kind, values in _rows(stored, settings[stored.hiding], item_fields):
                    write_row(kind, stored.id, values)
            count += len(batch)
            observer.advanced(len(batch))
        for record_id in sorted(suppressed):  # these have outlasted their records
            write_row(DataKind.SUPPRESSIONS, record_id, {"suppressed": True, "cause": "command"})
    if oversize:
        observer.warn(
            f"{counted(oversize, 'record is', 'records are')} too long for ISO 2709 to give "
            f"{agreeing(oversize, 'its length', 'their lengths')}. zserver loads such records; "
            "other programs may not"
        )
    return count


def _without_item_fields(stored: StoredRecord, settings: str) -> tuple[bytes, str]:
    """The record with its private text, and its item fields apart, since loans have outdated those."""
    if not stored.withheld:
        return stored.marc, ""
    whole = splitting.whole_record(stored.marc, stored.withheld)
    rest = splitting.without_embedded(whole, parse_hiding(settings))
    return iso2709.write(Record(whole.leader, rest)), withheld.between(whole.fields, rest) or ""


def _rows(stored: StoredRecord, settings: str, item_fields: str) -> Iterator[tuple[DataKind, dict[str, Any]]]:
    if not (stored.inventory or stored.withheld):
        return
    held = Inventory.parse(stored.inventory)
    lists: dict[DataKind, list[Any]] = {
        DataKind.HOLDINGS: held.holdings,
        DataKind.ITEMS: held.items,
        DataKind.ELECTRONIC: held.resources,
        DataKind.REPRESENTATIONS: held.representations,
        DataKind.SHARED_IDS: [held] if held.network_id or held.community_id else [],
    }
    yield from ((kind, vars(part)) for kind, parts in lists.items() for part in parts)
    yield from ((DataKind.SUPPRESSIONS, {"suppressed": True, "cause": cause}) for cause in held.suppressed_by)
    if stored.withheld or "rule" in held.suppressed_by or any(one.holdings_record for one in held.holdings):
        yield DataKind.WITHHELD, {"hiding": settings, "item_fields": item_fields}
