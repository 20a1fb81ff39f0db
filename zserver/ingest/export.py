"""Writing a database out as ISO 2709 and inventory tables, from which a load rebuilds it."""

import csv
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from zserver.errors import Failure
from zserver.ingest import tables
from zserver.ingest.loader import existing_database
from zserver.ingest.raw import Kind
from zserver.ingest.report import Observer
from zserver.ingest.rows import as_cell
from zserver.marc import iso2709
from zserver.marc.inventory import Inventory
from zserver.store import Store

# Numbered, since a folder is loaded in the order of its names.
_FILES = {
    kind: f"{at}-{kind.name.lower()}.{'mrc' if kind == Kind.RECORDS else 'csv'}"
    for at, kind in enumerate(Kind, 1)
}


def export(store: Store, name: str, destination: str, observer: Observer) -> int:
    """An earlier export at the destination stays until this one is whole."""
    path, is_zip = Path(destination), destination == "-" or destination.lower().endswith(".zip")
    try:
        if not is_zip and path.exists() and not {one.name for one in path.iterdir()} <= set(_FILES.values()):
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
                for file in _FILES.values():
                    (path / file).unlink(missing_ok=True)
                for one in written:
                    one.replace(path / one.name)
    except OSError as error:
        raise Failure(f"cannot write {destination}: {os.strerror(error.errno or 0)}") from None
    return count


def _zip(written: list[Path], target: Path | IO[bytes]) -> None:
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for one in written:
            archive.write(one, one.name)


def _write(store: Store, name: str, folder: Path, observer: Observer) -> int:
    count = oversize = 0
    writers: dict[Kind, Any] = {}
    with store.surveying() as survey, ExitStack() as stack:
        database = existing_database(survey.databases(), name).id
        records = stack.enter_context((folder / _FILES[Kind.RECORDS]).open("wb"))
        for batch in survey.records(database):
            for stored in batch:
                records.write(stored.marc)
                oversize += not iso2709.fits(stored.marc)
                for kind, values in _rows(Inventory.parse(stored.inventory)) if stored.inventory else ():
                    if kind not in writers:
                        writers[kind] = csv.writer(
                            stack.enter_context(
                                (folder / _FILES[kind]).open("w", encoding="utf-8", newline="")
                            )
                        )
                        writers[kind].writerow(["record_id", *tables.COLUMNS[kind][2]])
                    cells = [stored.id, *(values[column] for column in tables.COLUMNS[kind][2])]
                    writers[kind].writerow(
                        [as_cell(cell) if isinstance(cell, str) else int(cell) for cell in cells]
                    )
            count += len(batch)
            observer.advanced(len(batch))
    if oversize:
        observer.warn(
            f"{oversize:,} records are too long for ISO 2709 to give their lengths. zserver loads them; "
            "other programs may not"
        )
    return count


def _rows(held: Inventory) -> Iterator[tuple[Kind, dict[str, Any]]]:
    lists: dict[Kind, list[Any]] = {
        Kind.HOLDINGS: held.holdings,
        Kind.ITEMS: held.items,
        Kind.ELECTRONIC: held.resources,
        Kind.REPRESENTATIONS: held.representations,
        Kind.SHARED_IDS: [held] if held.network_id or held.community_id else [],
    }
    yield from ((kind, vars(part)) for kind, parts in lists.items() for part in parts)
    yield from ((Kind.SUPPRESSIONS, {"suppressed": True, "cause": cause}) for cause in held.suppressed_by)
