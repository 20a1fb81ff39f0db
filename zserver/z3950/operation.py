"""What a service works with: the association's state, and the one request that it is answering."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

from zserver.catalogue import Backend, Client, LogEntry, ResultSet, Snapshot
from zserver.config import Limits
from zserver.diagnostics import Diagnostic
from zserver.scheduling.scheduler import Job
from zserver.scheduling.waiting import new_future, wait
from zserver.transport.channel import Channel, CloseReason
from zserver.z3950 import codec
from zserver.z3950.codec import Fields
from zserver.z3950.negotiated import Negotiated
from zserver.z3950.result_sets import ResultSets

_USAGES_KEPT = 32


class CloseAssociation(Exception):
    """The association cannot go on."""

    def __init__(self, reason: CloseReason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Usage(NamedTuple):
    elapsed: float = 0.0
    processor_time: float = 0.0
    records: int = 0


@dataclass
class AssociationState:
    channel: Channel
    backend: Backend
    client: Client
    sets: ResultSets
    negotiated: Negotiated = field(default_factory=Negotiated)
    is_open: bool = False  # an Init has been accepted
    failed_logins: int = 0
    began: float = field(default_factory=time.monotonic)
    records_sent: int = 0
    processor_time: float = 0.0  # in seconds, spent on the requests that have ended
    usages: OrderedDict[bytes, Usage] = field(default_factory=OrderedDict)  # recent ones, by referenceId
    running: list["Operation"] = field(default_factory=list)
    last_composition: tuple[object, object] | None = None  # what was asked for, and how it was read

    def send(self, kind: str, fields: Fields, reference_id: bytes | None) -> None:
        if reference_id is not None:
            fields["referenceId"] = reference_id
        self.channel.send(codec.encode("APDU", (kind, fields)))

    def usage(self) -> Usage:
        spent = self.processor_time + sum(one.job.time_used() for one in self.running)
        return Usage(time.monotonic() - self.began, spent, self.records_sent)


class Operation:
    job: Job
    output_exists = False
    has_challenged = False
    last_control_at = 0.0  # when resource control last asked, in seconds from the request's start
    _inputs: list[ResultSet] | None = None
    interruption: Diagnostic | None = None
    is_interruptible = False
    _ended: "asyncio.Future[None] | None" = None
    _is_overtaken = False  # a later request has made a set of the same name
    _reads: Collection[bytes] | None = ()

    def __init__(self, state: AssociationState, service: str, request: Fields) -> None:
        self.state = state
        self.request = request
        self.reference_id: bytes | None = request.get("referenceId")
        self.output: bytes | None = request.get("output")  # the name of the set that it makes
        self.negotiated = state.negotiated
        self.limits: Limits = state.backend.limits
        self.entry = LogEntry("z39.50", service, state.client)
        self.questions: dict[str, asyncio.Future[Fields]] = {}  # by the kind of APDU that answers them
        self._began = time.monotonic()
        self._earlier = tuple(state.running)  # concurrent operations, which may since have ended

    def usage(self) -> Usage:
        return Usage(time.monotonic() - self._began, self.job.time_used(), len(self.entry.records))

    def send(self, kind: str, fields: Fields) -> None:
        self.state.send(kind, fields, self.reference_id)

    def ask(self, subject: str, fields: Fields) -> "asyncio.Future[Fields]":
        """Send a request of our own. The future is the client's response."""
        answer = self.questions[f"{subject}Response"] = new_future()
        self.send(f"{subject}Request", fields)
        return answer

    def interrupt(self, why: Diagnostic) -> None:
        """Stop the work, and have the request refused."""
        if not self.interruption:
            self.interruption = why
            if self.is_interruptible:
                self.job.cancel()

    def snapshot(self) -> AbstractContextManager[Snapshot]:
        """Open a snapshot. A Restart reruns the whole service, so change no state until it has closed."""
        return self.state.backend.snapshot(self.state.client)

    def wait_for_writers(self, names: Collection[bytes] | None) -> None:
        """Wait for earlier concurrent operations that create these result sets. None means any set."""
        self._reads = names
        for earlier in self._earlier:
            if earlier.output is not None and (names is None or earlier.output in names):
                self._wait_for(earlier)

    def wait_for_readers(self, name: bytes) -> None:
        """Wait for earlier concurrent operations that read the result set that this one replaces."""
        for earlier in self._earlier:
            if earlier._reads is None or name in earlier._reads:
                self._wait_for(earlier)
        self.output_exists = name in self.state.sets

    def _wait_for(self, earlier: "Operation") -> None:
        if earlier in self.state.running:
            earlier._ended = earlier._ended or new_future()
            wait(earlier._ended)

    def result_sets(self, names: Collection[bytes]) -> list[ResultSet]:
        """Get the input result sets. A restart gets the same ones, even if they have since been deleted."""
        if self._inputs is None:
            self.wait_for_writers(names)
            self._inputs = list(map(self.state.sets.get, names))
        return self._inputs

    def keep(self, found: ResultSet | None) -> None:
        """Make this the request's output set, or, with None, leave no set of that name."""
        name = self.request["output"]
        if found is not None:
            self.entry.hits = len(found)
        if self._is_overtaken:
            return
        for earlier in self._earlier:
            earlier._is_overtaken |= earlier.output == name
        if found is None:
            self.state.sets.remove(name)
        else:
            self.state.sets.put(name, found)

    def end(self) -> None:
        state = self.state
        state.running.remove(self)
        self._earlier = ()  # or a busy association would keep all its operations
        self.entry.seconds = (now := time.monotonic()) - self._began
        state.processor_time += self.job.time_used(now)
        state.backend.log_request(self.entry)
        if self.reference_id is not None and self.entry.service != "resourceReport":
            state.usages.pop(self.reference_id, None)
            state.usages[self.reference_id] = self.usage()
            if len(state.usages) > _USAGES_KEPT:
                state.usages.popitem(last=False)
        if self._ended:
            self._ended.set_result(None)


class Service(NamedTuple):
    name: str  # its APDUs are NAMERequest and NAMEResponse
    serve: Callable[[Operation], Fields]
    refuse: Callable[[Operation, Diagnostic], Fields]
