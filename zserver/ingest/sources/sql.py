"""Reads what has changed in a library system's own database.

A timestamp alone cannot be trusted: a row may commit long after the time that it bears, or change twice
within one tick. So a digest of each row is kept. A full pass compares every row's light columns with it,
which also finds rows that have gone. Passes between those ask only for rows that changed lately.
"""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from hashlib import blake2b
from typing import Any

from zserver.config.databases import DatabaseSettings, SyncSettings
from zserver.errors import SettingsError
from zserver.ingest import guard
from zserver.ingest.raw import MAX_RECORD_SIZE, DataKind, FileFormat, Raw, RawRecord, RawRow
from zserver.ingest.report import Observer
from zserver.ingest.sources import files, headers
from zserver.ingest.sources.feed import Pass
from zserver.inventory.model import clean
from zserver.marc.formats import marcxml
from zserver.marc.record import is_yes
from zserver.store import Writer
from zserver.store.library_system import LibrarySystem
from zserver.wording import counted

Values = dict[str, Any]

# The columns that a row is known by. An item is known by its id, or else its barcode.
_KEYS = {
    DataKind.RECORDS: ("record_id",),
    DataKind.HOLDINGS: ("record_id", "key"),
    DataKind.ELECTRONIC: ("record_id", "collection"),
    DataKind.REPRESENTATIONS: ("record_id", "url"),
    DataKind.SHARED_IDS: ("record_id",),
}
_OWN_COLUMNS = {"id": "record_id", "marc": "marc", "changed": "changed"}
_REST = 10  # between full passes, as a multiple of the time that one takes
_MOST_REMINDERS = 50


class SqlFeed:
    def __init__(self, sync: SyncSettings, database: DatabaseSettings) -> None:
        source = LibrarySystem(sync.url)
        # Records are read again if the way to read them changes.
        options = database.model_dump_json(include={"item_layout", "suppress_when", "encoding"})
        self._statements = [
            _Statement(source, DataKind[name.upper()], sql, sync.overlap, options)
            for name, sql in sync.statements.items()
        ]

    def run(self, this: Pass) -> None:
        """Each statement's changes arrive all at once, or not at all."""
        for statement in self._statements:
            started = time.monotonic()
            is_full = started >= statement.next_full or statement.latest is None
            reading = _StatementPass(statement, this.full, this.force, is_full)
            this.load(reading.raws, observer=_RejectRecorder(this.observer, reading))
            if not statement.next_full:  # once for each run, however many passes it makes
                _remind(this.observer, reading.unmended)
            statement.latest = reading.latest
            if is_full:
                statement.next_full = started + _REST * (time.monotonic() - started)


@dataclass
class _Statement:
    source: LibrarySystem
    kind: DataKind
    sql: str
    overlap: float
    options: str
    latest: Any = None  # of its `changed` values
    next_full: float = 0

    def before(self, changed: Any) -> Any:
        """The start of the overlap. A counter has none."""
        return changed - timedelta(seconds=self.overlap) if isinstance(changed, datetime) else changed


