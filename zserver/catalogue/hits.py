"""Fetches records with their holdings and resources, in a few statements however many there are."""

from collections.abc import Sequence

from zserver import records
from zserver.catalogue.client import Client
from zserver.catalogue.found_items import FoundItems
from zserver.catalogue.hosts import Host
from zserver.catalogue.views import View, Views
from zserver.diagnostics import Condition, Diagnostic
from zserver.inventory import holding_fields
from zserver.inventory.host_links import HostLink, links_of
from zserver.inventory.model import NETWORK_ID, HoldingGroup, Inventory, with_items
from zserver.marc.formats import iso2709
from zserver.records import Institution, RecordRequest, Syntax, VisibleRecord
from zserver.scheduling.scheduler import maybe_yield, yielding
from zserver.store import Reader, StoredRecord

_USMARC = Syntax.USMARC


class Hit:
    members: Sequence[tuple[View, str]] = ()  # network members, each with its inventory
    managed: tuple[View, str] | None = None  # the network, with the inventory of its record
    hosts: Sequence[Host] = ()
    only: FoundItems | None = None  # the items to show, if not all

    def __init__(self, database: str, view: View, stored: StoredRecord | None) -> None:
        self.database = database  # as the client spelt it
        self.view = view
        self.stored = stored  # None once it is deleted or hidden

    @property
    def can_be_shown(self) -> bool:
        return self.stored is not None and iso2709.is_whole(self.stored.marc)

    def render(self, wanted: RecordRequest) -> records.Rendered:
        if not (marc := self._spliced(wanted)):
            return records.render(self.visible(), wanted)
        if self.view.charset in wanted.as_stored_in and len(marc) <= iso2709.MAX_FIELD_SIZE:
            return _USMARC, marc
        try:
            return records.render(self._bare(marc), wanted)
        except Diagnostic:  # it may have grown too long, and would fit with some of its holdings left out
            return records.render(self.visible(), wanted)

    def visible_for(self, wanted: RecordRequest) -> VisibleRecord:
        """As `visible`. If only MARC 21 fields are wanted, the holdings' may be in the record already."""
        return self._bare(marc) if (marc := self._spliced(wanted)) else self.visible()

    def _spliced(self, wanted: RecordRequest) -> bytes | None:
        """The record with the holdings fields that were prepared for it, if they are all that it needs."""
        stored, splicer = self.stored, self.view.splicer
        if not (stored and splicer and wanted.is_from_marc21_fields):
            return None
        if stored.holding_fields is None or self.members or self.managed or self.hosts or self.only:
            return None
        return splicer.spliced(stored.marc, stored.holding_fields, stored.shaped_copies)

    def host_links(self) -> list[HostLink]:
        if not (self.stored and self.can_be_shown):
            return []
        if (prepared := self.stored.holding_fields) is None:
            return links_of(self.stored.format, self.stored.marc)
        return holding_fields.host_links(prepared)

    def _bare(self, marc: bytes) -> VisibleRecord:
        assert self.stored
        return VisibleRecord(self.stored.id, self.stored.format, marc, self.view.name, self.view.settings)

    def visible(self) -> VisibleRecord:
        view, stored = self.view, self.stored
        if not stored:
            raise Diagnostic(Condition.RECORD_DELETED, "the record has left the catalogue since the search")
        if not iso2709.is_whole(stored.marc):
            raise Diagnostic(Condition.ERROR_IN_PRESENTING, f"the record {stored.id} is damaged in the store")
        visible = self._bare(stored.marc)
        if stored.inventory and view.member:
            visible.managed, visible.network_id = Inventory.parse(stored.inventory).resources, stored.id
        elif stored.inventory:
            held = Inventory.parse(stored.inventory)
            visible.institutions = [Institution("", view.settings, view.holding_groups(held))]
            visible.resources, visible.representations = held.resources, held.representations
            visible.network_id, visible.community_id = held.network_id, held.community_id
        if self.hosts:
            own = [group for _, group in visible.holding_groups()]
            if groups := self._with_hosts(own):
                visible.institutions = [Institution("", view.settings, groups)]
        if self.managed:
            network, inventory = self.managed
            visible.managed = Inventory.parse(inventory).resources
            for shaping in network.shapings:
                visible.managed = shaping.resources(visible.managed)
        for member, inventory in self.members:
            holding_groups = member.holding_groups(Inventory.parse(inventory))
            institution = Institution(member.name, member.settings, holding_groups)
            for shaping in member.shapings:
                institution = shaping.institution(institution)
            visible.institutions = [*visible.institutions, institution]
        if self.only:
            visible.institutions = [
                one._replace(holding_groups=with_items(one.holding_groups, self.only.has))
                for one in visible.institutions
            ]
        for shaping in view.shapings:
            shaping.apply(visible)
        return visible

    def _with_hosts(self, own: list[HoldingGroup]) -> list[HoldingGroup]:
        """A copy that several of the records have is shown once."""
        groups = list(own)
        shown = {key for group in own for item in yielding(group.items) for key in item.keys}
        for host in self.hosts:
            for group in yielding(self._groups_of(host)):
                items = [item for item in yielding(group.items) if shown.isdisjoint(item.keys)]
                if items or not group.items:
                    groups.append(group._replace(items=items))
                    shown.update(key for item in items for key in item.keys)
        return groups

    def _groups_of(self, host: Host) -> list[HoldingGroup]:
        maybe_yield()
        groups = self.view.holding_groups(Inventory.parse(host.inventory))
        return with_items(groups, lambda item: item.item_id == host.item_id) if host.item_id else groups


