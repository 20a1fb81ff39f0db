import json
import logging
import re

import pytest

from tests.support.marc import titled
from tests.support.servers import ROOT
from zserver.config import load_settings
from zserver.diagnostics import Condition
from zserver.indexing.mapping import mapping_from
from zserver.indexing.mapping_file import INDEX_VERSION, configured_mapping
from zserver.ingest.report import Observer
from zserver.maintenance.reindex import reindex
from zserver.query import tree
from zserver.store import Store

PAGE = (ROOT / "docs" / "searching.md").read_text()


def extend(library, mapping):
    (library.folder / "mapping.toml").write_text(mapping)
    library.configure('[search]\nmapping = "mapping.toml"')


@pytest.mark.yaz
def test_a_changed_mapping_needs_a_reindex_during_which_the_server_answers(library, caplog):
    library.load(titled("a", "Atlas", "971 ## $aBequest"))
    extend(
        library, '[indexes.donor]\nuse = [9001]\nmarc21 = ["971 $a"]\n[indexes.title]\nmarc21 = ["971 $a"]'
    )
    seen = []

    class Midway(Observer):
        def advanced(self, amount):
            seen.append((client.ids("@attr 1=4 atlas"), client.refusal("@attr 1=9001 bequest")))

    with caplog.at_level(logging.WARNING), library.connected() as client, Store(library.location) as store:
        assert client.ids("@attr 1=4 bequest") == []
        assert "zserver reindex --database Default" in caplog.text
        reindex(store, load_settings(library.config), "Default", Midway())
        assert seen == [(["a"], (114, "9001"))]
        assert [client.ids(f"@attr 1={use} bequest") for use in (4, 9001, "donor")] == [["a"]] * 3


@pytest.mark.yaz
def test_a_subfield_without_words_still_ends_what_comes_before_it(sqlite_library):
    extend(
        sqlite_library, '[indexes.donor]\nmarc21 = ["990 before=t $ab"]\n[indexes.title]\nmarc21 = ["990 $t"]'
    )
    sqlite_library.load(titled("a", "Atlas", "990 ## $aSmith$t.$bJohn"))
    with sqlite_library.connected() as client:
        assert [client.ids(f"@attr 1=donor {word}") for word in ("smith", "john")] == [["a"], []]


@pytest.mark.yaz
def test_phrases_in_passages_that_overlap(sqlite_library):
    extend(sqlite_library, '[indexes.donor]\nmarc21 = ["990 $ab", "990 $bc"]')
    sqlite_library.load(titled("a", "Atlas", "990 ## $aAsh$bBeech$cCedar"))
    with sqlite_library.connected() as client:
        phrases = ("ash beech", "beech cedar", "ash beech cedar")
        assert [client.count(f'@attr 1=donor @attr 4=1 "{one}"') for one in phrases] == [1, 1, 0]
        assert client.count('@attr 1=donor @prox 0 1 1 3 k 2 ash "beech cedar"') == 1


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ('[indexes.x]\nmarc21 = ["245 a"]', "cannot understand 'a' in '245 a'"),
        ("[indexes.x]\nuse = [4]", "4 stands for both title and x"),
        ('[indexes.x]\ninclude = ["y"]', "y, which is no index"),
        ("[indexes.x]\nmarc = []", "unknown setting indexes.x.marc"),
        ('[indexes.title]\nreplace = "false"', "indexes.title.replace"),
    ],
)
def test_a_faulty_mapping(sqlite_library, mapping, message):
    extend(sqlite_library, mapping)
    assert message in sqlite_library.load(titled("a", "A"), status=1)


@pytest.mark.yaz
def test_over_budget_is_a_diagnostic_and_never_a_partial_count(library):
    library.configure("[limits]\nterms_read = 50\nrecords_checked = 10")
    library.load(*(titled(f"r{number}", f"Of one two three word{number}") for number in range(100)))
    with library.connected() as client:
        assert client.count("@attr 1=4 @attr 5=1 word1") == 11
        assert client.count('@attr 1=4 @attr 4=1 "one two three"') == 100
        gapped = '@attr 4=1 @attr 5=101 "one # three"'
        for costly in ("@attr 5=1 word", "@attr 5=3 ord", "@attr 5=102 .*7", gapped):
            assert client.refusal(f"@attr 1=4 {costly}")[0] == 31


def test_the_partners_page_lists_every_use_attribute():
    rows = [
        "| {} | {} | {} |".format(
            ", ".join(map(str, index.use)),
            name,
            "; ".join([*(f"`{one}`".replace("|", "\\|") for one in index.marc21), *index.include]),
        )
        for name, index in mapping_from(configured_mapping(None)).file.indexes.items()
    ]
    assert PAGE.partition("| Use | Name | From |\n|---|---|---|\n")[2].splitlines() == rows


def test_the_partners_page_lists_every_attribute_value_and_diagnostic():
    for number, values in enumerate(
        [tree.Relation, tree.Position, tree.Structure, tree.Truncation, tree.Completeness], 2
    ):
        listed = re.findall(rf"(?m)^\| {number}=([\d, ]+) \|", PAGE)
        assert {int(value) for row in listed for value in row.split(",")} - {0} == set(values)
    protocol = (ROOT / "docs" / "protocol.md").read_text().partition("## Diagnostics")[2]
    listed = re.findall(r"(?m)^\| ([\d, ]+) \|", protocol)
    assert {int(code) for row in listed for code in row.split(",")} == set(Condition)


def test_a_reindex_without_the_library_s_mapping_says_what_is_lost(sqlite_library):
    extend(sqlite_library, '[indexes.donor]\nmarc21 = ["971 $a"]')
    sqlite_library.load(titled("a", "Atlas"))
    assert "lacks" not in sqlite_library.run("reindex")
    sqlite_library.configure("")
    assert "lacks donor" in sqlite_library.run("reindex")


def test_an_index_of_another_version_is_not_written_to(library):
    """A changed record's old terms are derived again, to be taken away, and would now come out otherwise."""
    library.load(titled("a", "Zebra crossing"))
    [(mapping,)] = library.sql("SELECT mapping FROM mappings")
    older = json.dumps(json.loads(mapping) | {"version": INDEX_VERSION - 1}).replace("'", "''")
    library.sql(f"UPDATE mappings SET mapping = '{older}'")
    (changed := library.folder / "changed.mrc").write_bytes(titled("a", "Crossing zebra"))
    assert "run `zserver reindex --database Default`" in library.run("load", str(changed), status=1)
    assert "another version" in library.run("check", status=1)
    assert b"Zebra crossing" in bytes(library.sql("SELECT marc FROM records")[0][0])
    library.run("reindex")
    assert "1 replaced" in library.run("load", str(changed))
    library.run("check")
