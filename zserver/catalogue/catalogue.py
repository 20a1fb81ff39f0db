"""Searching, scanning, sorting and fetching, over any of a store's databases."""

import logging
from array import array
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

from pyroaring import BitMap

from zserver.catalogue import duplicates, hits
from zserver.catalogue.client import OWNER, Client
from zserver.catalogue.found_items import FoundItems
from zserver.catalogue.hits import Hit
from zserver.catalogue.result_set import ResultSet, Unsorted, databases_of
from zserver.catalogue.see_references import headings_for
from zserver.catalogue.views import View, Views
from zserver.config import DatabaseSettings, Settings
from zserver.diagnostics import Condition, Diagnostic
from zserver.marc.accents import stripped
from zserver.query.tree import Query, Relation, SortKey, Term
from zserver.scheduling.scheduler import batched, restarting, yielding
from zserver.search import cancelled_isbns, planner, ranking, scanning, sorting
from zserver.search.facets import Counting, FacetRequest, FacetTerm
from zserver.search.searcher import Searcher
from zserver.store import Reader, Store

T = TypeVar("T")
log = logging.getLogger(__name__)

_NO_RECORDS = BitMap()


class Catalogue:
    """Read-only access to a store, under given settings."""

    def __init__(self, store: Store, settings: Settings, warn: Callable[[str], None] = log.warning) -> None:
        self.settings = settings
        self.store = store
        self.views = Views(settings, warn)

    def read(self, work: Callable[["Snapshot"], T], client: Client = OWNER) -> T:
        """Run the operator's `work` on a snapshot, with no time limit. Clients use `Backend.snapshot`."""

        def attempt() -> T:
            with self.store.reading(self.settings.limits) as reader:
                return work(Snapshot(self.views, reader, client))

        return restarting(attempt)