def fetch(
    reader: Reader, views: Views, client: Client, named: dict[View, str], numbers: Sequence[int]
) -> list[Hit]:
    found: dict[int, Hit] = {}
    rest = reader.records_to_send(numbers)
    for view, name in named.items():
        if found:
            rest = [stored for stored in rest if stored.number not in found]
        own, parts = view.visible(reader, rest), {}
        for stored in own:
            found[stored.number] = hit = Hit(name, view, stored)
            prepared = stored.holding_fields
            if prepared is None or prepared[:1] not in holding_fields.WITHOUT_LINKS:
                parts[stored.number] = hit
        if parts and not view.member:
            _add_hosts(reader, view, parts)
        if own and view.shows_network:
            hits = [(stored, found[stored.number]) for stored in own]
            _add_members(reader, views.members_of(view, client, reader), hits)
            if not view.member and (network := views.network_of(view, client, reader)):
                _add_managed(reader, views.view(reader, client, network), hits)
    if len(found) < len(numbers):
        view, name = next(iter(named.items()))
        found = {number: Hit(name, view, None) for number in numbers} | found
    return list(map(found.__getitem__, numbers))


def _add_hosts(reader: Reader, view: View, hits: dict[int, Hit]) -> None:
    parts = {number: links for number, hit in yielding(hits.items(), 100) if (links := hit.host_links())}
    if not parts:
        return
    hosts = view.hosts.of(reader, {link for links in parts.values() for link in links})
    for number, links in yielding(parts.items(), 20):
        reached = dict.fromkeys(host for link in links for host in hosts[link])
        hits[number].hosts = [host for host in reached if host.inventory and host.number != number]


def _add_members(reader: Reader, views: Sequence[View], hits: Sequence[tuple[StoredRecord, Hit]]) -> None:
    if not (members := {one.scope.database.id: one for one in views}):
        return
    linked = {NETWORK_ID + stored.id: hit for stored, hit in hits}
    for key, database, number, held in reader.inventories_with(members, linked):
        member = members[database]
        is_shown = number in member.scope.numbers
        if inventory := is_shown and member.scope.stale.updated_inventory(reader, number, held):
            linked[key].members = [*linked[key].members, (member, inventory)]


def _add_managed(reader: Reader, network: View, hits: Sequence[tuple[StoredRecord, Hit]]) -> None:
    links = [(Inventory.parse(stored.inventory).network_id, hit) for stored, hit in hits]
    network_records = reader.records_by_id(network.scope.database.id, {network_id for network_id, _ in links})
    inventories = {one.id: one.inventory for one in network.visible(reader, network_records)}
    for network_id, hit in links:
        if inventory := inventories.get(network_id):
            hit.managed = network, inventory
