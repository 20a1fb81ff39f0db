"""Phrases and proximity where the index's word positions have their edges."""

import pytest

from tests.support.marc import record, titled
from zserver.indexing.positions import REACH
from zserver.indexing.terms import POSITIONS

pytestmark = pytest.mark.yaz

FILLER = " ".join(["and"] * (REACH - 1))
# Each field takes 32 word positions, and a record has 65,536.
CROWDED = [f"246 3# $aoak {number}" for number in range(2100)]

CASES = {
    '@attr 1=1018 @attr 4=1 "red house"': "whale",
    '@attr 1=1018 @attr 4=1 "house blue"': "",
    '@attr 1=47 @attr 4=1 "natural history"': "whale",
    '@attr 1=47 @attr 4=1 "history fiction"': "",
    '@attr 1=21 @attr 4=1 "history fiction"': "whale",
    '@attr 1=4 @attr 4=1 "dick or the whale"': "whale",
    '@attr 4=1 "dick or the whale"': "whale",
    '@attr 1=4 @attr 4=1 "dick videorecording"': "whale",
    '@attr 1=4 @attr 4=1 "whale videorecording"': "",
    "@attr 1=4 @prox 0 1 1 3 k 2 dick or": "whale",
    '@prox 0 5 1 3 k 2 "dick or" melville': "whale",
    '@prox 0 4 1 2 k 2 "dick or" melville': "",
    '@prox 0 1000 0 2 k 2 melville "dick or"': "whale",
    '@prox 1 10 0 2 k 2 "dick or" melville': "",
    '@prox 0 3 1 3 k 2 @attr 1=4 "moby dick or the whale" @attr 1=1003 melville': "whale",
    '@prox 0 3 1 3 k 2 @attr 1=4 @attr 6=3 "moby dick or the whale" @attr 1=1003 melville': "whale",
    '@attr 1=4 @attr 4=1 "or the whale by"': "",
    "@prox 0 1 1 3 k 2 @attr 1=1003 ann @attr 1=4 tides": "whale",
    f"@prox 0 {REACH} 1 3 k 2 north south": "far",
    f"@prox 0 {REACH - 1} 1 2 k 2 north south": "",
    f"@prox 0 {REACH + 1} 1 3 k 2 north south": "farther",
    f"@prox 0 {REACH} 0 2 k 2 south north": "far",
    "@prox 0 1000 0 2 k 2 north south": "far farther",
    f"@prox 1 {REACH} 0 2 k 2 north south": "farther apart",
    "@prox 0 2 1 2 k 2 @prox 0 1 1 3 k 2 moby dick the": "whale",
    "@prox 0 1 1 2 k 2 @prox 0 1 1 3 k 2 moby dick the": "",
    f"@prox 0 {REACH} 1 2 k 2 @or north moby @or south whale": "whale far",
    '@attr 4=1 "first leaf"': "crowded",
    '@attr 4=1 "last leaf falls"': "crowded",
    '@attr 4=1 "0 oak"': "",
    '@attr 4=1 "first falls"': "",
    "@prox 0 2 1 3 k 2 last falls": "crowded",
    "@prox 0 16 0 2 k 2 oak leaf": "",
    "falls": "crowded",
}


@pytest.fixture(scope="module")
def server(new_library):
    library = new_library()
    library.load(
        titled(
            "whale",
            "Moby Dick$h[videorecording] :$bor, The whale /$cby Herman Melville",
            "264 #1 $bRed House :$bBlue Press",
            "650 #0 $aWhales$xNatural history$vFiction",
            "700 1# $aReed, Ann.$tTides",
        ),
        titled("far", f"North {FILLER} south"),
        titled("farther", f"North {FILLER} then south"),
        titled("apart", f"{FILLER} north", "246 3# $aSouth"),
        record("crowded", "245 00 $aFirst leaf", *CROWDED, "740 0# $aLast leaf falls"),
    )
    with library.serving() as running:
        yield running


@pytest.mark.parametrize("query", CASES)
def test_finds(client, query):
    assert client.ids(query) == CASES[query].split()


def test_a_record_outgrows_its_positions_and_shrinks_again(library):
    library.configure("[limits]\nrecords_checked = 1")
    phrase = '@attr 4=1 "last leaf falls"'
    small = [titled(name, "Last leaf falls") for name in "ab"]
    large = [titled(name, "Last leaf falls", *CROWDED) for name in "ab"]
    library.load(*small)
    with library.connected() as client:
        assert client.ids(phrase) == ["a", "b"]
        library.load(large[0])
        assert client.ids(phrase) == ["a", "b"]
        library.load(large[1])
        assert client.refusal(phrase)[0] == 31  # which shows that both are read
        library.run("check")
        library.load(small[0])
        library.run("delete", "b")
        assert client.ids(phrase) == ["a"]
    library.run("check")


def test_a_new_heading_leaves_the_positions_of_other_fields(library):
    rows = f"SELECT bitmap FROM postings WHERE term = '{POSITIONS}shipping'"
    library.load(titled("a", "Atlas", "500 ## $aShipping list"))
    before = library.sql(rows)
    library.load(titled("a", "Atlas", "500 ## $aShipping list", "650 #0 $aMaps", "700 1# $aReed, Ann"))
    assert len(before) == 1
    assert library.sql(rows) == before


def test_a_field_that_a_record_has_twice_takes_its_positions_once(sqlite_library):
    rows = f"SELECT bitmap FROM postings WHERE term = '{POSITIONS}shipping'"
    note = "500 ## $aShipping list"
    sqlite_library.load(titled("a", "Atlas", note), titled("b", "Atlas", note))
    before = sqlite_library.sql(rows)
    sqlite_library.load(titled("a", "Atlas", note, note), titled("b", "Atlas", note, note))
    assert len(before) == 1
    assert sqlite_library.sql(rows) == before
