"""The MARC 21 fields that a record gains from its holdings.

They are also prepared when it is stored, so that a Present need only choose among them. The prepared bytes
are part of the stored format: a change to them needs a reindex. They are the record's links to hosts, a patch
that adds all the fields, and four lists with an entry for each field: its places, tag, data and items.
"""

from operator import is_

from zserver.inventory import holdings, item_templates, statements, volume_order
from zserver.inventory.host_links import HostLink, links_of
from zserver.inventory.model import Holding, HoldingGroup, Inventory, Place
from zserver.marc.formats import iso2709_editor
from zserver.marc.formats.iso2709 import END_OF_FIELD, END_OF_RECORD
from zserver.marc.record import Field, Format

WITHOUT_LINKS = (b"", END_OF_RECORD)  # the first byte of what is prepared for most records


def of(holding: Holding, institution: str = "") -> list[Field]:
    statement = statements.textual_fields(holding.statement) if holding.statement else ()
    return [holdings.location_field(holding, institution), *statement]


def prepared(marc_format: str, marc: bytes, inventory: Inventory, groups: list[HoldingGroup]) -> bytes | None:
    """`groups` are all of its holdings. None unless it is MARC 21 and its inventory adds nothing else."""
    has_more = (
        inventory.resources or inventory.representations or inventory.network_id or inventory.community_id
    )
    if has_more or marc_format != Format.MARC21:
        return None
    links = END_OF_FIELD.join([link.key.encode() for link in links_of(marc_format, marc)])
    if inventory.suppressed_by or not groups:
        return links
    ordered, entries = volume_order.in_order(groups), []
    # A hidden volume must not decide the order of the others, so then each depends on the places of all.
    all_places = "" if all(map(is_, ordered, groups)) else _places(groups)
    for group in ordered:
        place, own_items = (all_places or _places([group])).encode(), item_templates.prepared(group)
        for tag, data in of(group.holding):
            if (value := data.encode()) in marc:  # it may be among the record's own
                return None
            entries.append((place, tag.encode(), value, own_items if tag == "852" else b""))
    places, tags, values, items = zip(*entries, strict=True)
    lists = map(END_OF_FIELD.join, (places, tags, values, items))
    return END_OF_RECORD.join([links, iso2709_editor.patch_to_add(marc, tags, values), *lists])


def host_links(prepared_fields: bytes) -> list[HostLink]:
    keys = prepared_fields.partition(END_OF_RECORD)[0]
    return list(map(HostLink.from_key, keys.decode().split("\x1e"))) if keys else []


def _places(groups: list[HoldingGroup]) -> str:
    """All that decide whether they are shown. An item's place may be shown where its holding's is not."""
    places = {place for group in groups for place in (group.holding.place, *group.places)}
    return "\n".join(sorted(map(Place.text, places)))
