"""The MARC 21 fields that a record gains from its holdings.

They are also prepared when it is stored, so that a Present need only choose among them. The prepared bytes
are part of the stored format: a change to them needs a reindex. They are the record's links to hosts, a patch
that adds all the fields, and four lists with an entry for each field: its places, tag, data and items.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from operator import is_

from zserver.inventory import holdings, item_templates, statements, volume_order
from zserver.inventory.host_links import HostLink, links_of
from zserver.inventory.model import Holding, HoldingGroup, Inventory, Place
from zserver.marc.formats import iso2709, iso2709_editor
from zserver.marc.formats.iso2709 import END_OF_FIELD, END_OF_RECORD
from zserver.marc.formats.iso2709_editor import Editor
from zserver.marc.record import Field, Format

WITHOUT_LINKS = (b"", END_OF_RECORD)  # the first byte of what is prepared for most records
_MOST_VERDICTS = 10_000


def of(holding: Holding, institution: str = "") -> list[Field]:
    statement = statements.textual_fields(holding.statement) if holding.statement else ()
    return [holdings.location_field(holding, institution), *statement]


def prepared(marc_format: str, marc: bytes, inventory: Inventory, groups: list[HoldingGroup]) -> bytes | None:
    """`groups` are all of its holdings. None unless it is MARC 21, and gains nothing but their fields."""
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


class Splicer:
    """Adds to a record the prepared fields of the places that a view shows."""

    def __init__(
        self,
        shows: Callable[[Place], bool],
        edits: Sequence[Callable[[Editor], None]],
        strips_accents: bool,
        templates: item_templates.Templates | None,
    ) -> None:
        """`edits` shape the record's own fields. `templates` are given if the view sends item fields."""
        self._shows = shows
        self._edits = edits
        self._strips_accents = strips_accents
        self._templates = templates
        self._only_adds = not (edits or templates)
        self._verdicts: dict[bytes, bool | None] = {}

    def spliced(self, marc: bytes, prepared_fields: bytes) -> bytes | None:
        """None if the record must be composed instead, as when a holding is partly hidden."""
        if len(parts := prepared_fields.split(END_OF_RECORD)) == 1:
            return self._edited(marc, [], [], [])
        _, patch, places, tags, values, items = parts
        is_all_shown = all(map(self._verdicts.get, places.split(END_OF_FIELD)))
        if is_all_shown and self._only_adds:
            return iso2709_editor.patched(marc, patch, values)
        if self._strips_accents and not (values.isascii() and (items.isascii() or not self._templates)):
            return None
        lists = [tags.split(END_OF_FIELD), values.split(END_OF_FIELD), items.split(END_OF_FIELD)]
        if not is_all_shown:
            if None in (verdicts := list(map(self._is_shown, places.split(END_OF_FIELD)))):
                return None
            lists = [list(compress(one, verdicts)) for one in lists]
        return self._edited(marc, *lists)

    def _is_shown(self, places: bytes) -> bool | None:
        """None if only some of them are."""
        if places in self._verdicts:
            return self._verdicts[places]
        each = {self._shows(Place.parse(one)) for one in places.decode().split("\n")}
        verdict = each.pop() if len(each) == 1 else None
        if len(self._verdicts) < _MOST_VERDICTS:
            self._verdicts[places] = verdict
        return verdict

    def _edited(
        self, marc: bytes, tags: list[bytes], values: list[bytes], items: list[bytes]
    ) -> bytes | None:
        if not iso2709.is_whole(marc):
            return None
        if not (tags or self._edits):
            return marc
        record = Editor(marc)
        for edit in self._edits:
            edit(record)
        if not tags:
            return record.joined()
        end = record.add(tags, values) + len(tags)
        if templates := self._templates:
            if (filled := templates.filled(items)) is None:
                return None
            if filled:
                at = end if templates.tag == b"852" else None  # as 852s, they follow the holdings' statements
                record.add([templates.tag] * len(filled), filled, at)
        return record.joined()
