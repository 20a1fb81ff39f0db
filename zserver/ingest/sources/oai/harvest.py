"""The OAI-PMH feed: chooses the list to ask for, loads it, and removes what a full list lacks.

Pages gather in a temporary file and are loaded from there, so the write lock is never held during a request.
"""

import pickle
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from hashlib import blake2b
from typing import IO

from zserver.config.databases import DatabaseSettings
from zserver.config.feeds import OaiSettings
from zserver.errors import Failure
from zserver.ingest import guard
from zserver.ingest.raw import FileFormat, Raw, RawRecord
from zserver.ingest.sources.feed import Pass
from zserver.ingest.sources.oai import listing, responses
from zserver.ingest.sources.oai.provider import Provider
from zserver.ingest.sources.oai.state import KEY, SOURCE, State
from zserver.marc.formats.marcxml import OaiHeader, suppression
from zserver.store import Writer
from zserver.wording import agreeing, counted

_MOST_GATHERED = 256 << 20  # bytes
_DAY = 86_400


class _ProviderFailure(Failure):
    """As opposed to a failure of our own store."""


class OaiFeed:
    def __init__(self, settings: OaiSettings, database: DatabaseSettings) -> None:
        self._settings, self._provider = settings, Provider(settings)
        # Everything is listed again if the list, or the way to read its records, changes.
        options = settings.model_dump_json(include={"url", "prefix", "set"})
        options += database.model_dump_json(include={"item_layout", "suppress_when", "encoding", "id"})
        self._options = blake2b(options.encode(), digest_size=8).hexdigest()
        self._has_advised = False

    def run(self, this: Pass) -> None:
        with closing(self._provider):
            try:
                try:
                    identity = self._provider.ask({"verb": "Identify"}, responses.identity)
                except Failure as failure:
                    raise _ProviderFailure(failure) from None
                if not (identity.keeps_deletions or self._settings.full_every or self._has_advised):
                    this.observer.warn(
                        f"{self._provider.name} does not promise to report every deletion: "
                        "set full_every, or run `zserver sync --full` from time to time"
                    )
                self._has_advised = True
                _Harvest(this, self._provider, self._settings, identity.has_seconds).run(self._options)
            except _ProviderFailure as failure:
                raise Failure(f"cannot harvest {self._provider.name}: {failure}") from None


