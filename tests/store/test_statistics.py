"""PostgreSQL must seek keys by its indexes even where its statistics lag behind what has been written."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.marc import titled
from tests.support.oai import entry, envelope, marcxml
from tests.support.servers import Library, eventually
from zserver.store import tables


@pytest.fixture
def library(cluster, tmp_path):
    library = Library(tmp_path, cluster.new_database())
    library.run("migrate")
    for table in tables.metadata.tables:
        library.sql(f"ALTER TABLE {table} SET (autovacuum_enabled = off)")
    return library


def index_entries_read(library):
    others = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    eventually(lambda: not library.sql(others))  # a backend reports its counts when it ends
    return library.sql("SELECT sum(idx_tup_read) FROM pg_stat_user_indexes")[0][0]


def test_a_change_reads_little_of_a_database_that_is_newer_than_the_statistics(library):
    records = [titled(f"r{at}", f"Book word{at}") for at in range(3000)]
    library.load(*records, database="Old")
    library.sql("ANALYZE")
    library.load(*records, database="New")
    before = index_entries_read(library)
    assert "2 replaced" in library.load(titled("r1", "One more"), titled("r2", "Two more"), database="New")
    assert 0 < index_entries_read(library) - before < len(records) / 10


def test_a_change_reads_little_of_a_large_database_among_many_small_ones(library):
    count = 3000
    library.load(*(titled(f"r{at}", f"Book word{at}") for at in range(count)))
    library.sql("""
        INSERT INTO records (number, id, format, marc, database_id)
        SELECT 100000 + n, 'a', 'marc21', '', n FROM generate_series(2, 1000) AS n;
        ANALYZE
    """)
    before = index_entries_read(library)
    assert "2 replaced" in library.load(titled("r1", "One more"), titled("r2", "Two more"))
    assert 0 < index_entries_read(library) - before < count / 10


def test_a_first_sync_does_not_read_its_earlier_rows_again_for_each_batch(library, tmp_path):
    rows = [(at, titled(str(at), "Book")) for at in range(10_000)]
    with closing(sqlite3.connect(tmp_path / "library.db")) as source, source:
        source.execute("CREATE TABLE bibs (id INTEGER PRIMARY KEY, marc BLOB)")
        source.executemany("INSERT INTO bibs VALUES (?, ?)", rows)
    library.configure(f"""
        [databases.Default.sync]
        url = "sqlite:///{tmp_path}/library.db"
        records = "SELECT id AS record_id, marc FROM bibs"
    """)
    assert "10,000 added" in library.run("sync")
    assert 0 < index_entries_read(library) < 2 * len(rows)  # one pass looks for deleted rows


@pytest.mark.parametrize("trial", [0, 1])
def test_a_harvest_seeks_its_identifiers_after_a_small_trial(library, monkeypatch, trial):
    def response(count):
        entries = "".join(entry(f"oai:x:{at}", marcxml(f"r{at}")) for at in range(count))
        return envelope(f"<ListRecords>{entries}</ListRecords>")

    if trial:
        library.load(response(trial))
    library.sql("ANALYZE")
    monkeypatch.setattr("zserver.ingest.batches.BATCH_RECORDS", 10)  # so plans are made while it is small
    count = 2000
    assert f"{count - trial:,} added" in library.load(response(count))
    assert 0 < index_entries_read(library) < 10 * count