class _StatementPass:
    def __init__(self, statement: _Statement, afresh: bool, force: bool, is_full: bool) -> None:
        self.is_full = is_full
        self.latest = statement.latest
        self._statement = statement
        self._afresh = afresh
        self._force = force
        self._name = statement.kind.name.lower()
        self._set_aside = f"{self._name} set aside"  # the source whose marks are the reports of such rows
        self._columns = self._named_columns()  # theirs, by ours
        self.unmended: list[str] = []  # rows that earlier passes set aside, and that have not changed

    def _named_columns(self) -> dict[str, str]:
        statement = self._statement
        known = (
            ("suppressed", "marc")
            if statement.kind == DataKind.RECORDS
            else headers.COLUMNS[statement.kind][2]
        )
        columns = {}
        for theirs in statement.source.columns(statement.sql):
            ours = _OWN_COLUMNS.get(theirs.lower()) or headers.column_name(theirs)
            if not ours or ours not in ("record_id", "changed", "deleted", *known):
                raise SettingsError(
                    f"the {self._name} statement has the column {theirs}, which is none of record_id, "
                    f"changed, deleted, {', '.join(known)}"
                )
            columns[ours] = theirs
        needed = {
            DataKind.RECORDS: ["marc"],
            DataKind.ITEMS: ["library", "item_id" if "item_id" in columns else "barcode"],
        }
        if (
            missing := {"record_id", *needed.get(statement.kind, _KEYS.get(statement.kind, ()))}
            - columns.keys()
        ):
            raise SettingsError(
                f"the {self._name} statement lacks the column {' and '.join(sorted(missing))}"
            )
        return columns

    def raws(self, writer: Writer, database: int) -> Iterator[Raw]:
        statement, columns = self._statement, self._columns
        self._note = partial(writer.set_sync_marks, database, self._set_aside)
        reported = list(writer.sync_keys(database, self._set_aside))
        earlier = writer.sync_marks(database, self._set_aside, reported)

        def forget(keys: Iterable[str]) -> None:
            self._note({key: None for key in keys if earlier.pop(key, None)})

        light = [name for name in columns if name != "marc"]
        since = None if self.is_full else (columns["changed"], statement.before(statement.latest))
        seen: set[int] = set()
        for page in statement.source.pages(statement.sql, [columns[name] for name in light], since):
            rows = [dict(zip(light, row, strict=True)) for row in page]
            times = [self.latest, *(row.get("changed") for row in rows)]
            with suppress(TypeError):  # MySQL gives its zero date as text
                self.latest = max((one for one in times if one is not None), default=None)
            keyed = {self._key(row): row for row in rows}
            seen.update(map(hash, keyed))
            stale = self._stale(writer, database, keyed)
            forget(map(self._key, stale))
            yield from self._records(stale) if statement.kind == DataKind.RECORDS else map(self._row, stale)
        if self.is_full:
            forget([key for key in earlier if hash(key) not in seen])
            yield from self._gone(writer, database, seen)
        self.unmended = sorted(earlier.values())

    def note_set_aside(self, raw: Raw, reason: str) -> None:
        key = raw.file.partition(" ")[2] if isinstance(raw, RawRow) else self._key({"record_id": raw.id})
        self._note({key: clean(f"{raw.position}: {reason}")})

    def _key(self, row: Values) -> str:
        names = _KEYS.get(self._statement.kind) or [
            "item_id" if row.get("item_id") is not None else "barcode"
        ]
        if self._statement.kind == DataKind.ELECTRONIC and "coverage" in row:
            names = (*names, "coverage")
        return json.dumps({name: _text(row.get(name))[:300] for name in names})

    def _stale(self, writer: Writer, database: int, rows: dict[str, Values]) -> list[Values]:
        """The rows to read. A mark is a digest, plus a time if its record may yet change unseen."""
        statement, now = self._statement, time.time()
        marks = writer.sync_marks(database, self._name, rows)
        # A row of inventory is read again when its record comes, or comes back.
        is_record = statement.kind == DataKind.RECORDS
        ids = (_text(row["record_id"]) for row in rows.values())
        numbers = {} if is_record else writer.numbers_of(database, set(ids))
        fresh: dict[str, str] = {}
        for key, row in rows.items():
            content = repr((row, numbers.get(_text(row["record_id"])), statement.options * is_record))
            digest = blake2b(content.encode(errors="replace"), digest_size=8).hexdigest()
            old, _, first_seen = marks.get(key, "").partition(" ")
            if old != digest or first_seen or self._afresh:
                began = float(first_seen) if old == digest and first_seen else now
                is_settled = not is_record or self._is_settled(row.get("changed"), now - began)
                fresh[key] = digest if is_settled else f"{digest} {began}"
        writer.set_sync_marks(database, self._name, dict(fresh.items() - marks.items()))
        return [rows[key] for key in fresh]

    def _is_settled(self, changed: Any, watched: float) -> bool:
        """Whether a further change to the record would have to show in `changed`."""
        if changed is None:
            return False
        is_old = type(changed) is type(self.latest) and changed < self._statement.before(self.latest)
        return is_old or watched > self._statement.overlap

    def _row(self, row: Values) -> RawRow:
        cells = {name: _text(value) for name, value in row.items() if name != "changed"}
        kind = self._statement.kind
        return RawRow(f"{self._name} {self._key(row)}", 1, kind, cells, is_alone=kind == DataKind.ELECTRONIC)

    def _records(self, rows: Sequence[Values]) -> Iterator[Raw]:
        statement, columns = self._statement, self._columns
        if not (ids := [row["record_id"] for row in rows]):
            return
        fetched = statement.source.rows_with(statement.sql, list(columns.values()), columns["record_id"], ids)
        order = {record_id: at for at, record_id in enumerate(ids)}
        whole = [dict(zip(columns, values, strict=True)) for values in fetched]
        for row in sorted(whole, key=lambda one: order.get(one["record_id"], 0)):
            record_id, marc = _text(row["record_id"]), row["marc"] or b""
            if is_yes(_text(row.get("deleted"))):
                yield self._row({"record_id": record_id, "deleted": 1})
                continue
            marc = marc.encode() if isinstance(marc, str) else marc
            data = bytes(marc) if isinstance(marc, bytes | memoryview) else b""
            form = files.form_of(data) or FileFormat.ISO2709
            if form == FileFormat.XML:
                data = next((record for _, record in marcxml.split([data], MAX_RECORD_SIZE)), data)
            suppressed = is_yes(_text(row.get("suppressed")))
            yield RawRecord(self._name, 1, 0, form, data, None, record_id, suppressed)

    def _gone(self, writer: Writer, database: int, seen: set[int]) -> Iterator[RawRow]:
        gone = [key for key in writer.sync_keys(database, self._name) if hash(key) not in seen]
        if not self._force:
            guard.check_deletions(f"the {self._name} statement", "rows", len(gone), len(seen))
        writer.set_sync_marks(database, self._name, dict.fromkeys(gone))
        return (self._row(json.loads(key) | {"deleted": 1}) for key in gone)


class _RejectRecorder(Observer):
    """Tells the pass of each row that is set aside, since no later pass reads it until it changes."""

    def __init__(self, observer: Observer, reading: _StatementPass) -> None:
        self._observer = observer
        self._reading = reading

    def waiting(self) -> None:
        self._observer.waiting()

    def warn(self, text: str) -> None:
        self._observer.warn(text)

    def set_aside(self, raw: Raw, reason: str) -> None:
        self._reading.note_set_aside(raw, reason)
        self._observer.set_aside(raw, reason)


def _remind(observer: Observer, unmended: Sequence[str]) -> None:
    for report in unmended[:_MOST_REMINDERS]:
        observer.warn(f"still set aside, and missing from the catalogue or out of date in it: {report}")
    if more := len(unmended[_MOST_REMINDERS:]):
        rows = counted(more, "more row is", "more rows are")
        observer.warn(f"{rows} still set aside: `zserver sync --full` lists them all")


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace") if value not in (b"\0", b"\1") else str(value[0])  # MySQL's BIT
    return "" if value is None else str(value).replace("\0", "").strip()