class Snapshot:
    """The catalogue at one moment, as one client may see it."""

    def __init__(self, views: Views, reader: Reader, client: Client) -> None:
        self._views = views
        self._reader = reader
        self._client = client
        self.settings = views.settings
        views.refresh(reader)

    def names(self) -> list[str]:
        """The databases that the client may search."""
        return [one.name for one in self._views.open_to(self._client, self._reader)]

    def check_settings(self) -> None:
        """Warn of settings that do not fit the store. SettingsError if they cannot be served."""
        self._views.check(self._reader)

    def sizes(self) -> dict[str, int]:
        """Count each database's records without reading any, so those that only newer settings hide count."""
        return {
            name: len(BitMap.union(*(view.scope.indexed(self._reader) for view in self._named([name]))))
            for name in self.names()
        }

    def settings_of(self, database: str) -> DatabaseSettings:
        """With the client's profile applied."""
        own = self._views.settings.database(base := database.partition("/")[0])
        profile = self._views.settings.profiles.get(self._views.profile_name(self._client, base))
        return profile.applied_to(own) if profile else own

    def indexes(self, database: str) -> dict[str, list[int]]:
        """By each index's name, its Use attributes."""
        return {
            name: table.use for name, table in self._searchers([database])[0].mapping.file.indexes.items()
        }

    def trace(self) -> list[str]:
        """Return a list that collects the SQL of every later statement."""
        self._reader.trace = []
        return self._reader.trace

    def size(self, database: str) -> int:
        return len(self.search([database], Term("", use="id", relation=Relation.ALWAYS)))

    def search(
        self,
        databases: Sequence[str],
        query: Query,
        sort_by: Sequence[SortKey] = (),
        operands: Collection[ResultSet] = (),
    ) -> ResultSet:
        """`operands` are the result sets that the query names."""
        items: FoundItems | None = None
        members = _NO_RECORDS
        by_searcher: dict[Searcher, BitMap] = {}
        for view in self._named(databases):
            searcher = self._searcher(view)
            found = planner.find(query, searcher)
            by_searcher[searcher] = found = found - members if members else found
            members = members | found if members else found
            if view.shows_found_items and found:
                items = items or FoundItems()
                items.add_search(query, found, searcher, [(one.members, one.items) for one in operands])
        order = _order_of(members, query, by_searcher) if len(members) > 1 else None
        result = ResultSet(members, tuple(dict.fromkeys(databases)), order, items)
        return self.sort([result], sort_by) if sort_by else result

    def check_operands(self, databases: Sequence[str], operands: Iterable[ResultSet]) -> None:
        """Refuse a result set from a database that is not being searched: its records would be lost."""

        def stored(name: str) -> object:
            return self._views.stored(name.partition("/")[0], self._reader)

        for name in (name for one in operands if len(one) for name in one.databases):
            if stored(name) not in map(stored, databases) and self._named(databases):
                raise Diagnostic(
                    Condition.DATABASE_COMBINATION, f"a result set in the query is of {name}: search that too"
                )

    def scan(
        self, databases: Sequence[str], start: Term, count: int, position: int, step: int
    ) -> scanning.ScanPage:
        scanning.check(count, position, step, self._views.settings.limits)
        page = scanning.scan(start, self._searchers(databases), count, position, step)
        if not any(view.strips_accents for view in self._named(databases)):
            return page
        plain = [replace(one, term=stripped(one.term), display=stripped(one.display)) for one in page.entries]
        return replace(page, entries=plain)

    def facets(self, found: ResultSet, requests: Sequence[FacetRequest]) -> list[list[FacetTerm]]:
        """The terms for each request. One that the request's budget does not reach has none."""
        views = self._named(found.databases)
        counting = Counting(
            self._searchers(found.databases), found.members, self.settings.limits.facet_records
        )
        spelt = stripped if any(view.strips_accents for view in views) else str
        counted: list[list[FacetTerm]] = []
        for request in requests:
            counted.append([])
            with suppress(Diagnostic):
                counted[-1] = [FacetTerm(spelt(term), hits) for term, hits in counting.terms(request)]
        return counted

    def available(self, found: ResultSet) -> ResultSet:
        """Just the records of which the client is shown a copy that is available now."""
        self._reader.budget.spend_records(len(found))
        kept: list[int] = []
        for numbers in batched(self.numbers(found), 50):
            fetched = zip(numbers, self.fetch(found, numbers), strict=True)
            kept += [number for number, hit in fetched if hit.can_be_shown and hit.visible().is_available]
        return ResultSet.in_order(kept, [found])

    def sort(self, inputs: Sequence[ResultSet], keys: Sequence[SortKey]) -> ResultSet:
        """Merge and sort result sets. A record that is in several of them comes once."""
        searchers, merged = self._searchers(databases_of(inputs)), self._merged(inputs)
        if keys and (first := sorting.earliest(searchers, merged.members, keys)):
            order = sorting.sort(searchers, _among(first, merged.order), keys)
            return replace(merged, order=array("I", order), unsorted=Unsorted(merged.order, keys))
        return ResultSet.in_order(sorting.sort(searchers, merged.numbers(), keys), inputs)

    def _merged(self, inputs: Sequence[ResultSet]) -> ResultSet:
        if len(inputs) == 1 and inputs[0].order is None:
            return inputs[0]
        numbers, seen = array("I"), BitMap()
        for piece in batched(chain.from_iterable(map(self.numbers, inputs))):
            numbers.extend([number for number in dict.fromkeys(piece) if number not in seen])
            seen.update(piece)
        return ResultSet.in_order(numbers, inputs)

    def numbers(self, found: ResultSet, start: int = 0, count: int | None = None) -> Sequence[int]:
        """A range of a result set, from 0. Few clients read far, so a large one is sorted on demand."""
        unsorted, first = found.unsorted, found.order
        if unsorted and first and (count is None or start + count > len(first)):
            rest = _among(found.members - BitMap(first), unsorted.order)
            order = sorting.sort(self._searchers(found.databases), rest, unsorted.keys)
            if found.unsorted:  # a concurrent request may have been quicker
                found.order, found.unsorted = first + array("I", order), None
        return found.numbers(start, count)

    def merge_duplicates(self, inputs: Sequence[ResultSet], criteria: duplicates.Criteria) -> ResultSet:
        databases = databases_of(inputs)
        for one in inputs:
            self.numbers(one)  # finishes any sort
        searchers = {
            Searcher(view.scope, self._reader): (name, view.name)
            for view, name in self._named(databases).items()
        }
        return ResultSet.in_order(duplicates.merge(inputs, searchers, criteria), inputs)

    def fetch(self, found: ResultSet, numbers: Sequence[int]) -> list[Hit]:
        fetched = hits.fetch(self._reader, self._views, self._client, self._named(found.databases), numbers)
        if found.items:
            for number, hit in zip(numbers, fetched, strict=True):
                hit.only = found.items if number in found.items.numbers else None
        return fetched

    def _named(self, databases: Sequence[str]) -> dict[View, str]:
        return self._views.named(databases, self._client, self._reader)

    def _searchers(self, databases: Sequence[str]) -> list[Searcher]:
        return [self._searcher(view) for view in self._named(databases)]

    def _searcher(self, view: View) -> Searcher:
        searcher = Searcher(view.scope, self._reader)
        if view.authorities and (authorities := self._views.authorities_of(view, self._client, self._reader)):
            searcher.see_references = partial(headings_for, Searcher(authorities.scope, self._reader))
        return searcher


def _order_of(members: BitMap, query: Query, by_searcher: dict[Searcher, BitMap]) -> "array[int] | None":
    """By relevance if the query asks for it, with cancelled ISBNs last. None for the order of loading."""
    order = None
    if ranked := ranking.ranked_terms(query):
        by_score: dict[int, BitMap] = {}
        for searcher, found in by_searcher.items():
            for score, scorers in ranking.scores(ranked, found, searcher).items():
                by_score[score] = by_score.get(score, _NO_RECORDS) | scorers
        order = array("I")
        for score in sorted(by_score, reverse=True):
            order += by_score[score].to_array()
    if last := cancelled_isbns.among(members, query, by_searcher):
        return array("I", sorted(order or members, key=last.__contains__))
    return order


def _among(members: BitMap, order: Sequence[int] | None) -> Sequence[int]:
    """The members, in this order or else in that of loading."""
    return members.to_array() if order is None else array("I", filter(members.__contains__, yielding(order)))
