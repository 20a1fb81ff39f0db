"""A common word's total must give what its rows by field class give."""

import pytest

from tests.support.marc import titled
from zserver.indexing import totals
from zserver.store import BLOCK_SIZE

pytestmark = pytest.mark.yaz

NOTE, SUBJECT = "500 ## $aBy the sea", "650 #0 $aSea stories"


@pytest.fixture(autouse=True)
def few_rows_make_a_total(monkeypatch):
    monkeypatch.setattr(totals, "LEAST_ROWS", 2)


def blocks_with_total(library, word):
    return len(library.sql(f"SELECT block FROM postings WHERE term = 't{word}'"))


def test_a_total_follows_every_change(library):
    library.load(titled("a", "Sea"), titled("b", "Land", NOTE), titled("c", "Air", SUBJECT))
    with library.connected() as client:
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (1, ["a", "b", "c"])
        assert client.ids("@attr 1=4 sea") == ["a"]
        library.load(titled("b", "Land"), titled("d", "Fire", "260 ## $bSea Press"))
        assert client.ids("sea") == ["a", "c", "d"]
        assert client.ids("@or sea land") == ["a", "b", "c", "d"]
        library.run("suppress", "c")
        assert client.ids("sea") == ["a", "d"]
        library.run("check")
        library.run("delete", "c", "d")
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (0, ["a"])
        library.load(titled("e", "Sea", NOTE))
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (1, ["a", "e"])
    library.run("check")


def test_a_common_word_that_is_also_a_key_finds_both(library):
    library.load(titled("a", "Sea"), titled("b", "Land", NOTE))
    library.sql(f"UPDATE databases SET next_number = next_number + {BLOCK_SIZE - 2}")
    library.load(titled("c", "Sea", NOTE), titled("SEA", "Id"))
    with library.connected() as client:
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (1, ["a", "b", "c", "SEA"])
        assert client.ids('"sea id"') == []
        library.run("check")
        library.run("delete", "SEA")
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (2, ["a", "b", "c"])
        library.load(titled("d", "Report", "088 ## $aS.E.A."))
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (1, ["a", "b", "c", "d"])
    library.run("check")


def test_two_kinds_of_key_may_share_a_letter(sqlite_library):
    own = sqlite_library.folder / "own.toml"
    own.write_text('[indexes.any]\ninclude = ["title", "note", "lc-call-number", "dewey-classification"]')
    sqlite_library.configure(f'[search]\nmapping = "{own}"')
    sqlite_library.load(titled("a", "Sea"), titled("b", "Land", NOTE))
    with sqlite_library.connected() as client:
        assert (blocks_with_total(sqlite_library, "sea"), client.ids("@or sea @attr 6=3 sea")) == (
            1,
            ["a", "b"],
        )


def test_a_block_without_a_total_is_searched_by_its_rows(library):
    library.load(titled("a", "Sea", NOTE))
    library.sql(f"UPDATE databases SET next_number = next_number + {BLOCK_SIZE - 2}")
    library.load(*(titled(name, "Sea") for name in "bcd"))
    assert len(library.sql("SELECT DISTINCT block FROM postings WHERE term = 'wsea'")) == 2
    with library.connected() as client:
        assert (blocks_with_total(library, "sea"), client.ids("sea")) == (1, ["a", "b", "c", "d"])


def test_a_total_is_not_used_without_spelling_variants(library):
    library.load(titled("a", "Online", "500 ## $aOnline"), titled("b", "On-line"))
    for variants, found in (("true", ["a", "b"]), ("false", ["a"])):
        library.configure(f"[databases.Default]\nspelling_variants = {variants}")
        with library.connected() as client:
            assert (blocks_with_total(library, "online"), client.ids("online")) == (1, found)


def test_check_finds_a_wrong_total(library):
    library.load(titled("a", "Sea"), titled("b", "Land", NOTE))
    library.sql("UPDATE postings SET term = 'tland' WHERE term = 'tsea'")
    printed = library.run("check", status=1)
    assert "wrong records for the term 'tland'" in printed
    assert "lacks the term 'tsea'" in printed
