import sqlite3
import subprocess
import sys
import time
from contextlib import nullcontext

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from tests.support.marc import titled
from tests.support.postgresql import free_port
from tests.support.servers import COMMAND, ROOT, Library, eventually
from zserver.store import Store, schema, tables
from zserver.store.engines import engine_for


def test_the_migrations_make_the_tables(library):
    assert "is up to date" in library.run("migrate")
    assert ScriptDirectory(str(ROOT / "migrations")).get_current_head() == schema.CURRENT
    engine = engine_for(library.location).pool
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
    engine.dispose()


@pytest.mark.parametrize("command", [["migrate"], ["serve", "--port", "0"], ["delete", "a"]])
def test_a_store_from_a_newer_release_is_refused(library, command):
    library.load(titled("a", "A"))
    library.sql("UPDATE alembic_version SET version_num = '9999'")
    assert "written by a newer zserver" in library.run(*command, status=1)
    assert library.sql("SELECT id FROM records") == [("a",)]


def test_another_programs_tables_are_left_alone(library):
    library.sql("CREATE TABLE accounts (id integer)")
    assert "another program's tables" in library.load(titled("a", "A"), status=1)


@pytest.mark.parametrize("theirs", ["accounts", "records", "alembic_version"])
def test_only_the_first_schema_of_the_search_path_is_judged(cluster, tmp_path, theirs):
    whole = Library(tmp_path, cluster.new_database())
    whole.sql(f"CREATE SCHEMA z; CREATE TABLE {theirs} AS SELECT 'ae1027a6acf' AS version_num")
    library = Library(tmp_path, f"{whole.location}?options=-csearch_path%3Dz,public")
    library.load(titled("a", "Atlas"))
    library.run("check")
    assert whole.sql("SELECT id FROM z.records") == [("a",)]
    assert whole.sql(f"SELECT * FROM public.{theirs}") == [("ae1027a6acf",)]
    assert "another program's tables" in whole.run("migrate", status=1)


def test_a_new_schema_does_not_hide_the_store_behind_it(cluster, tmp_path):
    library = Library(tmp_path, cluster.new_database())
    library.load(titled("a", "Atlas"))
    library.sql("CREATE SCHEMA zserver")  # the default search path begins with the user's name
    assert "1 replaced" in library.load(titled("a", "Atlas"))


@pytest.mark.yaz
def test_postgresqls_own_timeouts_end_nothing(cluster, tmp_path):
    library = Library(tmp_path, cluster.new_database())
    library.load(titled("a", "Atlas"))
    with psycopg.connect(library.location) as obstacle:
        for name in ("idle_in_transaction_session", "idle_session", "statement", "lock"):
            library.sql(f"ALTER DATABASE {obstacle.info.dbname} SET {name}_timeout = '500ms'")
        obstacle.execute("SET idle_session_timeout = 0")
        obstacle.commit()
        command = [COMMAND, "load", *library.flags(), "-"]
        with library.connected() as client, subprocess.Popen(command, stdin=subprocess.PIPE) as load:
            assert client.ids("atlas") == ["a"]
            obstacle.execute("SET idle_in_transaction_session_timeout = 0; LOCK records IN SHARE MODE")
            eventually(lambda: library.sql("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'"))
            time.sleep(1)  # it waits for its input,
            load.stdin.write(titled("b", "Atlas"))
            load.stdin.close()
            eventually(lambda: load.poll() or library.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
            time.sleep(1)  # and then for a lock
            obstacle.commit()
            assert load.wait(30) == 0
            assert client.ids("atlas") == ["a", "b"]


def test_a_lock_file_that_cannot_be_opened(sqlite_library, tmp_path):
    (tmp_path / "store.db-lock").mkdir()  # root may open another user's file, but not this
    printed = sqlite_library.load(titled("a", "A"), status=1)
    assert printed == f"Error: cannot lock {tmp_path}/store.db-lock (Is a directory)\n"


def test_an_sqlite_that_is_too_old_is_named(sqlite_library, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 24, 0))
    assert "needs SQLite 3.25.0 or newer" in sqlite_library.run("migrate", status=1)


def test_an_sqlite_that_takes_few_parameters(sqlite_library):
    with Store(sqlite_library.location) as store, store.writing() as writer:
        driver = writer._connection.connection.driver_connection
        driver.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)  # as before 3.32
        writer.replace_sort_keys([], [(number, *[None] * 11) for number in range(500)])
    assert sqlite_library.sql("SELECT count(*) FROM sort_keys") == [(500,)]


def test_a_source_with_no_driver(sqlite_library):
    sqlite_library.configure(
        '[databases.Default.sync]\nurl = "mssql+pymssql://u:hush@h/d"\nrecords = "SELECT"'
    )
    printed = sqlite_library.run("sync", status=1)
    assert "no driver for mssql+pymssql://" in printed
    assert '"Adding a driver" in docs/containers.md' in printed
    assert "hush" not in printed


def test_a_file_that_is_no_store(tmp_path):
    (tmp_path / "export.mrc").write_bytes(titled("a", "A") * 100)
    assert "file is not a database" in Library(tmp_path, str(tmp_path / "export.mrc")).run(
        "migrate", status=1
    )


def test_a_store_that_cannot_be_reached_is_named_without_its_password(tmp_path):
    printed = Library(tmp_path, f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db").run(
        "migrate", status=1
    )
    assert "cannot use the store postgresql://me:***@127.0.0.1" in printed
    assert "hunter2" not in printed


@pytest.mark.yaz
def test_order_does_not_depend_on_postgresqls_locale(cluster, tmp_path):
    try:
        url = cluster.new_database("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-u-ka-shifted'")
    except psycopg.NotSupportedError:
        pytest.skip("this PostgreSQL was built without ICU")
    library = Library(tmp_path, url)
    library.load(titled("a", "Sea shells"), titled("b", "Seal"), titled("c", "Sea"))
    with library.connected() as client:
        assert [term for term, _, _ in client.scan("@attr 1=4 @attr 4=1 s")] == ["sea", "sea shells", "seal"]
        assert client.ids("@attr 1=4 @attr 3=1 sea") == ["a", "c"]


@pytest.mark.parametrize("first", ["load", "serve"])
def test_a_restored_backup_can_be_read_while_it_is_written(sqlite_library, tmp_path, first):
    sqlite_library.load(titled("a", "A"))
    sqlite_library.sql(f"VACUUM INTO '{tmp_path}/backup.db'")
    restored = Library(tmp_path, f"{tmp_path}/backup.db")
    if first == "load":
        restored.load(titled("b", "B"))
    with restored.process() if first == "serve" else nullcontext():
        assert restored.sql("PRAGMA journal_mode") == [("wal",)]


def test_a_signal_while_a_connection_closes_prints_no_traceback(tmp_path):
    script = (
        "import sys; from zserver.store import Store\n"
        "def interrupted(_): raise KeyboardInterrupt\n"
        "store = Store(sys.argv[1]); store._engine.pool.dialect.do_close = interrupted\n"
        "try: store.close()\n"
        "except KeyboardInterrupt: print('interrupted')"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "a.db"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
