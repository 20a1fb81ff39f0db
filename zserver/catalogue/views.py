"""Views decide which records and holdings a client sees. Every search, scan, sort and fetch uses one."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from pyroaring import BitMap

from zserver.catalogue.client import OWNER, Client
from zserver.catalogue.hosts import Hosts
from zserver.config import DatabaseSettings, Settings, store_check
from zserver.config.settings import EXPLAIN_DATABASE
from zserver.diagnostics import Condition, Diagnostic
from zserver.errors import SettingsError
from zserver.indexing import terms
from zserver.indexing.mapping_file import configured_mapping, with_rules
from zserver.inventory import model, statuses, volume_order
from zserver.inventory.item_fields import own_tag
from zserver.inventory.item_templates import Templates
from zserver.inventory.model import Holding, HoldingGroup, Inventory, Item, Place, codes_in
from zserver.inventory.splicing import Splicer
from zserver.marc.formats import iso2709
from zserver.marc.record import BLANK_LEADER, Field, Format, Record, caseless
from zserver.records import Institution, VisibleRecord, enrichment
from zserver.records.shaping import Shaping
from zserver.scheduling.scheduler import maybe_yield
from zserver.search.searcher import SearchScope
from zserver.store import Database, Reader, StoredRecord

_MOST_NAMED, _MOST_PLACES = 1000, 10_000
_NO_FIELDS = iso2709.write(Record(BLANK_LEADER, []))


class View:
    """A database, one of its campuses, or the electronic resources that a network manages for a member.

    Each profile has views of its own.
    """

    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        database: Database,
        campus: str | None,
        member: Database | None,
        whole: "View | None",
        profile_names: Sequence[str],
    ) -> None:
        """`whole` is the view of the database that a campus is part of.

        `profile_names` has the database's, and then any member's. Whatever either withholds is withheld.
        """
        self.name = (member or database).name
        self.settings: DatabaseSettings = settings.database(self.name)
        self.campus = campus
        self.member = member
        self._own = settings.database(database.name)
        if profile := settings.profiles.get(profile_names[-1]):
            self.settings, self._own = profile.applied_to(self.settings), profile.applied_to(self._own)
        profiles = [settings.profiles[name] for name in dict.fromkeys(profile_names) if name]
        self.shapings = [Shaping(one) for one in profiles if one.shapes_fields]
        self.strips_accents = any(one.strip_accents for one in profiles)
        self.withhold_when = {rule for one in profiles for rule in one.withhold_when}
        # Each request reads these, and a setting is slower to read than an attribute.
        self.charset, self.shows_found_items = self.settings.charset, self.settings.barcode_shows_one_item
        self.authorities = self.settings.authorities if self.settings.spelling_variants else ""
        self.shows_network = bool(self.settings.network) or "members" in self.settings.enrich
        self._shown: dict[Place, bool] = {}
        self.splicer = self._splicer()
        self._libraries = set(map(caseless, self._own.campuses[campus])) if campus else None
        self.scope = scope = SearchScope(
            reader,
            database,
            self._own,
            lambda text: self.shows(Place.parse(text)),
            self._includes,
            self.withhold_when,
        )
        numbers = scope.numbers - scope.marked(reader, terms.SUPPRESSED)
        for rule in self.withhold_when:
            numbers -= scope.marked(reader, terms.rule_mark(rule))
        self.hosts: Hosts = whole.hosts if whole else Hosts(scope, self._own, self.visible)
        self._parts = self._held_parts(reader) if campus else BitMap()
        if campus:
            numbers &= scope.marked(reader, terms.HELD) | self._parts
        if member:  # where the member has a record of its own, the resources show on that
            numbers &= scope.marked(reader, terms.ELECTRONIC)
            numbers -= reader.named_by_keys(database.id, member.id, model.NETWORK_ID)
        scope.narrow(numbers)

    def _splicer(self) -> Splicer | None:
        """None unless holdings fields are sent just as they were prepared, and any item fields after them."""
        settings, layout = self.settings, self.settings.item_fields
        is_altered = any(one.alters_holdings(settings) for one in self.shapings)
        if "holdings" not in settings.enrich or self.member or is_altered:
            return None
        if layout and (tag := own_tag(layout)) != "852" and tag <= "868":
            return None  # item fields would go before the holdings' 852s and statements, or among them
        templates = Templates(tag, self._item_field) if layout else None
        return Splicer(self.shows, next(iter(self.shapings), None), templates)  # only a member has two

    def _item_field(self, item: Item) -> Field | None:
        if not self.shows(item.place):
            return None
        owner = Institution("", self.settings, [HoldingGroup(Holding(), [item])])
        visible = VisibleRecord("", Format.MARC21, _NO_FIELDS, self.name, self.settings, [owner])
        for shaping in self.shapings:
            shaping.apply(visible)
        return next(iter(enrichment.item_fields(visible)), None)

    def shows(self, place: Place) -> bool:
        if (verdict := self._shown.get(place)) is None:
            verdict = self._shows(place)
            if len(self._shown) < _MOST_PLACES:
                self._shown[place] = verdict
        return verdict

    def _shows(self, place: Place) -> bool:
        is_elsewhere = self._libraries is not None and self._libraries.isdisjoint(codes_in(place.library))
        is_hidden = place.is_among(self._own.hidden_locations) or statuses.is_hidden(place, self._own)
        return not (self.member or is_elsewhere or is_hidden)

    def _includes(self, number: int, held: Inventory) -> bool:
        """Whether a record is in this view. Used where its marks in the index are out of date."""
        is_held = not self.campus or number in self._parts or bool(held.holding_groups(self.shows))
        return is_held and not held.suppressed_by

    def _held_parts(self, reader: Reader) -> BitMap:
        """The records that show a host's holdings in this view."""

        @lru_cache(maxsize=100)  # a serial may have thousands of items, and a link to each
        def item_ids(inventory: str | None) -> set[str]:
            """Those in this view. Any holding at all gives the empty id, which a link to no item has."""
            maybe_yield()
            groups = self.holding_groups(Inventory.parse(inventory))
            return {"", *(item.item_id for group in groups for item in group.items)} if groups else set()

        held = BitMap()
        for hosts, parts in self.hosts.parts(reader):
            if any(host.item_id in item_ids(host.inventory) for host in hosts):
                held |= parts
        return held

    def holding_groups(self, held: Inventory) -> list[HoldingGroup]:
        return [] if held.suppressed_by else volume_order.in_order(held.holding_groups(self.shows))

    def visible(self, reader: Reader, records: Sequence[StoredRecord]) -> Sequence[StoredRecord]:
        """The records in this view, less anything that the settings have hidden since they were stored."""
        scope = self.scope
        own = [one for one in records if one.number in scope.numbers]
        return scope.stale.updated(reader, own) if scope.stale.numbers else own


