"""Applying items, holdings and the other rows to the records of one batch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

from zserver.ingest.drafts import Draft
from zserver.ingest.edits import Row
from zserver.ingest.raw import Kind
from zserver.ingest.report import Counts, Tally
from zserver.marc import statuses
from zserver.marc.inventory import BARCODE, HOLDINGS_ID, Holding, Item, Representation, Resource

# The lists of an inventory that rows fill: the list's name, its parts' type, and what a part is known by.
LISTS: dict[Kind, tuple[str, type[Any], Callable[[Any], object]]] = {
    Kind.HOLDINGS: ("holdings", Holding, lambda holding: (holding.key, holding.origin)),
    Kind.ELECTRONIC: ("resources", Resource, lambda resource: resource.collection),
    Kind.REPRESENTATIONS: ("representations", Representation, lambda representation: representation.url),
}


class Seen:
    """What this load has brought so far. Hashes, since a load may bring millions."""

    def __init__(self) -> None:
        self._hashes: set[int] = set()

    def __contains__(self, mark: tuple[object, ...]) -> bool:
        return hash(mark) in self._hashes

    def is_first(self, *mark: object) -> bool:
        known = len(self._hashes)
        self._hashes.add(hash(mark))
        return len(self._hashes) > known


class InventoryEdits:
    def __init__(
        self, holders: dict[str, Draft], seen: Seen, tally: Tally, on_item: Callable[[Draft, Item], None]
    ) -> None:
        """`holders` has the record that holds each barcode or holdings record that the batch names."""
        self._holders = holders
        self._seen = seen
        self._tally = tally
        self._on_item = on_item

    def put_items(self, draft: Draft, items: Sequence[Item], replaces: Callable[[Item], bool]) -> None:
        """Those that `replaces` picks go, unless they come again."""
        keys = {key for item in items for key in item.keys}
        draft.drop_items(lambda item: replaces(item) and keys.isdisjoint(item.keys))
        for item in items:
            holder, old = self._known(item.keys)
            if old and (old.withheld or (old.suppressed and old.origin == "table")):
                item = replace(item, suppressed=True, withheld=True)
            if old and holder and holder is not draft and holder.file and holder.file == draft.file:
                self._tally.remark(
                    "an item of an earlier record in the file, which has now lost it", draft.id
                )
            self._put_item(draft, item)

    def _known(self, keys: Sequence[str]) -> tuple[Draft | None, Item | None]:
        holder = next((self._holders[key] for key in keys if key in self._holders), None)
        return holder, holder.item_with(keys) if holder else None

    def hide(self, keys: Sequence[str]) -> None:
        if item := self._known(keys)[1]:
            item.suppressed, item.withheld = True, item.origin != "table"

    def _put_item(self, draft: Draft, item: Item) -> None:
        for key in item.keys:
            if (holder := self._holders.get(key, draft)) is not draft:
                holder.drop_items(lambda other: key in other.keys)  # noqa: B023
            self._holders[key] = draft
        draft.put_item(item)
        self._on_item(draft, item)

    def item_row(self, draft: Draft | None, row: Row, counts: Counts) -> None:
        """Columns that the table lacks keep their values."""
        keys = Item(**row.values).keys
        holder, old = self._known(keys)
        if row.is_deletion or not draft:
            counts.deleted += holder.drop_items(lambda item: item is old) if holder else 0
            return
        if not keys and self._seen.is_first(draft.id, "items without keys"):
            draft.drop_items(lambda item: not item.keys)
        item = _updated(old or Item(), row.values)
        if not old and item.barcode.isdigit() and draft.item_with(_with_zeros(item.barcode)):
            self._tally.remark(
                "a new barcode that is an old one without its leading zeros: has a spreadsheet dropped them?",
                draft.id,
            )
        counts.note(old is not None, item == old and holder is draft)
        self._put_item(draft, item)

    def holdings_record(
        self, draft: Draft, key: str, held: Sequence[Holding], items: Sequence[Item], counts: Counts
    ) -> None:
        """With nothing held, it is deleted. Those with no key replace their like from earlier loads."""
        origin: Any = "holdings" if key else "following"

        def is_own(holding: Holding) -> bool:
            return (holding.key, holding.origin) == (key, origin)

        def came_with_it(item: Item) -> bool:
            return (item.holding, item.origin) == (key, origin)

        holder = self._holders.get(HOLDINGS_ID + key, draft) if key else draft
        before = list(filter(is_own, holder.inventory.holdings))
        if holder is not draft:
            holder.inventory.holdings = [one for one in holder.inventory.holdings if not is_own(one)]
            holder.drop_items(came_with_it)
        self._holders[HOLDINGS_ID + key] = draft
        fresh = self._seen.is_first(draft.id, Kind.HOLDINGS, (key, origin)) or bool(key)
        new = [replace(holding, key=key, origin=origin) for holding in held]
        draft.inventory.holdings = _replaced(draft.inventory.holdings, lambda one: fresh and is_own(one), new)
        own_items = [replace(item, holding=key, origin=origin) for item in items]
        self.put_items(draft, own_items, lambda item: fresh and came_with_it(item))
        if new:
            counts.note(bool(before) and fresh, before == new)
        else:
            counts.deleted += bool(before)

    def listed_row(self, draft: Draft, row: Row, counts: Counts) -> None:
        """The rows of one load replace those of earlier loads that are known by the same."""
        name, part_type, identity = LISTS[row.kind]
        if row.is_alone:
            identity = attrgetter("collection", "coverage")
        part, parts = part_type(**row.values), getattr(draft.inventory, name)
        if row.kind == Kind.HOLDINGS and not part.key and part.origin == "holdings":
            part.origin = "following"
        fresh = self._seen.is_first(draft.id, row.kind, identity(part)) or row.is_deletion
        old = [one for one in parts if identity(one) == identity(part)]
        new = [] if row.is_deletion or (part in old and not fresh) else [part]
        setattr(
            draft.inventory,
            name,
            _replaced(parts, lambda one: fresh and identity(one) == identity(part), new),
        )
        if row.is_deletion:
            counts.deleted += len(old)
        else:
            counts.note(bool(old) and (fresh or not new), part in old)

    def shared_ids_row(self, draft: Draft, row: Row, counts: Counts) -> None:
        held = draft.inventory
        before = (held.network_id, held.community_id)
        for name, value in row.values.items():
            setattr(held, name, "" if row.is_deletion else value)
            self._seen.is_first(draft.id, name)
        counts.note(any(before), before == (held.network_id, held.community_id))


def _updated(old: Item, values: dict[str, Any]) -> Item:
    """A status and a due date go together, so a table that has one must not leave the other stale."""
    item = replace(old, **values)
    if "due_date" not in values and item.status != old.status:
        item.due_date = ""
    elif "status" not in values and item.due_date != old.due_date:
        item.status *= not item.due_date and statuses.known_status(old, {}) != statuses.ON_LOAN
    if "suppressed" in values and "withheld" not in values:
        item.withheld = item.suppressed and item.origin != "table"
    return item


def _with_zeros(barcode: str) -> list[str]:
    return [BARCODE + "0" * count + barcode for count in range(1, 10)]


def _replaced(parts: list[Any], is_old: Callable[[Any], bool], new: Sequence[Any]) -> list[Any]:
    """The new stand where the first of the old stood, so that loading the same again changes nothing."""
    at = next((at for at, part in enumerate(parts) if is_old(part)), len(parts))
    return [*parts[:at], *new, *(part for part in parts[at:] if not is_old(part))]
