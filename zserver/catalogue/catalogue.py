"""Searching, scanning, sorting and fetching, over any of a store's databases."""

import logging
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pyroaring import BitMap

from zserver import records
from zserver.budget import Budget
from zserver.catalogue import duplicates
from zserver.catalogue.client import Client
from zserver.catalogue.result_set import Hit, ResultSet, Scope
from zserver.config import Settings
from zserver.diagnostics import Condition, Diagnostic
from zserver.search import planner, ranking, scanning, sorting
from zserver.search.mapping_file import configured_mapping
from zserver.search.query import Query, SortKey, Term
from zserver.search.source import Shape, Source
from zserver.store import Database, Reader, Store

log = logging.getLogger(__name__)

OWNER = Client("local", is_owner=True)


class Catalogue:
    """Any number of threads may visit at once. It never writes."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.settings = settings
        self._store = store
        self._mapping = configured_mapping(settings.search.mapping)
        self._shapes: dict[int, Shape] = {}

    @contextmanager
    def visit(self, client: Client = OWNER, budget: Budget | None = None) -> Iterator["Visit"]:
        """All that is done in one visit sees the catalogue as it was at one moment."""
        with self._store.reading(budget or Budget(self.settings.limits)) as reader:
            yield Visit(self, reader, client)

    def shape(self, database: Database, reader: Reader) -> Shape:
        known = self._shapes.get(database.id)
        if known and known.database == database:
            return known
        shape = self._shapes[database.id] = Shape(database, reader.layout(database.id))
        mapping = shape.layout.mapping
        if mapping != self._mapping and not (known and known.layout.mapping == mapping):
            log.warning(
                "Database %s was indexed by another mapping than the settings give, and is searched by that "
                "one. To apply this one, run `zserver reindex --database %s`; the server can stay up.",
                database.name,
                database.name,
            )
        return shape


class Visit:
    def __init__(self, catalogue: Catalogue, reader: Reader, client: Client) -> None:
        self.budget = reader.budget
        self._catalogue = catalogue
        self._client = client
        self._reader = reader

    def sizes(self) -> dict[str, int]:
        """The number of records in each database."""
        shapes = [self._catalogue.shape(database, self._reader) for database in self._reader.databases()]
        return {shape.database.name: self._reader.count(shape.database.id) for shape in shapes}

    def search(self, databases: Sequence[str], query: Query, sort_by: Sequence[SortKey] = ()) -> ResultSet:
        sources = self._sources(databases)
        ranked = ranking.ranked_terms(query)
        members = BitMap()
        by_score: dict[int, BitMap] = defaultdict(BitMap)
        for source in sources.values():
            hits = planner.find(query, source)
            members |= hits
            for score, scorers in ranking.scores(ranked, hits, source).items() if ranked else ():
                by_score[score] |= scorers
        order = array("I")
        for score in sorted(by_score, reverse=True):
            order += by_score[score].to_array()
        found = ResultSet(members, tuple(sources), order if ranked else None)
        return self.sort([found], sort_by) if sort_by else found

    def scan(
        self, databases: Sequence[str], start: Term, count: int, position: int, step: int
    ) -> scanning.Page:
        scanning.check(count, position, step, self._catalogue.settings.limits)
        sources = [(source, None) for source in self._sources(databases).values()]
        return scanning.scan(start, sources, count, position, step)

    def sort(self, inputs: Sequence[ResultSet], keys: Sequence[SortKey]) -> ResultSet:
        """A record that is in several of the inputs comes once."""
        numbers = list(dict.fromkeys(number for one in inputs for number in one.numbers()))
        return ResultSet.in_order(sorting.sort(self._reader, numbers, keys), inputs)

    def merge_duplicates(self, inputs: Sequence[ResultSet], criteria: duplicates.Criteria) -> ResultSet:
        sources = self._sources([scope.name for one in inputs for scope in one.scopes])
        return ResultSet.in_order(duplicates.merge(inputs, list(sources.values()), criteria), inputs)

    def fetch(self, found: ResultSet, numbers: Sequence[int]) -> list[Hit]:
        stored = {record.number: record for record in self._reader.records(numbers)}
        return [Hit(found.scope_of(number), stored.get(number)) for number in numbers]

    def render(self, hit: Hit, wish: records.Wish) -> tuple[records.Syntax, bytes]:
        if not hit.record:
            raise Diagnostic(Condition.RECORD_DELETED, "the record has left the catalogue since the search")
        charset = wish.charset or self._catalogue.settings.database(hit.scope.database).charset
        return records.render(hit.record, replace(wish, charset=charset))

    def _sources(self, names: Sequence[str]) -> dict[Scope, Source]:
        if not names:
            raise Diagnostic(Condition.NO_SUCH_DATABASE, "no database was named")
        stored = {database.name.casefold(): database for database in self._reader.databases()}
        asked: dict[Database, str] = {}
        for name in names:
            database = stored.get(self._catalogue.settings.database_name(name).casefold())
            if not database:
                raise Diagnostic(Condition.NO_SUCH_DATABASE, name)
            if not (self._client.is_owner or self._catalogue.settings.may_search(self._client.partner, name)):
                raise Diagnostic(Condition.ACCESS_DENIED, name)
            asked.setdefault(database, name)
        shapes = {name: self._catalogue.shape(database, self._reader) for database, name in asked.items()}
        return {
            Scope(name, shape.database.name, shape.numbers): Source(shape, self._reader)
            for name, shape in shapes.items()
        }
