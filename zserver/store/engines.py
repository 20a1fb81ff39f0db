"""The few things that differ between SQLite and PostgreSQL."""

import fcntl
import logging
import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import sqlalchemy
from sqlalchemy import URL, Connection, Table, create_engine, event, func, select
from sqlalchemy.exc import DBAPIError

from zserver.config import is_url
from zserver.errors import Failure, SettingsError
from zserver.store import urls

_WRITE_LOCK = 0x7A333935  # any number, as long as every zserver uses the same
_LOCK_INTERVAL = 0.1  # seconds
_ROWS_AT_ONCE = 200
_OLDEST_SQLITE = (3, 25, 0)  # migrations rename columns

Row = tuple[Any, ...]

# The pool logs a traceback if a signal comes while it closes a connection. A command must not print that.
logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())


class Engine(ABC):
    """Connections are in autocommit mode, and the store begins each transaction itself."""

    name: str  # for messages: never with a password
    driver_error: type[Exception]
    pool: sqlalchemy.Engine
    begin_writing: str  # SQL to run once the write lock is taken, and after each commit or rollback

    @abstractmethod
    def begin_reading(self, connection: Connection) -> None:
        """Begin a read-only snapshot transaction."""

    @abstractmethod
    def prepare_to_write(self, connection: Connection) -> None:
        """Set up or check the database before any write: a restored backup may have lost its settings."""

    @abstractmethod
    def write_lock(self, connection: Connection, on_wait: Callable[[], None]) -> AbstractContextManager[None]:
        """Keep other writers out, across commits. The lock is released if the process ends, in any way."""

    @abstractmethod
    def insert(self, connection: Connection, table: Table, rows: Iterable[Row]) -> None:
        """Bulk-insert rows, each with every column, in the engine's fastest way. Roll back if it fails."""

    @abstractmethod
    def tidy(self, connection: Connection) -> None:
        """Checkpoint or update statistics, after a large write has been committed."""

    @abstractmethod
    def size(self, connection: Connection) -> int:
        """The store's size in bytes."""

    def detached_connection(self) -> Any:
        """A driver connection outside SQLAlchemy's pool. The caller must close it."""
        pooled = self.pool.raw_connection()
        driver = pooled.driver_connection
        pooled.detach()
        return driver

    def damage(self, connection: Connection) -> list[str]:
        """The faults that the engine's own integrity check finds."""
        return []