class _Harvest:
    def __init__(self, this: Pass, provider: Provider, settings: OaiSettings, has_seconds: bool) -> None:
        self._pass, self._provider, self._settings, self._has_seconds = this, provider, settings, has_seconds
        self._stored = this.marks(SOURCE).get(KEY, "")
        self._pages = 0

    def run(self, options: str) -> None:
        state, every = State.parse(self._stored), self._settings.full_every
        is_due = bool(every) and not 0 <= time.time() - state.compared < every
        is_full = self._pass.full or is_due or not state.compared or state.options != options
        may_resume = bool(state.token) and state.options == options and (state.is_full or not is_full)
        if not may_resume:
            compared = state.compared if state.options == options else 0
            state = State(options, state.harvest, state.mark, compared, is_full or state.is_full)
        state = self._list(state, is_new=True)
        if state.is_full:
            self._compare(state, is_one_page=self._pages == 1 and not may_resume)
        if state.received < state.list_size:
            self._pass.observer.warn(self._shortfall(state))

    def _list(self, state: State, is_new: bool) -> State:
        """Loads a list to its end. After a refused token, it begins again."""
        restarts = 0
        while True:
            before, is_resumed = self._pages, bool(state.token)
            start = (
                state if is_resumed else state._replace(harvest=state.harvest + (state.is_full and is_new))
            )
            end, failure = self._load_pages(start)
            if not failure:
                return end
            # An old token may be refused in any way. If the provider is down instead, it stays in the store.
            is_stale = is_resumed and self._pages == before
            restarts += not is_stale
            if not is_stale and (
                not isinstance(failure, listing.TokenRefused) or restarts > self._settings.retries
            ):
                raise _ProviderFailure(failure)
            state = _from_the_start(end)

    def _load_pages(self, state: State) -> tuple[State, Failure | None]:
        """The pages that came before a failure are loaded too."""
        pages, failure = listing.pages(self._provider, self._arguments(state), state), None
        pause = self._settings.commit_every
        while True:
            with tempfile.TemporaryFile() as gathered:
                due = time.monotonic() + pause
                try:
                    for page, state in pages:
                        pickle.dump(self._raws(page, state), gathered)
                        if state.token and (time.monotonic() >= due or gathered.tell() > _MOST_GATHERED):
                            break
                except Failure as error:
                    failure = error
                started, is_whole = time.monotonic(), not (failure or state.token)
                if gathered.tell():
                    self._commit(_unpickled(gathered), self._finished(state) if is_whole else state)
            if failure or is_whole:
                return state, failure
            if pause:  # a commit rewrites much of the index, so commits must not take most of the time
                pause = max(self._settings.commit_every, 2 * (time.monotonic() - started))

    def _finished(self, state: State) -> State:
        if state.is_full:  # it is not finished until it has been compared
            return state
        # If the provider's clock has been put back, this list was asked for from too late a time.
        is_put_back = state.began < state.mark - max(self._settings.overlap, 1)
        # completeListSize may be only an estimate, so a shorter list is no failure. It is asked for again.
        mark = state.mark if state.received < state.list_size else state.began
        return state.finished()._replace(mark=mark, compared=0 if is_put_back else state.compared)

    def _arguments(self, state: State) -> dict[str, str]:
        arguments = {"metadataPrefix": self._settings.prefix}
        if self._settings.set:
            arguments["set"] = self._settings.set
        if not state.is_full:
            unit, form = (1, "%Y-%m-%dT%H:%M:%SZ") if self._has_seconds else (_DAY, "%Y-%m-%d")
            since = max(0, state.mark - max(self._settings.overlap, unit))
            arguments["from"] = datetime.fromtimestamp(since, UTC).strftime(form)
        return arguments

    def _raws(self, page: responses.Page, state: State) -> list[RawRecord]:
        # Each page is a file of its own, or a record's later version could be taken for a further part of it.
        self._pages += 1
        name = f"OAI-PMH page {self._pages}"
        return [
            RawRecord(
                name,
                at,
                offset,
                FileFormat.XML,
                data,
                suppressed=suppression(data),
                header=header,
                harvest=state.harvest,
                digest=blake2b(state.options.encode() + data, digest_size=12).hexdigest(),
                is_forced=self._pass.full,
            )
            for at, (offset, data, header) in enumerate(page.entries, 1)
        ]

    def _commit(self, raws: Iterable[Raw], state: State) -> None:
        def source(writer: Writer, database: int) -> Iterator[Raw]:
            self._save(writer, database, state)
            yield from raws

        self._pass.load(source)
        self._stored = state.text

    def _save(self, writer: Writer, database: int, state: State) -> None:
        """Our pages may be older than another harvest's, and must not be written over them."""
        if writer.sync_marks(database, SOURCE, [KEY]).get(KEY, self._stored) != self._stored:
            raise _Overtaken("another zserver is harvesting into this database: let it finish, or stop it")
        writer.set_sync_marks(database, SOURCE, {KEY: state.text})

    def _compare(self, state: State, is_one_page: bool = False, first: State | None = None) -> None:
        """Removes what a full list lacks.

        A provider that pages by offset skips a record when an earlier one goes during the list. So a record
        must be missing from a second list too, unless the first was a single page. A list that is shorter
        than announced counts as whole only if a second is just as long, since the size may be an estimate.
        """
        needs_second_list, is_short = False, state.received < state.list_size

        def source(writer: Writer, database: int) -> Iterator[Raw]:
            nonlocal needs_second_list
            gone, kept = writer.harvest_counts(database, state.harvest)
            if gone and not self._pass.force:
                guard.check_deletions(f"the provider {self._provider.name}", "records", gone, kept)
                if is_short:
                    raise Failure(
                        f"{self._shortfall(state)}. The {gone:,} that it lacks "
                        f"{agreeing(gone, 'is left as it was', 'are left as they were')}; "
                        f"give --force if {agreeing(gone, 'it has', 'they have')} gone"
                    )
            if first and is_short and state.received != first.received:
                raise Failure(f"{self._shortfall(state)}, after {first.received:,} the time before")
            if needs_second_list := not first and (is_short or (bool(gone) and not is_one_page)):
                return
            self._save(writer, database, state.finished()._replace(compared=time.time()))
            for identifier in writer.unlisted_identifiers(database, state.harvest):
                yield RawRecord("OAI-PMH list", 0, 0, FileFormat.XML, b"", header=OaiHeader(identifier, True))

        try:
            self._pass.load(source)
        except _Overtaken:
            raise
        except Failure:
            with suppress(Failure):  # so that a refused --full does not make every later pass a full one
                self._commit((), State(state.options, state.harvest, state.mark, state.compared))
            raise
        if needs_second_list:
            self._compare(self._list(_from_the_start(state), is_new=False), first=state)

    def _shortfall(self, state: State) -> str:
        announced = counted(state.list_size or 0, "record")
        return f"{self._provider.name} announced {announced}, and sent {state.received:,}"


class _Overtaken(Failure):
    """Another process has moved the state on."""


def _from_the_start(state: State) -> State:
    return State(state.options, state.harvest, state.mark, state.compared, state.is_full)


def _unpickled(file: IO[bytes]) -> Iterator[Raw]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield from pickle.load(file)
