"""What all front ends of one worker share: the catalogue, the scheduler, logins and the request log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from zserver.catalogue.catalogue import Catalogue, Snapshot
from zserver.catalogue.client import Client, LogEntry, source_of
from zserver.catalogue.limiter import Limiter, Permit
from zserver.catalogue.logins import Logins
from zserver.diagnostics import Condition, Diagnostic
from zserver.scheduling.scheduler import Restart, Scheduler, TimedOut, current_job
from zserver.store import Reader, StoreError

log = logging.getLogger(__name__)


class Backend:
    def __init__(self, catalogue: Catalogue, log_request: Callable[[LogEntry], None]) -> None:
        self.use(catalogue)
        self.log_request = log_request
        self.scheduler = Scheduler()
        self.set_memory = 0  # bytes, in the result sets of all associations
        self._quiet_until = 0.0
        self._logins = Logins()
        self.limiter = Limiter()

    def use(self, catalogue: Catalogue) -> None:
        """Answer later requests from this catalogue, under its settings."""
        self.catalogue, self.settings, self.limits = catalogue, catalogue.settings, catalogue.settings.limits

    def close(self) -> None:
        self._logins.close()

    @contextmanager
    def logging(self, entry: LogEntry) -> Iterator[LogEntry]:
        start = time.monotonic()
        try:
            yield entry
        finally:
            entry.seconds = time.monotonic() - start
            self.log_request(entry)

    def client_at(self, address: str, software: str = "") -> Client:
        client = Client(address, self.settings.partner_at(address))
        client.name_software(software)
        return client

    def log_in(self, client: Client, user: str, password: str) -> None:
        settings = None
        while settings is not self.settings:  # they may be reloaded while the password is checked
            settings = self.settings
            partner = self._logins.check(settings, source_of(client.address), user, password)
        if partner:
            client.partner, client.password_hash = partner, self.settings.partners[partner].password_hash
        else:
            client.log_out(self.settings)

    def snapshot(self, client: Client) -> AbstractContextManager[Snapshot]:
        """Open a snapshot, under the limits on time and on slow requests. May raise Restart."""
        return _LimitedSnapshot(self, client)

    def log_failure(self, error: StoreError) -> None:
        if time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + 10
            log.error("%s", error)


class _LimitedSnapshot:
    """If a slot is free, it is taken only at the first wait. Until then no other job runs to take it."""

    __slots__ = ("_backend", "_began", "_client", "_hooks", "_job", "_permit", "_reader")

    def __init__(self, backend: Backend, client: Client) -> None:
        job = current_job()
        assert job
        self._backend, self._client, self._job = backend, client, job
        self._began, self._hooks = time.monotonic(), job.before_wait
        self._permit: Permit | None = None
        self._reader: Reader | None = None

    def __enter__(self) -> Snapshot:
        backend, job = self._backend, self._job
        try:
            if job.permit or not backend.limiter.first.free:
                self._own_permit().acquire()
            job.before_wait += (self._before_wait,)
            catalogue = backend.catalogue
            self._reader = reader = catalogue.store.begin_reading(backend.limits)
            return Snapshot(catalogue.views, reader, self._client)
        except BaseException as error:
            self.__exit__(None, error, None)
            raise

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if self._reader:
                self._backend.catalogue.store.end_reading(self._reader, error)
        except BaseException as later:
            self._convert(later)
            raise
        else:
            if error is not None:
                self._convert(error)
        finally:
            self._job.before_wait = self._hooks
            if self._permit:
                self._permit.release()

    def _own_permit(self) -> Permit:
        backend, job = self._backend, self._job
        if isinstance(job.permit, Permit):  # from before a restart
            self._permit, job.permit = job.permit, None
        elif not self._permit:
            self._permit = Permit(
                backend.limiter, self._client, job, self._began + backend.limits.search_time
            )
        return self._permit

    def _before_wait(self) -> None:
        if not (permit := self._permit):
            (permit := self._own_permit()).acquire(since=self._began)
        permit.demote_if_slow()

    def _convert(self, error: BaseException) -> None:
        """Raise what the request should get in this error's place, if anything."""
        if isinstance(error, TimedOut):
            why = f"it took longer than {self._backend.limits.search_time:g} s"
            raise Diagnostic(Condition.RESOURCES_EXHAUSTED, why) from None
        if isinstance(error, Restart):
            self._job.permit = self._own_permit()
        elif isinstance(error, StoreError):
            permit = self._own_permit()
            if not permit.has_failed:  # a connection from before a failover fails once
                permit.has_failed, self._job.permit = True, permit
                raise Restart from None
            self._backend.log_failure(error)
            raise Diagnostic(Condition.TEMPORARY_SYSTEM_ERROR, "the catalogue cannot be reached") from None
