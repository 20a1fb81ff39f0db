import re
import subprocess
import unicodedata

import pytest

from tests.records.test_syntaxes import marcdump
from tests.support import opac, plain_scan
from tests.support.marc import lines_of, parsed

pytestmark = pytest.mark.yaz

ALL = "@attr 2=103 x"


def same_form(line):
    """YAZ leaves references alone, and gives one mark over two letters as one character."""
    line = re.sub("&#x([0-9A-F]{4,6});", lambda found: chr(int(found[1], 16)), line)
    line = re.sub("\ufe20(.[\u0300-\u036f]*)\ufe21", "\u0361\\1", unicodedata.normalize("NFD", line))
    return unicodedata.normalize("NFC", line)


@pytest.mark.parametrize(
    "name",
    [
        "utf8-multiscript-marcedit.mrc",
        "utf8-lc-multiscript.mrc",
        "utf8-all-characters.mrc",
        "marc8-multiscript-oclc.mrc",
        "marc8-hebrew-iii945.mrc",
        "marc8-cyrillic.mrc",
        "mislabelled-utf8-as-marc8-armenian.mrc",
        "no001-nepali-utf8.mrc",
        "cnmarc-sru.xml",
    ],
)
def test_marc8_decoded_by_yaz_equals_the_original(sqlite_library, real_data, tmp_path, name):
    sqlite_library.run("load", real_data / "exports" / name)
    with sqlite_library.serving() as server, server.connect() as new, server.connect(charset="marc-8") as old:
        originals, converted = new.search(ALL).records(), old.search(ALL).records()
    decoded = plain_scan.split(marcdump(b"".join(converted), "marc8", tmp_path))
    assert [same_form(line) for one in decoded for line in lines_of(one)] == [
        same_form(line) for one in originals for line in lines_of(one)
    ]


def test_conversions_that_yaz_reads_without_complaint(sqlite_library, real_data, tmp_path):
    sqlite_library.run("load", real_data / "catalogue-5k.mrc.xz")
    sqlite_library.run("load", "--database", "u", *sorted((real_data / "exports").glob("unimarc-*")))
    with sqlite_library.serving() as server, server.connect() as marc21, server.connect("u") as unimarc:
        converted = {
            ("100", "101", "200", "801"): marc21.search(ALL).records(preferredRecordSyntax="unimarc"),
            ("008", "245"): unimarc.search(ALL).records(),
        }
    for mandatory, records in converted.items():
        assert [one for one in map(parsed, records) if not all(tag in one for tag in mandatory)] == []
        (tmp_path / "all").write_bytes(b"".join(records))
        done = subprocess.run(["yaz-marcdump", "-n", tmp_path / "all"], capture_output=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("name", "layout", "count"),
    [
        ("items-koha952.xml", "koha", 34),
        ("unimarc-koha995-sciencespo.mrc", "koha-unimarc", 132),
        ("marc8-french-symphony949.mrc", "symphony", None),
        ("split-oversize-same-001-symphony.mrc", "symphony", None),
        ("xml-no-namespace-alma-852-876.xml", "marc21", 6),
    ],
)
def test_real_items(sqlite_library, real_data, name, layout, count):
    file = real_data / "exports" / name
    count = count or len(set(re.findall(rb"\x1fi([^\x1e\x1f]+)\x1f[a-z]", file.read_bytes())))
    sqlite_library.configure(f'[databases.Default]\nitem_layout = "{layout}"')
    sqlite_library.run("load", file)
    with sqlite_library.connected() as client:
        found = opac.holdings_of(client.search(ALL))
    assert sum(len(holding.get("circulations", ())) for one in found for holding in one) == count
