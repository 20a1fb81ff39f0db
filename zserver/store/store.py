"""Opening a store, and transactions on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from zserver.config import Limits
from zserver.errors import Failure
from zserver.scheduling.budget import Budget
from zserver.store import schema, tables
from zserver.store.bulk_reader import BulkReader
from zserver.store.engines import cause_of, engine_for
from zserver.store.pool import ConnectionPool
from zserver.store.reader import Reader
from zserver.store.writer import Writer


class StoreError(Failure):
    """The store cannot be reached or used."""


class Store:
    def __init__(self, location: str, *, migrate: bool = False) -> None:
        """Open the store at a path or URL. A new one is created; an older one needs `migrate`."""
        self._engine = engine_for(location)
        self.name = self._engine.name
        self._errors = (DBAPIError, self._engine.driver_error)
        self._pool = ConnectionPool(self._engine)
        try:
            self._ensure_format(migrate)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.close()
        self._engine.pool.dispose()

    @contextmanager
    def reading(self, limits: Limits) -> Iterator[Reader]:
        """A snapshot of the store. It never writes, so a replica will do. It may raise Restart."""
        reader = self.begin_reading(limits)
        try:
            yield reader
        except BaseException as error:
            self.end_reading(reader, error)
            raise
        self.end_reading(reader, None)

    def begin_reading(self, limits: Limits) -> Reader:
        """As `reading`, for a caller that will itself call `end_reading`."""
        try:
            return Reader(self._pool.begin(), Budget(limits))
        except self._errors as error:
            raise self._failure(error) from error

    def end_reading(self, reader: Reader, error: BaseException | None) -> None:
        """`error` is whatever cut the reading short. One from the driver is raised as a StoreError."""
        try:
            self._pool.end(reader.connection, error)
        except self._errors as later:
            error = later
        if error is not None and isinstance(error, self._errors):
            raise self._failure(error) from error

    def prepare_to_serve(self) -> None:
        """Puts a restored SQLite file back in WAL mode. Once a server reads it, no writer could."""
        with suppress(StoreError), self._connection() as connection:  # it may be read-only
            self._engine.prepare_to_write(connection)

    def _failure(self, error: Exception) -> StoreError:
        return StoreError(f"cannot use the store {self.name}: {cause_of(error)}")

    @contextmanager
    def bulk_reading(self) -> Iterator[BulkReader]:
        """As `reading`, for work that reads everything."""
        with self._connection() as connection:
            self._engine.begin_reading(connection)
            yield BulkReader(connection, self._engine)

    @contextmanager
    def writing(self, on_wait: Callable[[], None] = lambda: None) -> Iterator[Writer]:
        """Holds the write lock until the block ends. An exception rolls back to the last commit."""
        with self._connection() as connection, self._engine.write_lock(connection, on_wait):
            self._engine.prepare_to_write(connection)
            connection.exec_driver_sql(self._engine.begin_writing)
            if schema.version(connection) != schema.CURRENT:
                raise StoreError(f"{self.name} has been migrated by a newer zserver since this one started")
            writer = Writer(connection, self._engine)
            yield writer
            connection.commit()
            if writer.wrote_much:
                self._engine.tidy(connection)

    def check_writable(self) -> None:
        """Failure on a standby, or if the store is read-only. It changes nothing."""
        with self.writing() as writer:
            writer.set_sync_marks(0, "", {"": None})  # only a statement that writes is refused

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self._engine.pool.connect() as connection:
                yield connection
        except self._errors as error:
            raise self._failure(error) from error

    def _ensure_format(self, migrate: bool) -> None:
        with self._connection() as connection:
            self._engine.begin_reading(connection)
            is_current = self._is_current(connection, migrate)
            connection.commit()
            if is_current:
                return
            with self._engine.write_lock(connection, lambda: None):
                self._engine.prepare_to_write(connection)
                connection.exec_driver_sql(self._engine.begin_writing)
                if not self._is_current(connection, migrate):  # another process may have been quicker
                    schema.upgrade(connection)
                connection.commit()

    def _is_current(self, connection: Connection, migrate: bool) -> bool:
        """False if the store is to be created or upgraded. StoreError if it cannot be used."""
        found, names = schema.version(connection), schema.table_names(connection)
        if found is None and not names:
            return False
        if found is None or not schema.is_ours(found) or tables.databases.name not in names:
            raise StoreError(f"{self.name} holds another program's tables: give zserver a store of its own")
        if found > schema.CURRENT:
            raise StoreError(
                f"{self.name} was written by a newer zserver (format {found}; this one reads up to "
                f"{schema.CURRENT}): upgrade zserver"
            )
        if found < schema.CURRENT and not migrate:
            raise StoreError(f"{self.name} is in the older format {found}: run `zserver migrate`")
        if not migrate and schema.needs_reindexing(connection):
            raise StoreError(f"the migration of {self.name} is not finished: run `zserver migrate` again")
        return found == schema.CURRENT
