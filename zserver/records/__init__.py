"""Rendering a stored record as a client asked for it."""

from enum import Enum

from zserver.diagnostics import Condition, Diagnostic
from zserver.marc import iso2709
from zserver.marc.record import Format
from zserver.store import StoredRecord


class Syntax(Enum):
    USMARC = "1.2.840.10003.5.10"
    UNIMARC = "1.2.840.10003.5.1"


def render(stored: StoredRecord, syntax: Syntax | None) -> tuple[Syntax, bytes]:
    own = Syntax.UNIMARC if Format(stored.format).is_unimarc else Syntax.USMARC
    if syntax not in (None, own):
        raise Diagnostic(Condition.NOT_IN_THIS_SYNTAX, own.value)
    if not iso2709.fits(stored.marc):
        raise Diagnostic(Condition.ERROR_IN_PRESENTING, f"record {stored.id} is too long for ISO 2709")
    return own, stored.marc
