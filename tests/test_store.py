from contextlib import nullcontext

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from tests.support.marc import titled
from tests.support.postgresql import free_port
from tests.support.servers import ROOT, Library
from zserver.store import schema, tables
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
