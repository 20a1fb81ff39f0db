"""One record while a batch of edits is applied to it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from zserver.marc import iso2709
from zserver.marc.inventory import Inventory, Item
from zserver.store import StoredRecord


class Draft:
    def __init__(self, record_id: str, old: StoredRecord | None) -> None:
        self.id = record_id
        self.old = old
        self.format = old.format if old else ""
        self.marc = old.marc if old else None  # None if there is no such record
        self.source: bytes | None = None
        self.file: str | None = None  # that brought the record, in this load
        self.is_loaded = False  # in this batch
        self._places: dict[str, int] | None = None  # by key, where each item stands

    @cached_property
    def inventory(self) -> Inventory:
        return Inventory.parse(self.old.inventory if self.old else None)

    def stored_inventory(self) -> str | None:
        """Most records have none, and it is not parsed until it is wanted."""
        if "inventory" in vars(self):
            return self.inventory.stored()
        return self.old.inventory if self.old else None

    def delete(self) -> None:
        self.marc, self.file, self._places = None, None, None
        self.inventory = Inventory()

    def item_with(self, keys: Iterable[str]) -> Item | None:
        place = self._place_of(keys)
        return None if place is None else self.inventory.items[place]

    def put_item(self, item: Item) -> None:
        """It takes the place of those with its barcode or its id."""
        items, keys = self.inventory.items, item.keys
        if (place := self._place_of(keys)) is None:
            place = len(items)
            items.append(item)
        former, items[place] = items[place], item
        if former.keys != keys:
            self.drop_items(lambda other: other is not item and not set(keys).isdisjoint(other.keys))
        elif self._places is not None:
            self._places.update(dict.fromkeys(keys, place))

    def drop_items(self, is_gone: Callable[[Item], bool]) -> int:
        items = self.inventory.items
        self.inventory.items = [item for item in items if not is_gone(item)]
        self._places = None
        return len(items) - len(self.inventory.items)

    def _place_of(self, keys: Iterable[str]) -> int | None:
        if self._places is None:
            self._places = {key: at for at, item in enumerate(self.inventory.items) for key in item.keys}
        return next((self._places[key] for key in keys if key in self._places), None)

    def joined_with(self, marc: bytes, items: Sequence[Item], has_holdings: bool) -> bytes | None:
        """The two as one, if this is a further part of a record that was too long to export whole."""
        assert self.marc
        first, further = iso2709.read(self.marc), iso2709.read(marc)
        held = set(first.fields)
        more = [field for field in further.fields if field not in held and field[0] != "005"]
        # A later version, unlike a further part, repeats its items or changes what all can read.
        public = [tag for tag, _ in more if tag < "852" or "880" <= tag < "900"]
        public += [tag for tag, _ in more if tag == "856" and len(self.marc) < iso2709.MAX_RECORD_SIZE // 3]
        repeated = (self.item_with(item.keys) for item in items)
        if (
            public
            or not (more or items or has_holdings)
            or any(one and one.origin == "embedded" for one in repeated)
        ):
            return None
        first.fields += more
        return iso2709.write(first)
