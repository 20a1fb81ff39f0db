"""Rendering a stored record as a client asked for it."""

from dataclasses import dataclass
from enum import Enum

from zserver.config import Charset
from zserver.diagnostics import Condition, Diagnostic
from zserver.marc import charsets, iso2709
from zserver.marc.record import Format
from zserver.store import StoredRecord


class Syntax(Enum):
    USMARC = "1.2.840.10003.5.10"
    UNIMARC = "1.2.840.10003.5.1"


@dataclass(frozen=True)
class Wish:
    syntax: Syntax | None = None
    element_set: str = ""
    charset: Charset | None = None

    def __post_init__(self) -> None:
        if self.element_set.lower() not in ("", "f", "fi", "b"):
            raise Diagnostic(Condition.ELEMENT_SET_NAME, self.element_set)


def syntax_named(oid: str) -> Syntax:
    try:
        return Syntax(oid)
    except ValueError:
        raise Diagnostic(Condition.RECORD_SYNTAX, oid) from None


def schema_named(uri: str) -> str:
    raise Diagnostic(Condition.SCHEMA, uri)


def render(stored: StoredRecord, wish: Wish) -> tuple[Syntax, bytes]:
    own = Syntax.UNIMARC if Format(stored.format).is_unimarc else Syntax.USMARC
    if wish.syntax not in (None, own):
        raise Diagnostic(Condition.NOT_IN_THIS_SYNTAX, own.value)
    data = stored.marc
    if wish.charset not in (None, "utf-8"):
        record = iso2709.read(data)
        leader = record.leader[:9] + " " + record.leader[10:]
        fields = [(tag.encode(), charsets.encode(text, wish.charset)) for tag, text in record.fields]
        data = iso2709.assemble(leader.encode(), fields)
    if not iso2709.fits(data):
        raise Diagnostic(Condition.ERROR_IN_PRESENTING, f"record {stored.id} is too long for ISO 2709")
    return own, data
