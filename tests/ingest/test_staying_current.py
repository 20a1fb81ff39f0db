import io
import zipfile

import pytest

from tests.catalogue.test_visibility import plant
from tests.support import opac
from tests.support.marc import BOOK, record, titled
from tests.support.servers import ROOT
from zserver.config import load_settings
from zserver.ingest.loader import Loader, LoadOptions
from zserver.ingest.report import Observer
from zserver.store import Store

pytestmark = pytest.mark.yaz

ALL = "@attr 2=103 x"
BOOKS = [titled(name, f"Book {name}") for name in "abcdef"]
ITEMS = "record_id,barcode,library\n"


def test_a_deleted_leader(library):
    library.load(*BOOKS[:2])
    library.load(ITEMS, "a,1,MAIN")
    assert (
        library.load(record("a", leader=BOOK.replace("nam", "dam")))
        == "0 added, 0 replaced, 1 deleted, 0 set aside\n"
    )
    with library.connected() as client:
        assert (client.ids("book"), client.count("@attr 1=9998 1")) == (["b"], 0)
    assert "agrees" in library.run("check")


def test_a_record_changes_its_format_but_not_its_public_fields(library):
    """Its format is detected before its private fields are taken out."""
    library.configure('[databases.Default]\nprivate_fields = ["245$h"]')
    library.load(record("a", "200 1# $aAtlas", "245 00 $h[map]"))
    library.load(record("a", "200 1# $aAtlas"))
    with library.connected() as client:
        assert client.count("@attr 1=4 atlas") == 1
    library.run("check")


def test_replace_all(library):
    library.load(*BOOKS[:4])
    library.load(ITEMS, "a,1,MAIN\na,2,MAIN\nd,3,MAIN\n")
    damaged = BOOKS[2][:27] + b"?" + BOOKS[2][27:]
    printed = library.load(
        BOOKS[0], titled("b", "Changed"), damaged, BOOKS[4], flags=["--replace-all"], status=3
    )
    assert printed.endswith("1 added, 2 replaced (1 unchanged), 1 deleted, 1 set aside\n")
    with library.connected() as client:
        assert (client.ids(ALL), list(opac.items(client, "a"))) == (["a", "b", "c", "e"], ["1", "2"])
        library.load(ITEMS, "a,2,MAIN\n", flags=["--replace-all"])
        assert (client.count(ALL), list(opac.items(client, "a"))) == (4, ["2"])
    assert "agrees" in library.run("check")


@pytest.mark.parametrize(
    "export", [[BOOKS[0]], [], [*BOOKS[:5], BOOKS[5][:40]]], ids=["small", "empty", "cut short"]
)
def test_an_export_that_looks_incomplete_is_refused_unless_forced(library, export):
    library.load(*BOOKS)
    assert "Nothing was changed" in library.load(*export, flags=["--replace-all"], status=1)
    with library.connected() as client:
        assert client.count(ALL) == 6
        library.load(*export, flags=["--replace-all", "--force"], status=3 * (len(export) == 6))
        assert client.count(ALL) == min(len(export), 5)


def test_clients_see_the_old_catalogue_until_the_new_one_is_whole(library):
    library.load(*BOOKS)
    (library.folder / "new").write_bytes(
        b"".join(titled(f"n{number}", "New " * 20) for number in range(16_000))
    )
    seen = set()

    class Midway(Observer):
        def advanced(self, amount):
            seen.add((client.count("book"), client.count("new")))

    with library.connected() as client, Store(library.location) as store:
        Loader(store, load_settings(), "Default", Midway()).load(
            [str(library.folder / "new")], LoadOptions(replace_all=True)
        )
        assert (seen, client.count("book"), client.count("new")) == ({(6, 0)}, 0, 16_000)


def test_a_dry_run_writes_nothing(library, tmp_path):
    printed = library.load(*BOOKS, b"damaged", flags=["--dry-run"], status=3)
    assert "6 added, 0 replaced, 1 set aside" in printed
    assert list(tmp_path.iterdir()) + list(library.folder.glob("store*")) == []
    library.load(*BOOKS)
    assert "0 added, 4 replaced (4 unchanged), 2 deleted" in library.load(
        *BOOKS[:4], flags=["--dry-run", "--replace-all"]
    )
    assert library.sql("SELECT count(*) FROM records") == [(6,)]


@pytest.mark.parametrize("destination", ["out", "out.zip"])
def test_an_export_rebuilds_the_catalogue(new_library, tmp_path, destination):
    first, second = new_library(), new_library()
    plant(first)
    first.run("load", ROOT / "demo")
    first.load("record_id,barcode,library,public_note\nopen,'=1+1,MAIN,''quoted\n")
    first.load("record_id,network_id\nopen,991\n")
    for _ in range(2):
        assert first.run("export", destination) == "22 records exported\n"
    second.run("load", destination)
    everything = "SELECT id, format, marc, inventory FROM records WHERE database_id = 1 ORDER BY number"
    assert second.sql(everything) == first.sql(everything)
    assert second.sql("SELECT id FROM suppressions") == [("xyzzy-command",)]
    assert destination != "out" or "'=1+1" in (tmp_path / "out" / "3-items.csv").read_text()


def test_an_export_overwrites_nothing_else(sqlite_library, tmp_path):
    sqlite_library.load(*BOOKS)
    assert "has other files in it" in sqlite_library.run("export", tmp_path, status=1)
    sqlite_library.run("export", "all.zip")
    assert zipfile.ZipFile(io.BytesIO((tmp_path / "all.zip").read_bytes())).read("1-records.mrc") == b"".join(
        BOOKS
    )


def test_info(library):
    plant(library)
    printed = " ".join(library.run("info").split())
    assert (
        "Database Default (public), also as Default/Town, "
        "Default/Hill 8 MARC 21 records 2 records that are suppressed" in printed
    )
    assert "14 items 2 items in GRAD" in printed


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("DELETE FROM postings WHERE term = 'wbook'", "the index lacks the term 'wbook'"),
        ("DELETE FROM records WHERE id = 'b'", "the index has the wrong records for the term 'wb'"),
        ("UPDATE sort_keys SET title = 'x'", "sort keys are wrong"),
        ("DELETE FROM inventory_keys", "inventory keys are wrong"),
        ("DELETE FROM vocabulary WHERE word = 'c'", "the word list lacks 'c'"),
    ],
)
def test_check_finds_damage_and_reindex_mends_it(library, damage, fault):
    library.load(*BOOKS[:3])
    library.load(ITEMS, "a,1,MAIN")
    assert library.run("check") == "3 records checked: the index agrees with them\n"
    library.sql(damage)
    assert fault in library.run("check", status=1)
    library.run("reindex")
    library.run("check")


def test_reading_commands_make_no_store(sqlite_library):
    for command in ("info", "check", "reindex"):
        assert "there is no store" in sqlite_library.run(command, status=1)
