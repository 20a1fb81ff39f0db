"""`zserver init`, and loads under the settings that it prints."""

import csv
import re
import tomllib

import pytest
from click.testing import CliRunner

from tests.support import opac
from tests.support.marc import lines_of, raw_record, record, titled
from zserver.cli import main
from zserver.config import load_settings


def init(*arguments, status=0, stdin=None):
    done = CliRunner().invoke(main, ["init", *map(str, arguments)], input=stdin, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def in_force(text, database="Default"):
    return {name: value for name, value in tomllib.loads(text)["databases"][database].items() if value}


def as_prose(text):
    return text.replace("\n# ", " ")


@pytest.mark.yaz
def test_init_then_load_then_serve(sqlite_library, tmp_path):
    items = ["$cSTAFF$p1$yBK$gSECRET", '$c"odd\u202e"$p2$yREF$kBeing "bound"', "$cadult$p3$yBK$11"]
    export = b"".join(
        record(
            "same",
            "245 00 $aAtlas",
            "590 ## $aGift of SECRET",
            f"952 ## $aMAIN$bMAIN{item}",
            f"999 ## $c{at}",
        )
        for at, item in enumerate(items, 1)
    ) + record(None, "245 00 $aAtlas", "541 0# $aSECRET", "960 ## $b39000012345678$lX$zSECRET", "999 ## $c4")
    before = set(tmp_path.iterdir())
    printed = init("-", stdin=export)
    assert set(tmp_path.iterdir()) == before
    assert in_force(printed) == {"id": "999$c", "item_layout": "koha", "private_fields": ["590", "960"]}
    for said in (
        "1 record has no 001 and 2 records repeat",
        "MAIN/adult (1)",
        "BK (2), REF (1)",
        "541 (1)",
    ):
        assert said in as_prose(printed)
    # Every suggestion is a sound setting too.
    sqlite_library.configure(re.sub("(?m)^#(?=[^ ])", "", printed))
    suggested = load_settings(sqlite_library.config).database("Default")
    assert (suggested.hidden_locations, suggested.reference_policies) == (("MAIN/STAFF",), ("REF",))
    assert suggested.statuses == {'Being "bound"': "unavailable", "missing": "missing"}
    assert sqlite_library.load(export).endswith("4 added, 0 replaced, 0 set aside\n")
    with sqlite_library.connected() as client:
        assert [list(opac.items(client, name)) for name in "1234"] == [[], ["2"], [], []]
        assert "SECRET" not in repr(list(map(lines_of, client.search("atlas").records())))


@pytest.mark.yaz
def test_the_encoding_and_id_settings_serve_a_load_but_not_a_restore(sqlite_library, new_library, tmp_path):
    title = "История русской литературы в четырёх томах"
    export = raw_record([("009", b"r1"), ("245", f"00\x1fa{title}".encode("cp1251"))])
    (tmp_path / "export").write_bytes(export)
    printed = init("--database", "my books", tmp_path / "export")
    assert in_force(printed, "my books") == {"encoding": "cp1251", "id": "009"}
    sqlite_library.load(titled("old", "Atlas"))
    sqlite_library.configure(printed.replace('"my books"', "Default"))
    sqlite_library.load(export)
    sqlite_library.run("export", "backup.zip")
    (restored := new_library()).configure(sqlite_library.config.read_text())
    restored.run("load", "backup.zip")
    with restored.connected() as client:
        assert (client.ids("литературы"), client.ids("atlas")) == (["r1"], ["old"])
    restored.configure('[databases.Default]\nencoding = "klingon"')
    assert "the setting encoding: klingon is no character set" in restored.load(export, status=1)


def test_a_stray_field_does_not_choose_the_layout(tmp_path):
    fields = ["999 ## $i1$lST$mMAIN", "999 ## $i2020", "999 ## $i2021"]
    (tmp_path / "export").write_bytes(
        b"".join(titled(f"r{at}", "Atlas", one) for at, one in enumerate(fields))
    )
    assert in_force(init(tmp_path / "export")) == {"private_fields": ["999"]}


def test_a_vendors_852_beats_plain_ones(tmp_path):
    fields = ["852 4# $bB$bB$pB1$sAvailable$xhidden", *["852 ## $bM$hQ"] * 20]
    (tmp_path / "export").write_bytes(
        b"".join(titled(f"r{at}", "Atlas", one) for at, one in enumerate(fields))
    )
    assert in_force(init(tmp_path / "export")) == {"item_layout": "evergreen"}


def test_the_id_is_the_one_that_holdings_records_name(real_data):
    files = [real_data / "exports" / f"mfhd-serials-{kind}.xml" for kind in ("holdings", "bibs")]
    assert in_force(init(*files))["id"] == "901$a"
    assert "encoding" not in in_force(init(real_data / "exports" / "mfhd-interleaved-small.mrc"))


def test_a_table_with_unknown_headings_gets_a_table_of_columns(sqlite_library, tmp_path):
    (tmp_path / "copies.csv").write_text("Titel-Nr.,Barcode,Zweigstelle\na,1,MAIN\n")
    printed = init(tmp_path / "copies.csv", status=1)
    assert (
        '[databases.Default.columns]\n#"Titel-Nr." = ""\n#Barcode = "barcode"\n#Zweigstelle = ""' in printed
    )
    assert "cannot read nothing.mrc" in CliRunner().invoke(main, ["init", "nothing.mrc"]).output


def test_dates_in_tables_follow_the_setting(sqlite_library):
    sqlite_library.load(titled("a", "Atlas"))
    sqlite_library.configure('[databases.Default]\ndate_order = "ymd"')
    sqlite_library.load("record_id,barcode,library,due_date\na,1,MAIN,30/01/15\n")
    assert "2030-01-15" in sqlite_library.sql("SELECT inventory FROM records")[0][0]


LAYOUTS = {
    "items-koha952.xml": "koha",
    "unimarc-koha995-sciencespo.mrc": "koha-unimarc",
    "items-symphony999.mrc": "symphony",
    "marc8-jazz-symphony949.mrc": "symphony",
    "xml-no-namespace-alma-852-876.xml": "alma-876",
    "xml-sru-alma-ava.xml": "alma-ava",
    "no001-nepali-utf8.mrc": None,
    "microlif.lif": None,
}
# The files that cannot load whole by themselves, each with the cause that is given.
REFUSED = {
    "damaged-indicators.mrc": "its directory has a tag",
    "damaged-marc8-cjk-mangled.mrc": "are not marc-8",
    "damaged-marc8-incomplete-escape.mrc": "are not marc-8",
    "mfhd-only-zdb.mrc": "load that record too",
    "mfhd-serials-holdings.xml": "load that record too",
    "danmarc2-book.mrc": "danMARC2",
    "danmarc2-music.mrc": "danMARC2",
}


@pytest.mark.parametrize("folder", ["exports", "more-exports"])
def test_every_real_export_loads_under_its_settings(sqlite_library, real_data, folder):
    with (real_data / f"{folder}.tsv").open() as listing:
        names = [row["file"] for row in csv.DictReader(listing, delimiter="\t")]
    for name in names:
        sqlite_library.configure(settings := init(file := real_data / folder / name))
        printed = sqlite_library.run("load", "--dry-run", file, status=3 * (name in REFUSED))
        assert REFUSED.get(name, " 0 set aside") in printed
        assert ("look like items" in printed, "looks like an item" in printed) == (False, False), name
        if name in LAYOUTS:
            assert in_force(settings).get("item_layout") == LAYOUTS[name]