class Views:
    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self.settings = settings
        self._warn = warn
        self._mapping = configured_mapping(settings.search.mapping)
        self._views: dict[tuple[object, ...], View] = {}
        self._revisions: object = None
        self._by_name: dict[str, Database] = {}
        self._named: dict[tuple[object, ...], dict[View, str]] = {}  # a cache of `named`
        self._stored_names: dict[str, str] = {}  # a cache of `stored_names`
        self._warned: set[str] = set()

    def is_open(self, client: Client, database: str) -> bool:
        return client.is_owner or self.settings.may_search(client.partner, database)

    def profile_name(self, client: Client, database: str) -> str:
        return "" if client.is_owner else self.settings.profile_name(client.partner, database)

    def stored_names(self, names: Sequence[str]) -> str:
        """The databases that a client's names stand for, joined by +. Unknown names are left out."""
        if len(names) != 1:
            return "+".join(sorted(set(map(self._stored_name, names)) - {""}))
        if not (stored := self._stored_names.get(name := names[0])):
            stored = EXPLAIN_DATABASE if name.upper() == EXPLAIN_DATABASE.upper() else self._stored_name(name)
            if stored and "/" not in name and len(self._stored_names) < _MOST_NAMED:
                self._stored_names[name] = stored
        return stored

    def _stored_name(self, name: str) -> str:
        database = self._by_name.get(self.settings.database_name(name.partition("/")[0]).casefold())
        return database.name if database else ""

    def open_to(self, client: Client, reader: Reader) -> list[Database]:
        """The databases that the client may search, except any whose name is now another's alias."""
        reachable = (one for one in reader.databases() if self.stored(one.name, reader) == one)
        return [one for one in reachable if self.is_open(client, one.name)]

    def named(self, names: Sequence[str], client: Client, reader: Reader) -> dict[View, str]:
        """Each view that the names stand for, with the name that the client used for it."""
        if len(self._named) > _MOST_NAMED:
            self._named = {}
        named, key = self._named, (client.partner, client.is_owner, *names)  # looking up may yield
        if not (views := named.get(key)):
            views = self._look_up(names, client, reader)
            if len(names) <= len(views):
                named[key] = views
        return views

    def refresh(self, reader: Reader) -> None:
        """Clear the caches if the store's databases have changed. They are compared once a request."""
        if (revisions := reader.revisions()) is self._revisions:
            return
        is_changed, self._revisions = revisions != self._revisions, revisions
        if is_changed:
            databases = reader.databases()
            self._named, self._stored_names = {}, {}
            self._by_name = {one.name.casefold(): one for one in databases}
            self._warn_once(store_check.clashes(self.settings, [one.name for one in databases]))

    def _look_up(self, names: Sequence[str], client: Client, reader: Reader) -> dict[View, str]:
        if not names:
            raise Diagnostic(Condition.NO_SUCH_DATABASE, "no database was named")
        own: dict[View, str] = {}
        managed: dict[View, str] = {}
        for name in dict.fromkeys(names):
            base, slash, campus = name.partition("/")
            if not (database := self.stored(base, reader)):
                raise Diagnostic(Condition.NO_SUCH_DATABASE, name)
            if not self.is_open(client, base):
                raise Diagnostic(Condition.ACCESS_DENIED, name)
            campuses = self.settings.database(base).campuses
            known = next((one for one in campuses if caseless(one) == caseless(campus)), None)
            if slash and not known:
                raise Diagnostic(Condition.NO_SUCH_DATABASE, name)
            view = self.view(reader, client, database, known)
            own.setdefault(view, name)
            if not known and (network := self.network_of(view, client, reader)):
                managed.setdefault(self.view(reader, client, network, member=database), name)
        return own | managed

    def stored(self, name: str, reader: Reader) -> Database | None:
        self.refresh(reader)
        return self._by_name.get(self.settings.database_name(name).casefold())

    def network_of(self, view: View, client: Client, reader: Reader) -> Database | None:
        """The network whose electronic resources the view shows."""
        network = view.settings.network
        is_included = "network-electronic" in view.settings.enrich and self.is_open(client, network)
        return self.stored(network, reader) if is_included else None

    def authorities_of(self, view: View, client: Client, reader: Reader) -> View | None:
        """The database whose see references the client's searches of the view follow."""
        if not (view.authorities and self.is_open(client, view.authorities)):
            return None
        database = self.stored(view.authorities, reader)
        return self.view(reader, client, database) if database else None

    def members_of(self, view: View, client: Client, reader: Reader) -> list[View]:
        """The network members whose holdings the view shows."""
        if "members" not in view.settings.enrich or view.campus or view.member:
            return []
        return [
            self.view(reader, client, database)
            for database in self.open_to(client, reader)
            if self.stored(self.settings.database(database.name).network, reader) == view.scope.database
        ]

    def view(
        self,
        reader: Reader,
        client: Client,
        database: Database,
        campus: str | None = None,
        member: Database | None = None,
    ) -> View:
        profiles = [self.profile_name(client, one.name) for one in (database, member) if one]
        key = (database.id, campus, member.id if member else None, *profiles)
        view = self._views.get(key)
        if not view or (view.scope.database, view.member) != (database, member):
            whole = self.view(reader, client, database) if campus else None
            view = self._views[key] = View(reader, self.settings, database, campus, member, whole, profiles)
            # A profile's hidden locations are never applied to the store, so its views look out of date.
            self._warn_once(
                self._reindex_warnings(self.view(reader, OWNER, database) if any(profiles) else view)
            )
        return view

    def check(self, reader: Reader) -> None:
        """Warn of all settings that do not fit the store. SettingsError if they cannot be served."""
        stored = [one.name for one in reader.databases()]
        if clashes := "; ".join(store_check.clashes(self.settings, stored)):
            raise SettingsError(clashes)
        self._warn_once(store_check.warnings(self.settings, stored))
        for database in reader.databases():
            self.view(reader, OWNER, database)

    def _warn_once(self, warnings: Iterator[str]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(warning)

    def _reindex_warnings(self, view: View) -> Iterator[str]:
        name, stale = view.scope.database.name, view.scope.stale
        cure = f"run `zserver reindex --database {name}` with these settings; the server can stay up"
        if with_rules(view.scope.layout.mapping, ()) != self._mapping:
            yield (
                f"Database {name} was indexed by another mapping than the settings give, and is searched by "
                f"that one. To apply this one, {cure}"
            )
        if not set(self.settings.withholding_rules) <= set(view.scope.mapping.file.withhold_when):
            yield (
                f"Database {name} was indexed without a rule that a profile's withhold_when now has. Its "
                f"records are withheld, but those partners' searches are slower until you {cure}"
            )
        if stale.numbers:
            yield (
                f"Database {name} was loaded under settings that hide less than these. What these hide is "
                f"withheld, but searches are slower and may miss records until you {cure}"
            )
        if stale.hides_more_than_asked:
            yield (
                f"Database {name} was loaded under settings that hide more, and that stays hidden. "
                f"If these are the right settings, {cure}"
            )
