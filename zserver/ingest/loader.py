"""Runs a load.

Batches flow: read, decode (all cores), edit and write, index (all cores), write the index. A commit comes
only when the index has caught up with the records, so the store is whole wherever a load stops.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain

from zserver.config import Settings, store_check
from zserver.config.hiding import Hiding
from zserver.errors import Failure, SettingsError
from zserver.indexing.mapping import mapping_from
from zserver.indexing.mapping_file import configured_mapping, with_rules
from zserver.ingest.batches import BATCH_RECORDS, raw_batches
from zserver.ingest.decoding import DecodeOptions, decode_batch
from zserver.ingest.edits import Deletion, Edit, Rejected, RowEdit
from zserver.ingest.process_pool import ProcessPool
from zserver.ingest.raw import DataKind, Raw, RawRow, is_exported
from zserver.ingest.report import LoadReport, Observer
from zserver.ingest.sources import files, headers
from zserver.ingest.writing import replace_all
from zserver.ingest.writing.editor import Batch, Changes, Editor
from zserver.ingest.writing.index_updates import PendingIndex, index_changes
from zserver.ingest.writing.profile_copies import profiles_for
from zserver.scheduling.scheduler import batched
from zserver.store import Database, Store, Writer

_BATCHES_TO_A_COMMIT = 64  # so that the write-ahead log stays bounded

Editing = Callable[[Writer, int], Batch]  # it is given the database


@dataclass(frozen=True)
class LoadOptions:
    reading: DecodeOptions = DecodeOptions()  # noqa: RUF009
    replace_all: bool = False
    force: bool = False
    dry_run: bool = False
    at_once: bool = False  # in one transaction, however long


def find_database(databases: Iterable[Database], name: str) -> Database | None:
    return next((one for one in databases if one.name.casefold() == name.casefold()), None)


def existing_database(databases: Sequence[Database], name: str) -> Database:
    if database := find_database(databases, name):
        return database
    names = ", ".join(one.name for one in databases) or "none"
    raise Failure(f"there is no database {name} (the store has {names})")


def check_index_version(database: str, mapping: str) -> None:
    """The terms that another version stored cannot be derived again, to be taken away or compared."""
    if not mapping_from(mapping).file.is_current:
        raise Failure(
            f"database {database} was indexed by another version of zserver: "
            f"run `zserver reindex --database {database}` with your settings. Nothing was changed"
        )


def resolved_name(store: Store, settings: Settings, name: str) -> str:
    """The database that a name or an alias stands for. A command must not guess which of two is meant."""
    with store.bulk_reading() as reader:
        named = find_database(reader.databases(), name)
    if clash := next(store_check.clashes(settings, [named.name] if named else []), None):
        raise SettingsError(clash)
    return settings.database_name(name)


@contextmanager
def writing(store: Store, settings: Settings, observer: Observer) -> Iterator[tuple[Writer, ProcessPool]]:
    with store.writing(observer.waiting) as writer, ProcessPool(settings.load.workers) as workers:
        yield writer, workers


class Loader:
    def __init__(
        self, store: Store, settings: Settings, database: str, observer: Observer | None = None
    ) -> None:
        self._store = store
        self._settings = settings
        self._name = resolved_name(store, settings, database)
        self._observer = observer or Observer()

    def load(self, inputs: Sequence[str], options: LoadOptions) -> LoadReport:
        """Files, folders, or - for standard input."""
        report, settings = LoadReport(), self._settings.database(self._name)
        encoding, columns = options.reading.with_defaults(settings).encoding, settings.columns
        may_be_empty = options.force or not options.replace_all
        headers.check(columns, self._name)

        raws = files.all_raws(inputs, encoding, self._observer, report.failures, may_be_empty, columns)
        self.run(lambda _writer, _database: raws, options, report)
        return report

    def delete(self, ids: Sequence[str]) -> LoadReport:
        return self._command([Deletion(one) for one in ids])

    def suppress(self, ids: Sequence[str], suppressed: bool) -> LoadReport:
        values = {"suppressed": suppressed}
        return self._command([RowEdit(one, DataKind.SUPPRESSIONS, values, False) for one in ids])

    def _command(self, edits: Sequence[Edit]) -> LoadReport:
        """Ids that the database lacks are reported as a failure. The others are edited."""
        unknown: list[str] = []

        def of_known(writer: Writer, database: int) -> Batch:
            known = {one.id for one in writer.records_by_id(database, [edit.id for edit in edits])}
            unknown.extend(edit.id for edit in edits if edit.id not in known)
            return [(RawRow("command", 0, DataKind.RECORDS, {}), edit) for edit in edits if edit.id in known]

        report = self.edit(of_known)
        if unknown:
            report.failures.append(Failure(f"database {self._name} has no record {', '.join(unknown)}"))
        return report

    def edit(self, editing: Editing) -> LoadReport:
        """Make edits that depend on what is stored, in one transaction."""
        report = LoadReport()
        with writing(self._store, self._settings, self._observer) as (writer, workers):
            database = existing_database(writer.databases(), self._name).id
            editor = Editor(writer, database, self._settings.database(self._name), report, self._observer)
            batches = batched(editing(writer, database), BATCH_RECORDS)
            self._index(writer, database, workers, map(editor.apply, batches))
        return report

    def run(
        self, source: Callable[[Writer, int], Iterator[Raw]], options: LoadOptions, report: LoadReport
    ) -> None:
        """`source` is given the writer and the database, and may write if the load is one transaction."""
        if not self._name.strip() or "/" in self._name or not self._name.isprintable():
            raise Failure(f"{self._name!r} cannot name a database: a name is printable and has no /")
        mapping = with_rules(
            configured_mapping(self._settings.search.mapping), self._settings.withholding_rules
        )
        settings = self._settings.database(self._name)
        with writing(self._store, self._settings, self._observer) as (writer, workers):
            existing = find_database(writer.databases(), self._name)
            database = (existing or writer.create_database(self._name, mapping)).id
            held = writer.count(database) if options.replace_all else 0
            editor = Editor(writer, database, settings, report, self._observer)
            editor.notes_items, is_cut_short, is_restore, uncommitted = options.replace_all, False, False, 0

            def batches() -> Iterator[Batch]:
                nonlocal is_cut_short, is_restore, uncommitted
                decode = partial(decode_batch, Hiding.of(settings), options.reading.with_defaults(settings))
                for raws, decoded in workers.map(decode, raw_batches(source(writer, database))):
                    uncommitted += 1
                    is_restore |= any(map(is_exported, {raw.file for raw in raws}))
                    for remark, places in decoded.remarks.items():
                        for at in places:
                            report.remark(remark, raws[at].position)
                    is_cut_short |= any(
                        isinstance(one, Rejected) and one.is_cut_short for one in decoded.edits
                    )
                    yield list(zip(raws, decoded.edits, strict=True))
                if is_restore and report.failures:
                    raise Failure(f"{report.failures[0]}. None of the export was loaded")

            def until_commit() -> Iterator[Changes]:
                """What hides a record comes last in an export, so a restore is one transaction."""
                for one in changes:
                    yield one
                    if uncommitted >= _BATCHES_TO_A_COMMIT and not is_restore:
                        return

            def sweep() -> Iterator[Changes]:
                are_all_empty = all(str(one).endswith("it is empty") for one in report.failures)
                if report.failures and not (options.force and are_all_empty):
                    raise Failure(f"{report.failures[0]}. Nothing was changed")
                if not options.force:
                    replace_all.check(editor, report, held, is_cut_short)
                report.failures.clear()
                yield from replace_all.sweep(writer, database, editor, report, options.force)

            edits = chain(_merged(batches(), editor), _merged(editor.leftovers(), editor))
            changes = chain(map(editor.apply, edits), sweep() if options.replace_all else ())
            if options.dry_run:
                for _ in changes:
                    pass
            elif options.replace_all or options.at_once:
                self._index(writer, database, workers, changes)
            else:
                self._index(writer, database, workers, until_commit())
                while uncommitted >= _BATCHES_TO_A_COMMIT and not is_restore:
                    if existing or editor.loaded:
                        writer.commit()
                    uncommitted = 0
                    self._index(writer, database, workers, until_commit())
            # A load that brings nothing leaves no empty database, which would answer "no hits".
            if options.dry_run or not (existing or editor.loaded or report.counts.get(DataKind.SUPPRESSIONS)):
                writer.undo()

    def _index(self, writer: Writer, database: int, workers: ProcessPool, changes: Iterable[Changes]) -> None:
        """Update the index with these changes."""
        index, profiles = PendingIndex(writer, database, workers), profiles_for(self._settings, self._name)
        check_index_version(self._name, index.mapping)
        derive = partial(index_changes, index.mapping, profiles=profiles)
        for _, delta in workers.map(derive, filter(any, changes)):
            index.add(delta)
        index.write()


def _merged(batches: Iterable[Batch], editor: Editor) -> Iterator[Batch]:
    """Joins batches while inventories are large. Each batch rewrites them whole, so time stays linear."""
    merged: list[tuple[Raw, Edit]] = []
    for count, batch in enumerate(batches, 1):
        merged += batch
        if len(merged) >= editor.large_inventories or count % _BATCHES_TO_A_COMMIT == 0:
            yield merged
            merged = []
    if merged:
        yield merged
