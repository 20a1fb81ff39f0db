"""The few things that differ between SQLite and PostgreSQL."""

import fcntl
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError

from zserver.config import is_url
from zserver.errors import SettingsError

_WRITER_LOCK = 0x7A333935  # any number, as long as every zserver uses the same
_ROWS_AT_ONCE = 200

Row = tuple[Any, ...]


class Engine(ABC):
    """Connections are in autocommit mode, and the store begins each transaction itself."""

    name: str  # for messages: never with a password
    driver_error: type[Exception]
    begin_reading: str
    begin_writing: str

    def __init__(self, url: URL, **connect_args: Any) -> None:
        self.pool = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            connect_args=connect_args,
        )
        event.listen(self.pool, "connect", lambda driver, _: self.prepare(driver))

    @abstractmethod
    def prepare(self, driver: Any) -> None:
        """Set up a new connection."""

    @abstractmethod
    def prepare_to_write(self, connection: Connection) -> None:
        """Not only for a new store: one that was restored from a backup may have lost its settings."""

    @abstractmethod
    def writers_turn(
        self, connection: Connection, on_wait: Callable[[], None]
    ) -> AbstractContextManager[None]:
        """Keep other writers out, across commits. The turn ends with the process, however that ends."""

    @abstractmethod
    def insert(self, connection: Connection, table: Table, rows: Sequence[Row]) -> None:
        """Add many rows, each with every column, by the fastest way that there is."""

    @abstractmethod
    def tidy(self, connection: Connection) -> None:
        """After a large write, outside any transaction."""

    @abstractmethod
    def size(self, connection: Connection) -> int:
        """In bytes."""

    def damage(self, connection: Connection) -> list[str]:
        """What the engine itself finds wrong with its files."""
        return []


class SQLite(Engine):
    driver_error = sqlite3.Error
    begin_reading = "BEGIN"
    begin_writing = "BEGIN IMMEDIATE"

    def __init__(self, path: str) -> None:
        self.name = path
        self._path = Path(path).expanduser().resolve()
        if not self._path.parent.is_dir():
            raise SettingsError(f"cannot open the store {path}: there is no folder {self._path.parent}")
        super().__init__(URL.create("sqlite", database=str(self._path)), timeout=30)

    def prepare(self, driver: Any) -> None:
        driver.execute("PRAGMA journal_size_limit = 67108864")

    def prepare_to_write(self, connection: Connection) -> None:
        # Records are about 2 KB, and would leave a third of each 4 KB page empty.
        connection.exec_driver_sql("PRAGMA page_size = 16384")
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        connection.exec_driver_sql("PRAGMA cache_size = -32768")  # KiB: ids and stems arrive in no order

    @contextmanager
    def writers_turn(self, connection: Connection, on_wait: Callable[[], None]) -> Iterator[None]:
        with Path(f"{self._path}-lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                on_wait()
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def insert(self, connection: Connection, table: Table, rows: Sequence[Row]) -> None:
        """Many rows to a statement take half the time. And sqlite3 seeks an adapter for all bytes."""
        width, (head, _, marks) = (
            len(table.columns),
            str(table.insert().compile(connection)).partition("VALUES"),
        )
        blobs = [
            at for at, one in enumerate(table.columns) if one.type.python_type is bytes and not one.nullable
        ]
        driver: Any = connection.connection.driver_connection
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            values = list(chain.from_iterable(rows[start : start + _ROWS_AT_ONCE]))
            for at in blobs:
                values[at::width] = map(bytearray, values[at::width])
            driver.execute(f"{head}VALUES{','.join([marks] * (len(values) // width))}", values)

    def tidy(self, connection: Connection) -> None:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def size(self, connection: Connection) -> int:
        return self._path.stat().st_size

    def damage(self, connection: Connection) -> list[str]:
        return [
            line for line in connection.exec_driver_sql("PRAGMA quick_check(5)").scalars() if line != "ok"
        ]


class PostgreSQL(Engine):
    begin_reading = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    begin_writing = "BEGIN"

    def __init__(self, url: URL) -> None:
        import psycopg  # slow to import, and SQLite has no need of it

        self.driver_error = psycopg.Error
        self.name = shown(url)
        defaults = {"connect_timeout": "10", "application_name": "zserver", "client_encoding": "utf8"}
        super().__init__(url.set(drivername="postgresql+psycopg", query={**defaults, **url.query}))

    def prepare(self, driver: Any) -> None:
        # Every statement has an index made for it. Statistics lag behind a load, and would say otherwise.
        driver.execute("SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off")
        driver.commit()

    def prepare_to_write(self, connection: Connection) -> None:
        encoding = connection.scalar(select(func.current_setting("server_encoding")))
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise SettingsError(
                f"{self.name} is in {encoding}: create it with `createdb -E UTF8 -T template0`"
            )

    @contextmanager
    def writers_turn(self, connection: Connection, on_wait: Callable[[], None]) -> Iterator[None]:
        if not connection.scalar(select(func.pg_try_advisory_lock(_WRITER_LOCK))):
            on_wait()
            connection.execute(select(func.pg_advisory_lock(_WRITER_LOCK)))
        try:
            yield
        finally:
            connection.invalidate()  # closing frees the lock, whatever state the connection is in

    def insert(self, connection: Connection, table: Table, rows: Sequence[Row]) -> None:
        driver: Any = connection.connection.driver_connection
        names = ", ".join(column.name for column in table.columns)
        types = {int: "int4", str: "text", bytes: "bytea"}
        with driver.cursor().copy(f"COPY {table.name} ({names}) FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types([types[column.type.python_type] for column in table.columns])
            for row in rows:
                copy.write_row(row)

    def tidy(self, connection: Connection) -> None:
        with suppress(DBAPIError):  # only the tables' owner may, and autovacuum will in time
            connection.exec_driver_sql("ANALYZE records, sort_keys, postings, vocabulary")

    def size(self, connection: Connection) -> int:
        return int(connection.execute(select(func.pg_database_size(func.current_database()))).scalar_one())


def parsed_url(text: str, whose: str) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise SettingsError(f"the {whose}'s URL should look like postgresql://user@host:port/name") from None
    if "@" in (url.host or "") + (url.database or "") * bool(url.host):  # the rest of a password
        raise SettingsError(f"in the {whose}'s password, write @ as %40 and / as %2F")
    return url


def shown(url: URL) -> str:
    """Without its password, which may also be among the options."""
    return url.set(query={}).render_as_string(hide_password=True)


def cause_of(error: Exception) -> str:
    """The driver's own words, without the statement and its values."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def engine_for(location: str) -> Engine:
    if not is_url(location):
        return SQLite(location)
    url = parsed_url(location, "store")
    match url.get_backend_name():
        case "postgresql" | "postgres":
            return PostgreSQL(url)
        case "sqlite" if url.database:
            return SQLite(url.database)
    raise SettingsError(f"a store is a file or a postgresql:// URL, not {url.drivername}://")
