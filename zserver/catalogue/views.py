"""Who may see what. Every search, scan, sort and fetch goes through a view that is made here."""

import logging
from collections.abc import Sequence

from zserver.catalogue.client import Client
from zserver.config import DatabaseSettings, Settings
from zserver.diagnostics import Condition, Diagnostic
from zserver.marc import holdings, inventory, iso2709, rules
from zserver.marc.inventory import Inventory, Place, Shelf, codes_in
from zserver.marc.record import caseless
from zserver.search import terms
from zserver.search.mapping_file import configured_mapping
from zserver.search.source import Shape
from zserver.store import Database, Reader, StoredRecord

log = logging.getLogger(__name__)

_MOST_NAMED = 1000


class View:
    """A database, one of its campuses, or the electronic resources that a network manages for a member."""

    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        database: Database,
        campus: str | None,
        member: Database | None,
    ) -> None:
        self.name = (member or database).name
        self.settings: DatabaseSettings = settings.database(self.name)
        self.campus = campus
        self.member = member
        self._own = settings.database(database.name)
        self._suppressing = self._own.suppression_rules
        self._libraries = set(map(caseless, self._own.campuses[campus])) if campus else None
        self.shape = shape = Shape(
            database, reader.layout(database.id), lambda text: self.shows(Place.parse(text))
        )
        numbers = shape.numbers - shape.marked(reader, terms.SUPPRESSED)
        if campus:
            numbers &= shape.marked(reader, terms.HELD)
        if member:  # where the member has a record of its own, the resources show on that
            numbers &= shape.marked(reader, terms.ELECTRONIC)
            numbers -= reader.named_by_keys(database.id, member.id, inventory.NETWORK_ID)
        shape.narrow(numbers)
        shape.overlong = shape.marked(reader, terms.OVERLONG)

    def shows(self, place: Place) -> bool:
        is_elsewhere = self._libraries is not None and self._libraries.isdisjoint(codes_in(place.library))
        return not (self.member or is_elsewhere or place.is_among(self._own.hidden_locations))

    def shelves(self, held: Inventory) -> list[Shelf]:
        return [] if held.suppressed_by else held.shelves(self.shows)

    def has(self, stored: StoredRecord) -> bool:
        # Loading applies the rules. This is for a rule that is newer than the last load.
        return stored.number in self.shape.numbers and not (
            self._suppressing and rules.any_holds(iso2709.read(stored.marc), self._suppressing)
        )

    def sifted(self, stored: StoredRecord) -> StoredRecord:
        """Loading takes a hidden place out of a record's own fields. This is for one hidden since."""
        if not self._own.hidden_locations:
            return stored
        record = iso2709.read(stored.marc)
        if not holdings.names_any(record, self._own.hidden_locations):
            return stored
        held, (own, items) = Inventory.parse(stored.inventory), holdings.take_embedded(record)
        held.holdings += own
        held.items += items
        return stored._replace(marc=iso2709.write(record), inventory=held.stored())


class Views:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._mapping = configured_mapping(settings.search.mapping)
        self._views: dict[tuple[int, str | None, int | None], View] = {}
        self._databases: list[Database] = []
        self._named: dict[tuple[object, ...], dict[View, str]] = {}  # while the databases are those
        self._warned: set[tuple[int, str]] = set()

    def is_open(self, client: Client, database: str) -> bool:
        return client.is_owner or self.settings.may_search(client.partner, database)

    def named(self, names: Sequence[str], client: Client, reader: Reader) -> dict[View, str]:
        """Each view that the names stand for, with the name that it was asked by."""
        if (databases := reader.databases()) != self._databases or len(self._named) > _MOST_NAMED:
            self._databases, self._named = databases, {}
        named, key = self._named, (client.partner, client.is_owner, *names)  # looking up may give way
        if not (views := named.get(key)):
            views = self._look_up(names, client, reader)
            if len(names) <= len(views):
                named[key] = views
        return views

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
            view = self.view(reader, database, known)
            own.setdefault(view, name)
            if not known and (network := self.network_of(view, reader)):
                managed.setdefault(self.view(reader, network, member=database), name)
        return own | managed

    def stored(self, name: str, reader: Reader) -> Database | None:
        key = self.settings.database_name(name).casefold()
        return next((database for database in reader.databases() if database.name.casefold() == key), None)

    def network_of(self, view: View, reader: Reader) -> Database | None:
        """The network whose electronic resources the view shows."""
        return (
            self.stored(view.settings.network, reader)
            if "network-electronic" in view.settings.enrich
            else None
        )

    def members_of(self, view: View, client: Client, reader: Reader) -> list[View]:
        """Those whose holdings the view shows."""
        if "members" not in view.settings.enrich or view.campus or view.member:
            return []
        return [
            self.view(reader, database)
            for database in reader.databases()
            if self.stored(self.settings.database(database.name).network, reader) == view.shape.database
            and self.is_open(client, database.name)
        ]

    def view(
        self, reader: Reader, database: Database, campus: str | None = None, member: Database | None = None
    ) -> View:
        key = (database.id, campus, member.id if member else None)
        view = self._views.get(key)
        if not view or (view.shape.database, view.member) != (database, member):
            view = self._views[key] = View(reader, self.settings, database, campus, member)
            self._check_mapping(database, view.shape.layout.mapping)
        return view

    def _check_mapping(self, database: Database, mapping: str) -> None:
        if mapping != self._mapping and (database.id, mapping) not in self._warned:
            self._warned.add((database.id, mapping))
            log.warning(
                "Database %s was indexed by another mapping than the settings give, and is searched by that "
                "one. To apply this one, run `zserver reindex --database %s`; the server can stay up.",
                database.name,
                database.name,
            )
