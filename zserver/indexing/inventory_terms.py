"""Index terms from a record's inventory. Each carries its place, so that hiding a place hides its terms."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from zserver.indexing import terms
from zserver.indexing.key_postings import key_terms
from zserver.indexing.keys import KeyType
from zserver.indexing.mapping import Mapping
from zserver.indexing.terms import Term
from zserver.inventory.model import Inventory


def of(mapping: Mapping, stored: str | None) -> set[Term]:
    if not stored:
        return set()
    inventory = Inventory.parse(stored)
    places = [place.text() for group in inventory.holding_groups(lambda _: True) for place in group.places]
    found = {((terms.MARK, 0, place), terms.HELD) for place in places}
    marks: dict[str, object] = {
        terms.SUPPRESSED: inventory.suppressed_by,
        terms.ELECTRONIC: inventory.resources,
        terms.HOLDINGS_RECORD: any(one.holdings_record for one in inventory.holdings),
    }
    found |= {((terms.MARK, 0, ""), mark) for mark, cause in marks.items() if cause}
    for place, kind, bit, value in _key_values(mapping, inventory):
        for letter, key in key_terms(kind, value):
            found |= {((letter, bit, place), key), ((terms.PRESENCE, bit, place), "")}
    return found


def visible_values(
    mapping: Mapping, shows: Callable[[str], bool], stored: str | None
) -> Iterator[tuple[KeyType, int, str]]:
    for place, kind, bit, value in _key_values(mapping, Inventory.parse(stored)):
        if not place or shows(place):
            yield kind, bit, value


def _key_values(mapping: Mapping, inventory: Inventory) -> Iterator[tuple[str, KeyType, int, str]]:
    shared_ids = (inventory.network_id, inventory.community_id)
    values = [("", "identifier-standard", shared) for shared in shared_ids]
    for group in inventory.holding_groups(lambda _: True):
        holding = group.holding
        values += [(item.place.text(), "barcode", item.barcode) for item in group.items]
        values += {(item.place.text(), "item-type", item.policy) for item in group.items if item.policy}
        for place in group.places:
            values.append((place.text(), "call-number", holding.call_number or holding.shelving))
            values.append((place.text(), "institution possessing-institution", holding.institution))
            values.append((place.text(), "institution possessing-institution library", holding.library))
    for where, names, value in values:
        if value:
            yield from ((where, kind, mask, value) for kind, mask in _indexes(mapping, names))


@lru_cache(maxsize=256)
def _indexes(mapping: Mapping, names: str) -> list[tuple[KeyType, int]]:
    """The key type of the first, and the mask of all that have it. A library's own mapping may lack some."""
    known = [name for name in names.split() if name in mapping.file.indexes]
    kinds = mapping.index(known[0]).kinds[:1] if known else ()
    return [
        (kind, mapping.mask(name for name in known if mapping.index(name).kinds[:1] == kinds))
        for kind in kinds
    ]
