"""Counts a worker's requests in memory, and has a thread add the counts to the usage store in batches."""

import asyncio
import logging
import re
import time
from collections import Counter
from contextlib import suppress

from zserver.catalogue import LogEntry
from zserver.diagnostics import Condition, Diagnostic
from zserver.errors import Failure
from zserver.scheduling.waiting import start_thread
from zserver.store.usage import UsageKey, UsageStore

log = logging.getLogger(__name__)

_DAY = 86_400
_MOST_PENDING = 50_000  # keys, while the store is down
_MOST_NAMES = 500  # of client software and refused attributes in one day, since a client may invent them
_SEARCHES = ("search", "searchRetrieve")
_ABOUT_ATTRIBUTES = {*range(Condition.ATTRIBUTE_TYPE, Condition.MALFORMED_TERM), Condition.RECORD_SYNTAX}
# Numbers, an OID, or an index of a CQL context set. Anything else may be words that a reader typed.
_ATTRIBUTE = re.compile(
    r"[0-9]{1,5}|2=[0-9]+ with 5=[0-9]+|1\.2\.840[0-9.]{1,30}|(?:dc|bath|cql|rec|srw|bib1?)\.[A-Za-z-]{1,30}"
)

_Key = tuple[tuple[str, str, str, str], str, str]  # the values of a UsageKey: who, and then what


class Recorder:
    def __init__(self, location: str, every: float) -> None:
        self._store = UsageStore(location)
        self._every = every
        self._pending: Counter[_Key] = Counter()
        self._day, self._midnight, self._names = "", 0.0, set[str]()
        self._writing: asyncio.Future[bool] | None = None
        self._last_failure = ""

    def count(self, entry: LogEntry, database: str) -> None:
        """`database` is the stored name, and never the client's own text."""
        if (now := time.time()) >= self._midnight or now < self._midnight - _DAY:
            self._day, self._names = time.strftime("%Y-%m-%d", time.gmtime(now)), set()
            self._midnight = (now // _DAY + 1) * _DAY
        if len(pending := self._pending) > _MOST_PENDING:
            return
        client = entry.client
        who = (self._day, database, client.partner or "", self._known(client.software, "other"))
        if entry.service in _SEARCHES:
            pending[who, "searches", ""] += 1
            if entry.hits == 0:
                pending[who, "no_hits", ""] += 1
        elif entry.service == "scan":
            pending[who, "scans", ""] += 1
        for syntax in set(entry.records):
            pending[who, "records", syntax] += entry.records.count(syntax)
        for diagnostic in (entry.refusal, *entry.surrogates) if entry.refusal else entry.surrogates:
            pending[who, "diagnostics", self._detail(diagnostic)] += 1

    def _detail(self, diagnostic: Diagnostic) -> str:
        code = str(diagnostic.condition.value)
        if diagnostic.condition in _ABOUT_ATTRIBUTES and _ATTRIBUTE.fullmatch(diagnostic.addinfo):
            return self._known(f"{code} {diagnostic.addinfo}", code)
        return code

    def _known(self, name: str, instead: str) -> str:
        if len(self._names) < _MOST_NAMES:
            self._names.add(name)
        return name if name in self._names else instead

    def start(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self._every, self._tick)

    def _tick(self) -> None:
        self._write()
        self.start()

    async def stop(self, seconds: float) -> None:
        """Write what is left, unless the store takes longer than this."""
        self._timer.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                if self._writing:
                    await asyncio.shield(self._writing)
                self._write()
                if self._writing:
                    await asyncio.shield(self._writing)
        if self._pending or self._writing:
            log.warning("The latest usage counts could not be stored before the server stopped")

    def _write(self) -> None:
        if self._writing or not self._pending:  # a store that hangs must not gather threads
            return
        batch, self._pending = self._pending, Counter()

        def ended(writing: "asyncio.Future[bool]") -> None:
            self._writing = None
            if writing.exception() or not writing.result():
                self._pending.update(batch)

        self._writing = start_thread(lambda: self._add(batch))
        self._writing.add_done_callback(ended)

    def _add(self, batch: Counter[_Key]) -> bool:
        try:
            self._store.add({UsageKey(*who, *what): count for (who, *what), count in batch.items()})
        except Failure as failure:
            if str(failure) != self._last_failure:
                log.error("Usage counts wait in memory: %s", failure)
            self._last_failure = str(failure)
            return False
        self._last_failure = ""
        return True
