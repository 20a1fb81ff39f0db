import gzip
import lzma

import pytest

from tests.support.marc import BOOK, id_of, lines_of, raw_record, titled
from zserver.ingest.writing import index_updates
from zserver.store import BLOCK_SIZE

pytestmark = pytest.mark.yaz

MARC8_LEADER = BOOK[:9] + " " + BOOK[10:]
ALL = "@attr 2=103 x"


def test_a_known_id_replaces_the_record_and_keeps_its_place(library):
    assert (
        library.load(titled("a", "Old words"), titled("b", "Other")) == "2 added, 0 replaced, 0 set aside\n"
    )
    printed = library.load(titled("c", "Third"), titled("a", "New words"), titled("b", "Other"))
    assert printed == "1 added, 2 replaced (1 unchanged), 0 set aside\n"
    with library.connected() as client:
        assert (client.ids("old"), client.ids("new"), client.ids(ALL)) == ([], ["a"], ["a", "b", "c"])
        assert [term for term, _, _ in client.scan("@attr 1=4 a")] == ["new", "other", "third", "words"]


def test_a_bad_record_is_reported_and_the_load_goes_on(library):
    first = titled("a", "First")
    printed = library.load(first, b"00026 this is no record \x1e\x1d", titled("c", "Third"), status=3)
    assert f"input: record 2 at byte {len(first)}: it has no directory of fields" in printed
    assert printed.endswith("2 added, 0 replaced, 1 set aside\n")


def test_a_running_server_sees_each_load(library):
    with library.connected() as client:
        assert client.refusal("first") == (235, "Default")
        library.load(titled("a", "First"))
        assert client.ids("first") == ["a"]
        library.load(titled("b", "Second", "020 ## $a0306406152"))
        assert client.ids("@attr 1=7 9780306406157") == ["b"]


def test_many_batches_on_all_cores(library):
    books = [
        titled(f"n{number}", f"Volume {number} of {'odd' if number % 2 else 'even'} things")
        for number in range(9000)
    ]
    printed = library.load(*books, titled("n1", "Changed"))
    assert printed.endswith("9,000 added, 1 replaced, 0 set aside\n")
    with library.connected() as client:
        assert (client.count("odd"), client.ids("changed")) == (4499, ["n1"])
        assert client.search("even").records() == books[::2]


@pytest.mark.parametrize(
    ("leader", "data"),
    [(MARC8_LEADER, b"Montr\xe2eal"), (BOOK, b"Montr\xe2eal"), (MARC8_LEADER, "Montre\u0301al".encode())],
    ids=["marc-8", "marc-8 that claims utf-8", "utf-8 that claims marc-8"],
)
def test_accents_survive(sqlite_library, leader, data):
    sqlite_library.load(raw_record([("001", b"a"), ("245", b"00\x1fa" + data)], leader))
    with sqlite_library.connected() as client:
        assert client.search("montréal").records() == [titled("a", "Montre\u0301al")]


def test_marcxml(library):
    library.load(
        '<?xml version="1.0"?><m:collection xmlns:m="http://www.loc.gov/MARC21/slim">',
        f'<m:record><m:leader>{BOOK}</m:leader><m:controlfield tag="001">a</m:controlfield>',
        '<m:datafield tag="245" ind1="0" ind2="0">',
        '<m:subfield code="a">Salt &amp; café</m:subfield></m:datafield>',
        '</m:record><m:record><m:controlfield tag="001">broken</m:datafield></m:record></m:collection>',
        status=3,
    )
    with library.connected() as client:
        assert client.search("cafe").records() == [titled("a", "Salt & café")]


def test_mnemonics(sqlite_library):
    sqlite_library.load(
        f"=LDR  {MARC8_LEADER}\r\n", "=001  a\r\n=245  0\\$a{Lstrok}{acute}od{dollar} caf{eacute} {text}\r\n"
    )
    with sqlite_library.connected() as client:
        assert lines_of(client.search(ALL).records()[0]) == ["001 a", "245 0# $aŁo\u0301d$ café {text}"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
def test_standard_input(sqlite_library, pack):
    assert sqlite_library.run("load", "-", stdin=pack(titled("a", "A"))).startswith("1 added")


def test_a_record_with_no_id_gets_the_same_one_each_time(sqlite_library):
    sqlite_library.load(titled(None, "Nameless"))
    assert sqlite_library.load(titled(None, "Nameless")).startswith("0 added, 1 replaced")
    with sqlite_library.connected() as client:
        [data] = client.search("nameless").records()
        assert client.count(f"@attr 1=12 {id_of(data)}") == 1


@pytest.mark.parametrize(
    ("content", "cause"), [("", "it is empty"), ("<html></html>", "holds no MARC records")]
)
def test_a_file_that_is_not_marc(sqlite_library, content, cause):
    assert cause in sqlite_library.load(content, status=1)


def test_database_names_ignore_case(library):
    library.load(titled("a", "A"), database="Main")
    assert library.load(titled("a", "A"), database="MAIN").startswith("0 added")


@pytest.mark.yaz
def test_records_that_change_again_while_their_block_is_being_written(library, monkeypatch):
    library.load(titled("first", "First"))
    library.sql(f"UPDATE databases SET next_number = {2 * BLOCK_SIZE - 6}")
    library.sql("INSERT INTO blocks (block, database_id) SELECT 1, id FROM databases")
    monkeypatch.setattr("zserver.ingest.batches.BATCH_RECORDS", 3)
    monkeypatch.setattr(index_updates, "_ROWS_TO_A_BATCH", 1)
    monkeypatch.setattr(index_updates, "_ROWS_AT_ONCE", 2)
    for name, word, numbers in (("a.mrc", "Old", range(12)), ("b.mrc", "New", range(0, 12, 2))):
        (library.folder / name).write_bytes(b"".join(titled(f"r{at}", f"{word} book{at}") for at in numbers))
    library.run("load", library.folder / "a.mrc", library.folder / "b.mrc")
    library.run("check")
    with library.connected() as client:
        assert client.ids("old") == [f"r{at}" for at in range(1, 12, 2)]
        assert client.ids("new") == [f"r{at}" for at in range(0, 12, 2)]
