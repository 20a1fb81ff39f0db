"""What is prepared at write time, or written as text, must equal what the general code makes."""

import io
import random
from xml.etree import ElementTree

import pymarc
import pytest

from tests.support.marc import BOOK, HOLDINGS, lines_of, record, titled
from zserver import records
from zserver.catalogue import Client
from zserver.inventory import shaped_copies
from zserver.marc.formats import iso2709
from zserver.marc.record import Record
from zserver.query.tree import Relation, Term
from zserver.records import RecordRequest, Syntax, xml
from zserver.z3950.services import segments

SETTINGS = """
[databases.Default]
hidden_locations = ["*/staff"]
hidden_statuses = ["withdrawn", "lost"]
campuses = { Hill = ["SCI"] }
"""
COMPOSED = [
    'drop = ["866$8"]',
    'drop = ["852$h"]',
    'item_fields = { tag = "090", barcode = "p", status = "s" }',
]
PROFILES = [
    *COMPOSED,
    "",
    'drop = ["500", "9XX"]',
    'drop = ["59X", "856$u"]\nadd = ["040 $dXx", "994 ## $aC1"]\nitem_fields = "koha"',
    'drop = ["9XX", "952$o", "952$q"]\nitem_fields = "koha"',
    'item_fields = "koha"\nstrip_accents = true\nhidden_locations = ["*/bindery"]',
    'item_fields = { tag = "852", barcode = "p", library = "b", status = "s" }',
    'item_fields = { tag = "876", barcode = "p", copy = "p", status = "s" }',
    "strip_accents = true",
    'charset = "marc-8"',
]
FORMS = [(None, ""), (Syntax.USMARC, "b"), (Syntax.XML, ""), (Syntax.XML, "dc"), (Syntax.XML, "mods")]
ENDINGS = [
    [],
    ["500 ## $aNote"],
    ["856 40 $uhttps://example.org/", "994 ## $aC0"],
    ["900 ## $aEarly", "500 ## $aOut of order", "880 1# $aКнига"],
    ["852 ## $bMAIN$cstacks$hA1"],
    ["CAT ## $aLetters"],
    ["773 0# $wr0"],
    ["773 0# $wabsent", "773 0# $w(Xx)é"],
    [f"900 ## $a{number}" for number in range(320)],
]
HEADER = "record_id,barcode,library,location,temporary_location,call_number,status,copy,due_date,enumeration"
PLACES = (["MAIN", "SCI"], ["stacks", "stacks", "staff", "withdrawn"], ["", "", "staff", "bindery"])
COUNT = 96


def items():
    chance, lines = random.Random(210), [HEADER]
    for at in range(COUNT):
        for copy in range(chance.choice([0, 1, 2, 4, 4]) if at else 300):
            places = [chance.choice(one) for one in PLACES]
            mark = chance.choice(["A1", "É 2", f"B v.{9 - copy}"]) if at else f"{copy:0400}"
            more = [["", "", "lost"], ["", "100%", f"{at}-{copy}"], ["", "2030-01-15"], ["", f"v.{9 - copy}"]]
            lines.append(",".join([f"r{at}", f"{at}-{copy}", *places, mark, *map(chance.choice, more)]))
    return "\n".join(lines)


@pytest.fixture(scope="module")
def stocked(new_library):
    library = new_library()
    library.configure(SETTINGS)
    library.load(*(titled(f"r{at}", "Café", *ENDINGS[at % len(ENDINGS)]) for at in range(COUNT)))
    library.load(items())
    library.load("record_id,barcode,library,location\nr8,in-a-holding,SCI,\n")
    library.load(record("h", "004 r8", "852 01 $bSCI$hZ1", "866 #0 $80$av.1-9", leader=HOLDINGS))
    return library


