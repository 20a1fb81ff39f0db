"""Telling the true character set of a record or a search term, since labels lie."""

import re
import unicodedata
from collections.abc import Sequence

from zserver.config import Charset
from zserver.marc import marc8, marc8_writing
from zserver.marc.iso2709 import RawField
from zserver.marc.record import BadRecord, Field

# The letters that each MARC-8 mark sits on in real languages and romanisations. The bytes of these marks
# are the accented letters of Latin-1, which land on any letter at all when they are misread.
_CARRIERS = {
    "\u0300": "aeiouynơư",
    "\u0301": "aeiouycgklnrszæøơư",
    "\u0302": "aeiouycghjsw",
    "\u0303": "aeiouynơư",
    "\u0304": "aeiouyglnræ",
    "\u0306": "aeiougy",
    "\u0307": "cefgimnsyz",
    "\u0308": "aeiouy",
    "\u0309": "aeiouyơư",
    "\u030a": "au",
    "\u030b": "ou",
    "\u030c": "cdeglnrstz",
    "\u0310": "mn",
    "\u0313": "dglt",
    "\u0315": "dlt",
    "\u031c": "ou",
    "\u0323": "abdehiklmnorstuvyzơư",
    "\u0324": "dhlstz",
    "\u0325": "lr",
    "\u0326": "gklnrst",
    "\u0327": "cgklnrst",
    "\u0328": "aeiou",
    "\u032e": "h",
    "\u0332": "cdghklmnrstz",
    "\u0333": "ght",
    "\ufe20": "ikptz",
    "\ufe21": "aehosu",
    "\ufe22": "n",
    "\ufe23": "g",
}
_MARKED = re.compile(f"(.?)([{''.join(_CARRIERS)}]+)", re.DOTALL)
_SCRIPT_ESCAPE = re.compile(rb"\x1b(\$1|\$[(,)-]1|[(,)-][234NQS])")


def decode_fields(fields: Sequence[RawField], *, labelled_utf8: bool) -> list[Field]:
    """A record's fields as text. BadRecord rather than a guess that may garble them."""
    whole = b"\x1e".join([data for _, data in fields])
    if _is_utf8(whole, labelled_utf8):
        return [(tag.decode(), data.decode()) for tag, data in fields]
    if _is_mostly_utf8(whole):
        tag = next(tag for tag, data in fields if not _is_utf8(data, labelled=True))
        raise BadRecord(f"it is UTF-8, but field {tag.decode()} has bytes that are not")
    decoded = []
    for tag, data in fields:
        try:
            decoded.append((tag.decode(), marc8.decode(data)))
        except marc8.NotMarc8 as error:
            raise BadRecord(f"it is neither UTF-8 nor MARC-8: in field {tag.decode()}, {error}") from None
    if not _reads_well("\x1e".join([text for _, text in decoded])):
        raise BadRecord("it is not UTF-8, and read as MARC-8 its accents fall on the wrong letters")
    return decoded


def _is_utf8(data: bytes, labelled: bool) -> bool:
    if data.isascii():  # MARC-8 writes whole scripts in these bytes, behind escapes and references
        if labelled:
            return not (_SCRIPT_ESCAPE.search(data) and _marc8_or_none(data))
        return b"\x1b" not in data and b"&#x" not in data
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return sound > broken


def _marc8_or_none(data: bytes) -> str | None:
    try:
        return marc8.decode(data)
    except marc8.NotMarc8:
        return None


def _reads_well(text: str) -> bool:
    """Whether text decoded as MARC-8 has at least half of its marks where marks belong."""
    verdicts = [
        letter.lower() in _CARRIERS[mark] or (letter.isalpha() and letter > "\u036f")
        for letter, marks in _MARKED.findall(text)
        for mark in marks
    ]
    return 2 * sum(verdicts) >= len(verdicts)


def term_readings(data: bytes, charset: str) -> list[str]:
    """What a term may say, the likeliest first. `charset` is for one that is not plainly UTF-8.

    `présent` in Latin-1 is `pršent` in MARC-8. Nothing in so short a text tells which, so with
    "auto" both come back.
    """
    if _is_utf8(data, labelled=False):
        return [data.decode()]
    latin1 = marc8.resolve_references(data.decode("cp1252", errors="replace"))
    as_marc8 = None if charset == "latin-1" else _marc8_or_none(data)
    if as_marc8 is None:
        return [latin1]
    if charset == "marc-8" or data.isascii() or marc8.ESCAPE in data:
        return [as_marc8]
    dangling = unicodedata.combining(marc8.decode(data[-1:]))
    return [as_marc8, latin1] if _reads_well(as_marc8) and not dangling else [latin1, as_marc8]


def encode(text: str, charset: Charset) -> bytes:
    """What the set lacks is written as `&#xXXXX;`."""
    if charset == "utf-8":
        return text.encode()
    if charset == "latin-1":
        composed = unicodedata.normalize("NFC", text)
        return "".join(char if char <= "\xff" else marc8.reference(char) for char in composed).encode(
            "latin-1"
        )
    return marc8_writing.encode(text)