class SQLite(Engine):
    driver_error = sqlite3.Error
    begin_writing = "BEGIN IMMEDIATE"

    def __init__(self, path: str) -> None:
        _check_sqlite()
        self.name = path
        try:
            self._path = Path(path).expanduser().resolve()
            has_folder = self._path.parent.is_dir()
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", error)
            raise SettingsError(f"cannot open the store {path}: {cause}") from None
        if not has_folder:
            raise SettingsError(f"cannot open the store {path}: there is no folder {self._path.parent}")
        self.pool = create_engine(
            URL.create("sqlite", database=str(self._path)),
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            connect_args={"timeout": 30},
        )
        event.listen(self.pool, "connect", lambda new, _: new.execute("PRAGMA journal_size_limit = 67108864"))

    def begin_reading(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def prepare_to_write(self, connection: Connection) -> None:
        # Records are about 2 KB, and would leave a third of each 4 KB page empty.
        connection.exec_driver_sql("PRAGMA page_size = 16384")
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        connection.exec_driver_sql("PRAGMA cache_size = -32768")  # KiB: ids and stems arrive in no order

    @contextmanager
    def write_lock(self, connection: Connection, on_wait: Callable[[], None]) -> Iterator[None]:
        path = Path(f"{self._path}-lock")
        with ExitStack() as held:
            try:
                lock = held.enter_context(path.open("a"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    on_wait()
                    fcntl.flock(lock, fcntl.LOCK_EX)
            except OSError as error:
                cure = ": run zserver as the store's owner" * isinstance(error, PermissionError)
                raise Failure(f"cannot lock {path} ({error.strerror}){cure}") from None
            yield

    def insert(self, connection: Connection, table: Table, rows: Iterable[Row]) -> None:
        """Multi-row INSERTs take half the time, and with OR FAIL need no journal of their own.

        Bytearrays avoid sqlite3's adapter lookup for bytes.
        """
        columns, width = table.columns, len(table.columns)
        head, _, marks = str(table.insert().prefix_with("OR FAIL").compile(connection)).partition("VALUES")
        blobs = [at for at, one in enumerate(columns) if one.type.python_type is bytes and not one.nullable]
        driver: Any = connection.connection.driver_connection
        at_once = min(_ROWS_AT_ONCE, driver.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width)
        all_values = chain.from_iterable(rows)
        while values := list(islice(all_values, at_once * width)):
            for at in blobs:
                values[at::width] = map(bytearray, values[at::width])
            driver.execute(f"{head}VALUES{','.join([marks] * (len(values) // width))}", values)

    def tidy(self, connection: Connection) -> None:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def size(self, connection: Connection) -> int:
        return self._path.stat().st_size

    def damage(self, connection: Connection) -> list[str]:
        lines = connection.exec_driver_sql("PRAGMA quick_check(5)").scalars()
        return [line for line in lines if line != "ok"]


def _check_sqlite() -> None:
    with closing(sqlite3.connect(":memory:")) as trial, suppress(sqlite3.OperationalError):
        trial.execute("SELECT value FROM json_each('[]')")
        if sqlite3.sqlite_version_info >= _OLDEST_SQLITE:
            return
    raise Failure(
        f"zserver needs SQLite {'.'.join(map(str, _OLDEST_SQLITE))} or newer with its JSON functions, and "
        f"this Python has {sqlite3.sqlite_version}: use another Python, or PostgreSQL"
    )


class PostgreSQL(Engine):
    """Keeps no session state between transactions, so it works behind a pooler such as PgBouncer."""

    begin_writing = ""  # a transaction is always open while the write lock is held

    def __init__(self, location: str) -> None:
        import psycopg  # slow to import, and SQLite has no need of it

        from zserver.store.postgresql import Hosts

        self.driver_error = psycopg.Error
        hosts = Hosts(location, "store")
        self.name, self.pool = hosts.name, hosts.engine(autocommit=True)

    def begin_reading(self, connection: Connection) -> None:
        connection.exec_driver_sql(
            f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {self._local_settings(connection)}"
        )

    @staticmethod
    def _local_settings(connection: Connection) -> str:
        driver: Any = connection.connection.driver_connection
        return "; ".join(f"SET LOCAL {one}" for one in driver.store_settings())

    def prepare_to_write(self, connection: Connection) -> None:
        encoding = connection.scalar(select(func.current_setting("server_encoding")))
        if encoding not in ("UTF8", "SQL_ASCII"):
            advice = "create it with `createdb -E UTF8 -T template0`"
            raise SettingsError(f"{self.name} is in {encoding}: {advice}")

    @contextmanager
    def write_lock(self, connection: Connection, on_wait: Callable[[], None]) -> Iterator[None]:
        driver: Any = connection.connection.driver_connection
        settings = self._local_settings(connection)

        def takes_lock() -> bool:
            connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL READ COMMITTED; {settings}")
            if not (is_taken := connection.scalar(select(func.pg_try_advisory_xact_lock(_WRITE_LOCK)))):
                connection.rollback()
            return bool(is_taken)

        if not takes_lock():
            on_wait()
            while not takes_lock():  # waiting in the server would tie up one of a pooler's connections
                time.sleep(_LOCK_INTERVAL)
        # The lock is transaction-level. A session-level lock bridges each commit, all within one
        # message, so that a pooler has no chance to hand the session to another client.
        driver.chain = (
            f"SELECT pg_advisory_lock({_WRITE_LOCK}); {{}} AND CHAIN; "
            f"SELECT pg_advisory_xact_lock({_WRITE_LOCK}), pg_advisory_unlock({_WRITE_LOCK}); {settings}"
        )
        try:
            yield
        except BaseException:
            connection.invalidate()  # closing frees the lock, whatever state the connection is in
            raise
        driver.chain = None
        with suppress(self.driver_error):  # the writer has already committed
            driver.rollback()

    def insert(self, connection: Connection, table: Table, rows: Iterable[Row]) -> None:
        driver: Any = connection.connection.driver_connection
        names = ", ".join(column.name for column in table.columns)
        types = {int: "int4", str: "text", bytes: "bytea"}
        with driver.cursor().copy(f"COPY {table.name} ({names}) FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types([types[column.type.python_type] for column in table.columns])
            for row in rows:
                copy.write_row(row)

    def tidy(self, connection: Connection) -> None:
        with suppress(DBAPIError):  # only the tables' owner may, and autovacuum will in time
            # A tenth of the usual sample is enough for generic plans, which need no common values.
            connection.exec_driver_sql("SET LOCAL default_statistics_target = 10")
            connection.exec_driver_sql("ANALYZE records, sort_keys, postings, vocabulary")
            connection.commit()

    def size(self, connection: Connection) -> int:
        return int(connection.execute(select(func.pg_database_size(func.current_database()))).scalar_one())


def cause_of(error: Exception) -> str:
    """The driver's error message, without the statement and its values."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def engine_for(location: str) -> Engine:
    if not is_url(location):
        return SQLite(location)
    if urls.scheme_of(location).partition("+")[0] in ("postgresql", "postgres"):
        return PostgreSQL(location)
    url = urls.parsed_url(location, "store")
    if url.get_backend_name() == "sqlite" and url.database:
        return SQLite(url.database)
    raise SettingsError(f"a store is a file or a postgresql:// URL, not {url.drivername}://")
