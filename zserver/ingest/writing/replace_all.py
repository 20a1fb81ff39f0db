"""--replace-all: deletes what a full export did not bring."""

from collections.abc import Iterator

from zserver.errors import Failure
from zserver.ingest.guard import is_mass_deletion
from zserver.ingest.raw import DataKind
from zserver.ingest.report import LoadReport
from zserver.ingest.writing.drafts import LISTS, Draft
from zserver.ingest.writing.editor import Changes, Editor
from zserver.ingest.writing.seen import Seen
from zserver.store import Writer
from zserver.wording import agreeing, counted, singular


def check(editor: Editor, report: LoadReport, held: int, is_cut_short: bool) -> None:
    """Failure if the export does not look whole. `held` is how many records there were before."""
    brought = len(editor.loaded)
    if is_cut_short:
        raise _incomplete("it ends in the middle of a record")
    if (DataKind.RECORDS in report.counts or not report.counts) and (
        is_mass_deletion(held - brought, brought) or not brought
    ):
        raise _incomplete(f"it has {counted(brought, 'record')}, and the database {held:,}")


def _incomplete(why: str) -> Failure:
    return Failure(f"the export looks incomplete: {why}. Nothing was changed; give --force if it is right")


def sweep(
    writer: Writer, database: int, editor: Editor, report: LoadReport, force: bool
) -> Iterator[Changes]:
    """Only the kinds that the export has are swept, so records and items can be replaced apart."""
    kinds = set(report.counts) or {DataKind.RECORDS}
    for stored in writer.all_records(database):
        drafts = [Draft(one.id, one) for one in stored if one.number not in editor.spared]
        for draft in drafts:
            assert draft.old
            if DataKind.RECORDS in kinds and draft.old.number not in editor.loaded:
                draft.delete()
                report.counts[DataKind.RECORDS].deleted += 1
            elif draft.old.inventory:
                _sweep_inventory(draft, kinds, editor.seen, report)
        yield editor.write(drafts)
    if not force and editor.nameless and (deleted := report.counts[DataKind.RECORDS].deleted):
        raise Failure(
            f"{counted(deleted, 'record')} would be deleted, but "
            f"{counted(editor.nameless, 'that was set aside has', 'that were set aside have')} no id that "
            f"can be read, and may be among them. Nothing was changed; "
            f"mend {agreeing(editor.nameless, 'it', 'them')}, or give --force"
        )
    for kind, counts in report.counts.items():
        kept = counts.added + counts.replaced
        if not force and DataKind.RECORDS not in kinds and is_mass_deletion(counts.deleted, kept):
            lost = counted(counts.deleted, singular(kind.value.lower()))
            raise _incomplete(f"it would delete {lost}, which is more than it has")


def _sweep_inventory(draft: Draft, kinds: set[DataKind], seen: Seen, report: LoadReport) -> None:
    held = draft.inventory
    for kind in kinds & LISTS.keys():
        name, _, identity = LISTS[kind]
        parts = getattr(held, name)
        kept = [
            one
            for one in parts
            if (draft.id, kind, identity(one)) in seen or getattr(one, "origin", "") == "embedded"
        ]
        report.counts[kind].deleted += len(parts) - len(kept)
        setattr(held, name, kept)
    if DataKind.HOLDINGS in kinds:
        remaining = {(one.key, one.origin) for one in held.holdings}
        gone = {(one.holding, one.origin) for one in held.items if one.origin in ("holdings", "following")}
        gone -= remaining
        held.items = [item for item in held.items if (item.holding, item.origin) not in gone]
    if DataKind.ITEMS in kinds:
        own = (draft.id, DataKind.ITEMS)
        kept = [one for one in held.items if one.origin != "table" or (*own, *one.keys) in seen]
        report.counts[DataKind.ITEMS].deleted += len(held.items) - len(kept)
        held.items = kept
    has_come = (draft.id, "network_id") in seen or (draft.id, "community_id") in seen
    if DataKind.SHARED_IDS in kinds and not has_come:
        report.counts[DataKind.SHARED_IDS].deleted += bool(held.network_id or held.community_id)
        held.network_id = held.community_id = ""
