"""A MARC record, held as lightly as loading and presenting need."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum

DELIMITER = "\x1f"
BLANK_LEADER = "00000nam a2200000   4500"

# A tag and its data as ISO 2709 has it: the indicators, then a delimiter and a code before each subfield.
Field = tuple[str, str]
RawField = tuple[bytes, bytes]  # the same, still in its file's character set
Note = Callable[[str], None]  # takes a remark on a record, for the load's report

_UNIMARC_CODED_DATA = re.compile(r"..\x1fa[\d ]{8}[a-z |]..")
_NON_SORTING_MARKS = re.compile("[\x88\x89\x98\x9c]")
# Spreadsheets write TRUE and FALSE in their owner's language.
_NO = {"", *"0 0.0 - n no f false none null \\n non nein nee nej nie não нет".split()}
_NO.update("falsch faux falso onwaar falskt falsk fałsz ложь".split())
_YES = set("-1 x y yes t true oui ja si sí sì sim tak да".split())
_YES.update("wahr vrai verdadero verdadeiro vero waar sant sand prawda истина".split())


class BadRecord(Exception):
    """One record cannot be read or written. The message says why."""


class CutShort(BadRecord):
    """The file may have lost more than this record."""


class Format(StrEnum):
    MARC21 = "marc21"
    AUTHORITY = "authority"
    HOLDINGS = "holdings"
    UNIMARC = "unimarc"
    UNIMARC_AUTHORITY = "unimarc_authority"

    @property
    def is_unimarc(self) -> bool:
        return self in (Format.UNIMARC, Format.UNIMARC_AUTHORITY)


@dataclass(slots=True)
class Record:
    leader: str
    fields: list[Field]
    as_read: "Record | None" = field(default=None, compare=False)  # if it had to be mended

    def first(self, tag: str) -> str | None:
        for own, data in self.fields:
            if own == tag:
                return data
        return None

    def values(self, tag: str, codes: str) -> list[str]:
        """Each of these subfields, in all fields with the tag."""
        held = [subfield for own, data in self.fields if own == tag for subfield in subfields(data)]
        return [value for code, value in held if code and code in codes]

    def detect_format(self) -> Format:
        """Judged by the fields, since no leader position says whose MARC a record is."""
        tags = {tag for tag, _ in self.fields}
        kind = self.leader[6]
        if "245" not in tags and ("200" in tags or _UNIMARC_CODED_DATA.match(self.first("100") or "")):
            return Format.UNIMARC_AUTHORITY if kind in "xyz" else Format.UNIMARC
        if kind in "uvxy" and "245" not in tags:
            return Format.HOLDINGS
        return Format.AUTHORITY if kind == "z" else Format.MARC21


def subfields(data: str) -> list[tuple[str, str]]:
    return [(piece[:1], piece[1:]) for piece in data.split(DELIMITER)[1:]]


def link(data: str) -> str:
    """The tag and occurrence number in a field's $6, as 541-01."""
    return data.partition("\x1f6")[2].lstrip()[:6]


def is_field(tag: object, data: object) -> bool:
    """Whether values from a file make a sound field."""
    if not (isinstance(tag, str) and isinstance(data, str)):
        return False
    return len(tag.encode()) == len(tag) == 3 and not {0x1D, 0x1E} & set((tag + data).encode())


def indicator(text: str) -> str:
    """From a format in which an indicator may be any text."""
    return text if len(text) == 1 else next((char for char in text if "!" <= char <= "~"), " ")


def subfield(code: str, value: str) -> str:
    """From a format in which a code may be any text. A blank stands for a code that is not one character."""
    if len(code := code.strip()) != 1:
        code = re.sub(r"\W", "", code)  # as in $a
    return DELIMITER + (code if len(code) == 1 else " ") + value


def data_field(tag: str, indicators: str, parts: Iterable[tuple[str, str]]) -> Field:
    """Empty subfields are left out."""
    return tag, indicators + "".join([DELIMITER + code + value for code, value in parts if value])


def caseless(code: str) -> str:
    """A code as it is compared. MARC has its accents apart from their letters, and settings do not."""
    return unicodedata.normalize("NFC", code.casefold())


def readable(text: str) -> str:
    """With its accents composed, and without the marks around words that do not file."""
    return text if text.isascii() else unicodedata.normalize("NFC", _NON_SORTING_MARKS.sub("", text))


def is_yes(flag: str) -> bool:
    """True for whatever does not plainly say no. A flag that hides something must err that way."""
    return caseless(flag.strip()) not in _NO


def plainly(flag: str) -> bool | None:
    """None if it says neither yes nor no. A number or a date says yes."""
    word = caseless(flag.strip())
    return False if word in _NO else (word in _YES or word[0] in "123456789") or None