@pytest.mark.parametrize("profile", PROFILES)
def test_spliced_holdings_equal_composed_ones(stocked, profile):
    stocked.configure(f'{SETTINGS}profile = "all"\n[profiles.all]\n{profile}')
    splices = []

    def compare(snapshot):
        for database in ("Default", "Default/Hill"):
            found = snapshot.search([database], Term("", use="id", relation=Relation.ALWAYS))
            for hit in snapshot.fetch(found, found.numbers()):
                has_holdings = not hit.visible().is_bare
                for form in FORMS:
                    wanted = RecordRequest(snapshot.settings.records, *form)
                    assert hit.render(wanted) == records.render(hit.visible(), wanted), (hit.stored.id, form)
                    splices.append(has_holdings and hit.visible_for(wanted).is_bare)

    with stocked.catalogue() as catalogue:
        catalogue.read(compare, Client("127.0.0.1"))  # with another profile's shaped copies
    assert any(splices) == (profile not in COMPOSED)
    if profile in COMPOSED or not any(key in profile for key in ("drop", "add", "strip")):
        return
    stocked.run("reindex")
    with stocked.catalogue() as catalogue:
        catalogue.read(compare, Client("127.0.0.1"))
    assert stocked.sql("SELECT count(shaped_copies) FROM sort_keys") != [(0,)]


@pytest.mark.yaz
def test_a_shaped_copy_is_never_out_of_date(library):
    def use(drop):
        library.configure(f'{SETTINGS}profile = "all"\n[profiles.all]\ndrop = {drop}')

    def notes():
        with library.connected() as client:
            found = client.search("atlas")
            return [
                line[:3] + line[line.rindex("$") :]
                for line in lines_of(found.records()[0])
                if line > "5" and "$" in line
            ]

    use(["500"])
    library.load(titled("a", "Atlas", "500 ## $aLocal", "520 ## $aMaps"))
    library.load("record_id,barcode,library,location,call_number\na,1,MAIN,stacks,A1\n")
    assert library.sql("SELECT count(shaped_copies) FROM sort_keys") == [(1,)]
    assert notes() == ["520$aMaps", "852$hA1"]
    library.load("record_id,barcode,library,location,call_number\na,1,MAIN,staff,A1\n")
    assert notes() == ["520$aMaps"]
    library.load("record_id,barcode,library,location,call_number\na,1,MAIN,stacks,B2\n")
    use(["500", "520"])
    assert notes() == ["852$hB2"]
    library.load(titled("a", "Atlas", "500 ## $aLocal", "520 ## $aGlobes"))
    use(["500"])
    assert notes() == ["520$aGlobes", "852$hB2"]
    library.run("check")


@pytest.mark.yaz
@pytest.mark.parametrize("lost", ["10", "length(marc)"])
def test_a_record_that_is_damaged_at_its_own_length_is_not_patched(sqlite_library, lost):
    sqlite_library.load(titled("a", "Atlas"), titled("b", "Atlas"))
    sqlite_library.load("record_id,barcode,library\na,1,MAIN\nb,2,MAIN\n")
    zeroed = f"CAST(substr(marc, 1, length(marc) - {lost}) || zeroblob({lost}) AS BLOB)"
    sqlite_library.sql(f"UPDATE records SET marc = {zeroed} WHERE id = 'b'")
    with sqlite_library.connected() as client:
        sound, damaged = client.search("atlas").records()
    assert b"MAIN" in sound
    assert damaged.code == 14


def test_a_shaped_copy_is_only_for_its_own_record_and_key():
    marc, other, shaped = titled("a", "Atlas"), titled("a", "Atlat"), titled("a", "Plain")
    copies = shaped_copies.packed(b"first...", marc, other) + shaped_copies.packed(b"second..", marc, shaped)
    assert shaped_copies.find(b"first...", marc, copies) == other
    assert shaped_copies.find(b"second..", marc, copies) == shaped
    assert shaped_copies.find(b"third...", marc, copies) is None
    assert shaped_copies.find(b"second..", other, copies) is None
    assert shaped_copies.find(b"second..", marc, copies[:-1]) is None


