"""A record with a few fields changed must be the one that would be written with those fields."""

import pymarc
from hypothesis import given
from hypothesis import strategies as st

from tests.support.marc import BOOK, lines_of, record
from zserver.marc.formats import iso2709
from zserver.marc.formats.iso2709_editor import FieldEditor, added, patch_to_add, patched
from zserver.marc.record import Record

TAGS = st.sampled_from(["001", "040", "245", "590", "856", "CAT"])
TEXTS = st.sampled_from(["", "  \x1faé", "590", "x" * 4000, "x" * 9998, "x" * 9999, "x" * 120_000])
FIELDS = st.lists(st.tuples(TAGS, TEXTS), max_size=6)


def test_pymarc_reads_an_edited_record():
    marc = record("1", "245 00 $aCafé", "590 ## $aLocal", "650 #0 $aCats", "CAT ## $aLetters")
    editor = FieldEditor(marc)
    assert editor.beyond_ascii() == [(1, ("245", "00\x1faCafé"))]
    assert editor.with_tags({b"590", b"880"}) == [(2, ("590", "  \x1faLocal"))]
    editor.change({1: "00\x1faКафе", 2: None})
    editor.add([b"650"], [b" 0\x1faDogs"])
    editor.add([b"040"], [b"  \x1fdXx"])
    marc = editor.joined()
    assert pymarc.Record(marc).as_marc() == marc
    wanted = ["040 ## $dXx", "245 00 $aКафе", "650 #0 $aCats", "650 #0 $aDogs", "CAT ## $aLetters"]
    assert lines_of(marc) == lines_of(record("1", *wanted))


def test_a_record_that_is_too_long_fits_once_its_long_field_is_gone():
    fields = [("001", "1"), ("505", "0 \x1fa" + "x" * 120_000), ("650", " 0\x1faCats")]
    editor = FieldEditor(iso2709.write(Record(BOOK, fields)))
    editor.change({1: None})
    assert editor.joined() == record("1", "650 #0 $aCats")


@given(FIELDS, st.sets(TAGS, min_size=1), st.none() | TEXTS)
def test_changing_fields(fields, tags, text):
    editor = FieldEditor(iso2709.write(Record(BOOK, fields)))
    found = editor.with_tags({tag.encode() for tag in tags})
    assert [field for _, field in found] == [field for field in fields if field[0] in tags]
    wanted = [
        (tag, text if tag in tags else data) for tag, data in fields if tag not in tags or text is not None
    ]
    editor.change({at: text for at, _ in found})
    assert editor.joined() == iso2709.write(Record(BOOK, wanted))


@given(FIELDS, TAGS, st.lists(TEXTS, min_size=1, max_size=3))
def test_adding_fields(fields, tag, texts):
    at = max((at + 1 for at, field in enumerate(fields) if field[0] <= tag), default=0)
    wanted = [*fields[:at], *((tag, text) for text in texts), *fields[at:]]
    marc, values = iso2709.write(Record(BOOK, fields)), [text.encode() for text in texts]
    assert added(marc, tag.encode(), values) == iso2709.write(Record(BOOK, wanted))
    patch = patch_to_add(marc, [tag.encode()] * len(texts), values)
    assert patched(marc, patch, b"\x1e".join(values)) == iso2709.write(Record(BOOK, wanted))
    assert patched(marc[:-1], patch, b"\x1e".join(values)) is None
