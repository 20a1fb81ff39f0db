"""`zserver reindex` and `migrate`: apply the hiding settings again, and rebuild the index."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from zserver.config import Settings
from zserver.config.hiding import Hiding, parse_hiding
from zserver.config.profiles import Profile
from zserver.hiding import splitting
from zserver.indexing.mapping import mapping_from
from zserver.indexing.mapping_file import configured_mapping, with_rules
from zserver.ingest.loader import existing_database, resolved_name, writing
from zserver.ingest.process_pool import ProcessPool
from zserver.ingest.report import Observer
from zserver.ingest.writing.editor import Changes, inventory_keys
from zserver.ingest.writing.index_updates import PendingIndex, index_changes
from zserver.ingest.writing.profile_copies import profiles_for
from zserver.inventory.model import Inventory
from zserver.maintenance import format_0001, mapping_0001
from zserver.store import Store, StoredRecord, Writer
from zserver.wording import counted

# What is counted, in the words of the report.
RECORDS, HIDDEN, SHOWN = "reindexed", "now suppressed", "no longer suppressed"
ALTERED = "with other fields or holdings withheld than before"


class _Plan(NamedTuple):
    hiding: dict[int, tuple[Hiding, Hiding]]  # by key: the old settings and the new
    may_reveal: bool
    has_new_rules: bool
    mends: bool = False


class _Batch(NamedTuple):
    records: list[StoredRecord]
    sources: dict[int, bytes]  # by number, for those that may have fields to recover


def reindex(
    store: Store, settings: Settings, name: str, observer: Observer, may_reveal: bool = False
) -> Counter[str]:
    """All in one transaction, so servers answer from the old index until the new one is whole."""
    mapping = with_rules(configured_mapping(settings.search.mapping), settings.withholding_rules)
    name = resolved_name(store, settings, name)
    with writing(store, settings, observer) as (writer, workers):
        database, changes = existing_database(writer.databases(), name).id, {}
        layout = writer.layout(database)
        if (
            lost := mapping_from(layout.mapping).file.indexes.keys()
            - mapping_from(mapping).file.indexes.keys()
        ):
            observer.warn(
                f"the mapping in these settings lacks {', '.join(sorted(lost))}, which can no longer be "
                "searched. If --config is missing, run the command again with it"
            )
        for key, text in layout.hiding.items():
            former = parse_hiding(text)
            wanted = Hiding.of(settings.database(name), former)
            changes[key] = (former, wanted if may_reveal else former.also(wanted))
            if changes[key][1].text != wanted.text:
                observer.warn(
                    f"the settings have no [databases.{name}], so what was hidden stays hidden. "
                    "Is --config missing, or the name misspelt? If not, give that table, even an empty one"
                )
        has_new_rules = any(set(new.suppress_when) - set(old.suppress_when) for old, new in changes.values())
        batches = (_Batch(records, {}) for records in writer.all_records(database))
        plan = _Plan(changes, may_reveal, has_new_rules)
        counts = _apply_hiding(writer, workers, database, plan, batches, observer)
        counts[RECORDS] = _build_index(
            writer, workers, database, mapping, profiles_for(settings, name), observer
        )
    return counts


def finish_migration(store: Store, settings: Settings, observer: Observer) -> None:
    """Reindex the databases that a migration has listed. Each is committed as it is done.

    It may run without the library's settings, so it keeps the library's part of each stored mapping,
    and shows nothing that was hidden.
    """
    with store.bulk_reading() as reader:
        if not reader.needs_reindexing():  # then a store that is read-only, or busy with a load, will do
            return
    with writing(store, settings, observer) as (writer, workers):
        for database in writer.pending_reindexes():
            layout, own = writer.layout(database.id), settings.database(database.name)
            wanted, formers = Hiding.of(own), {key: parse_hiding(text) for key, text in layout.hiding.items()}
            # In format 0001, a library's own rules took the place of its layout's.
            has_new_rules = bool(own.suppress_when and set(wanted.suppress_when) - set(own.suppress_when))
            changes = {key: (one, one.also(wanted)) for key, one in formers.items()}
            plan = _Plan(changes, False, has_new_rules, mends=True)
            batches = _with_sources(writer, database.id, wanted, observer)
            observer.began(f"Applying the settings to {database.name}", count := writer.count(database.id))
            _apply_hiding(writer, workers, database.id, plan, batches, observer)
            observer.began(f"Reindexing {database.name}", count)
            mapping = mapping_0001.upgraded(layout.mapping, settings.search.mapping)
            _build_index(
                writer, workers, database.id, mapping, profiles_for(settings, database.name), observer
            )
            writer.commit()


def _with_sources(writer: Writer, database: int, wanted: Hiding, observer: Observer) -> Iterator[_Batch]:
    has_item_fields = wanted.item_layout or wanted.hidden_locations
    for records in writer.all_records(database):
        yield _Batch(records, writer.sources([one.number for one in records]) if has_item_fields else {})
        observer.advanced(len(records))


def _apply_hiding(
    writer: Writer,
    workers: ProcessPool,
    database: int,
    plan: _Plan,
    batches: Iterable[_Batch],
    observer: Observer,
) -> Counter[str]:
    for key, (_, wanted) in plan.hiding.items():
        writer.set_hiding(database, key, wanted.text)
    counts, untested = Counter[str](), 0
    for _, (changed, own_untested) in workers.map(partial(_reapplied, plan), batches):
        records = _without_taken_items(writer, database, changed)
        writer.keep_as_sources([one.old.number for one in changed if one.is_mended])
        writer.change_records(zip((one.old for one in changed), records, strict=True))
        counts.update(one.outcome for one in changed)
        untested += own_untested
    if untested:
        observer.warn(
            f"{counted(untested, 'holding is', 'holdings are')} from holdings records that an earlier "
            "release did not keep, so the new rules of suppress_when could not be applied: "
            "load those holdings records again"
        )
    return counts


class _Change(NamedTuple):
    old: StoredRecord
    new: StoredRecord
    outcome: str
    new_keys: set[str]  # of items that these settings are the first to read
    is_mended: bool


def _reapplied(plan: _Plan, batch: _Batch) -> tuple[list[_Change], int]:
    """The changes, and how many holdings a new rule could not be tested on. It runs in the workers."""
    changed, untested = [], 0
    for record in batch.records:
        former, wanted = plan.hiding[record.hiding]
        old = stored = splitting.RecordColumns(record.marc, record.withheld, record.inventory)
        if plan.mends and not stored.withheld:
            stored = format_0001.mended(stored)
        is_mended = stored != old
        if source := batch.sources.get(record.number):
            stored, former = format_0001.recovered(stored, record.id, source, wanted) or (stored, former)
        new = splitting.reapply(stored, record.format, former, wanted, plan.may_reveal)
        if new != old:
            was, now = Inventory.parse(old.inventory), Inventory.parse(new.inventory)
            is_hidden = bool(now.suppressed_by)
            outcome = ALTERED if is_hidden == bool(was.suppressed_by) else HIDDEN if is_hidden else SHOWN
            columns = record._replace(**new._asdict())
            changed.append(_Change(record, columns, outcome, now.keys - was.keys, is_mended))
        for one in Inventory.parse(record.inventory).holdings if plan.has_new_rules else ():
            untested += bool(one.record_type and not (one.holdings_record or one.shares_record))
    return changed, untested


def _without_taken_items(writer: Writer, database: int, changed: list[_Change]) -> list[StoredRecord]:
    """An item that another record had before stays there, with whatever tables have said of it."""
    taken = {row[0] for row in writer.records_with(database, set().union(*(one.new_keys for one in changed)))}
    records = []
    for _, new, _, new_keys, _ in changed:
        if lost := new_keys & taken:
            held = Inventory.parse(new.inventory)
            held.items = [item for item in held.items if lost.isdisjoint(item.keys)]
            new = new._replace(inventory=held.stored())
        records.append(new)
    return records


def _build_index(
    writer: Writer,
    workers: ProcessPool,
    database: int,
    mapping: str,
    profiles: list[Profile],
    observer: Observer,
) -> int:
    writer.clear_index(database, mapping)
    index, count = PendingIndex(writer, database, workers), 0
    batches = (Changes([], records) for records in writer.all_records(database))
    for changes, delta in workers.map(partial(index_changes, mapping, profiles=profiles), batches):
        index.add(delta)
        writer.change_keys(database, set(), inventory_keys(changes.new))
        count += len(changes.new)
        observer.advanced(len(changes.new))
    index.write()
    return count