@pytest.mark.yaz
def test_a_part_shows_the_copies_of_a_host_that_is_loaded_later(library):
    def marks():
        with library.connected() as client:
            lines = lines_of(client.search("article").records()[0])
        return [line[line.index("$h") :] for line in lines if line.startswith("852")]

    library.load(titled("part", "Article", "773 0# $whost"))
    assert marks() == []
    library.load("record_id,barcode,library,call_number\npart,1,MAIN,OWN\n")
    assert marks() == ["$hOWN"]
    library.load(titled("host", "Journal"))
    library.load("record_id,barcode,library,call_number\nhost,2,MAIN,BOUND\n")
    assert marks() == ["$hOWN", "$hBOUND"]


@pytest.mark.yaz
@pytest.mark.parametrize(
    ("rows", "shown"),
    [
        (["withdrawn,bindery,A1,"], []),
        (["stacks,,B v.1,lost", "stacks,,A1,", "stacks,,B v.2,"], ["$hA1", "$hB v.2"]),
    ],
)
def test_a_hidden_holding_leaves_no_trace(library, rows, shown):
    library.configure(SETTINGS)
    library.load(titled("a", "Atlas"))
    library.load(HEADER + "".join(f"\na,{at},MAIN,{row},,," for at, row in enumerate(rows)))
    with library.connected() as client:
        lines = lines_of(client.search("atlas").records()[0])
        assert client.count("@attr 1=barcode 0") == 0
    assert [line[line.index("$h") :] for line in lines if line.startswith("852")] == shown


def test_an_item_that_outgrows_a_field_in_marc8_does_not_cost_its_record(sqlite_library):
    sqlite_library.configure('[databases.Default]\nitem_fields = "koha"\ncharset = "marc-8"')
    sqlite_library.load(titled("a", "Atlas"))
    sqlite_library.load(f"record_id,barcode,library,public_note\na,1,MAIN,{'ก' * 1400}\n")

    def rendered(snapshot):
        found = snapshot.search(["Default"], Term("atlas"))
        return snapshot.fetch(found, found.numbers())[0].render(RecordRequest(snapshot.settings.records))[1]

    with sqlite_library.catalogue() as catalogue:
        assert b"1 field of holdings was left out" in catalogue.read(rendered)


@pytest.mark.parametrize("name", [b"Default", b"x" * 200, b"x" * 500])
def test_a_computed_header_is_the_codec_s(name):
    for size in [*range(0, 600, 7), 255, 256, *range(64_990, 65_600, 13), 65_000]:
        given = (name, Syntax.USMARC, "octets", size)
        assert segments._wrapping(*given) == segments._header(*given)


def test_marcxml_escapes_codes_and_indicators_and_drops_what_xml_forbids():
    fields = [("001", "a&b"), ("245", '<"\x1f&x < y\x1f"]]>\x1f<\x1f\x1faz\x0b\uffff'), ("500", "1")]
    root = ElementTree.fromstring(xml.marcxml(iso2709.write(Record(BOOK, fields))))
    assert [(one.attrib, one.text) for one in root.iter()][2:] == [
        ({"tag": "001"}, "a&b"),
        ({"tag": "245", "ind1": "<", "ind2": '"'}, None),
        ({"code": "&"}, "x < y"),
        ({"code": '"'}, "]]>"),
        ({"code": "<"}, None),
        ({"code": "a"}, "z"),
        ({"tag": "500", "ind1": "1", "ind2": " "}, None),
    ]


def test_pymarc_reads_marcxml_back_to_the_same_bytes():
    marc = titled("1", "Tom & Jerry <ça>", '650 #0 $aCats$x"Mice"', "880 1# $6245-01$aكتاب")
    [read] = pymarc.parse_xml_to_array(io.BytesIO(xml.marcxml(marc)))
    assert read.as_marc() == marc
