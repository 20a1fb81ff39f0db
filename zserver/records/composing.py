"""Builds the MARC record to send: converted, enriched, cut down if brief, and in its character set."""

import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

from zserver.config import Charset, tag_set
from zserver.diagnostics import Condition, Diagnostic
from zserver.hiding import private_text
from zserver.marc import charsets, unimarc
from zserver.marc.formats import iso2709
from zserver.marc.record import DELIMITER, Field, Format, Record, data_field
from zserver.records import conversion, enrichment
from zserver.records.record_request import RecordRequest, Syntax
from zserver.records.visible_record import VisibleRecord
from zserver.scheduling.scheduler import yielding
from zserver.wording import agreeing

_ENTRY = 13  # bytes of the directory and the terminator, for each field
_UNICODE_FORMS: dict[str, Literal["NFC", "NFD"]] = {"nfc": "NFC", "nfd": "NFD"}


class EnrichedRecord(NamedTuple):
    record: Record
    additions: list[Field]
    is_unimarc: bool

    def whole(self, additions: Sequence[Field] | None = None) -> Record:
        """The record with its additions, each after the last field whose tag is not greater."""
        fields = self.record.fields
        added = sorted(self.additions if additions is None else additions, key=_place_tag)
        places = {
            tag: next((at + 1 for at in reversed(range(len(fields))) if fields[at][0] <= tag), 0)
            for tag in set(map(_place_tag, added))
        }
        placed = [(places[_place_tag(field)], field) for field in added] + list(enumerate(fields))
        return Record(self.record.leader, [field for _, field in sorted(placed, key=lambda pair: pair[0])])


def _place_tag(field: Field) -> str:
    """A holdings statement stays behind its own 852."""
    return "852" if "866" <= field[0] <= "868" else field[0]


def compose(visible: VisibleRecord, request: RecordRequest, as_unimarc: bool) -> EnrichedRecord:
    record, own = iso2709.read(visible.marc), Format(visible.format)
    additions, items = list(enrichment.marc21_fields(visible)), enrichment.item_fields(visible)
    if visible.dropped:
        additions = private_text.without(additions, visible.dropped)
    if as_unimarc != own.is_unimarc:
        if own not in (Format.MARC21, Format.UNIMARC):
            available = Syntax.UNIMARC if own.is_unimarc else Syntax.USMARC
            raise Diagnostic(Condition.NOT_IN_THIS_SYNTAX, available.value)
        record = (
            conversion.to_unimarc(record, visible.database) if as_unimarc else conversion.to_marc21(record)
        )
    if as_unimarc:
        additions = conversion.unimarc_fields(additions)
    held = set(record.fields) if additions else ()
    additions = [field for field in additions if field not in held] + items
    if request.is_brief:
        tags = tag_set(request.settings.brief_unimarc_tags if as_unimarc else request.settings.brief_tags)
        record.fields = [field for field in record.fields if field[0] in tags]
        additions = [field for field in additions if field[0] in tags]
    if (form := _UNICODE_FORMS.get(request.settings.unicode_form)) is not None:
        record.fields, additions = _normalized(record.fields, form), _normalized(additions, form)
    return EnrichedRecord(record, additions, as_unimarc)


def _normalized(fields: list[Field], form: Literal["NFC", "NFD"]) -> list[Field]:
    """Each subfield's text by itself, or an accent at its start would join the code."""

    def subfield(piece: str) -> str:
        return piece[:1] + unicodedata.normalize(form, piece[1:])

    return [
        (tag, data if tag < "010" or data.isascii() else DELIMITER.join(map(subfield, data.split(DELIMITER))))
        for tag, data in yielding(fields)
    ]


def charset_for(charset: Charset, is_unimarc: bool) -> Charset:
    """Use MARC-8 for MARC 21 and ISO 5426 for UNIMARC, since neither format can declare the other's."""
    if charset in ("marc-8", "iso-5426"):
        return "iso-5426" if is_unimarc else "marc-8"
    return charset


def in_iso2709(composed: EnrichedRecord, charset: Charset) -> bytes:
    data = _encoded(composed.whole(), charset, composed.is_unimarc)
    if iso2709.fits(data):
        return data
    bare = _encoded(composed.record, charset, composed.is_unimarc)
    if not iso2709.fits(bare):
        reason = "the record is too long for ISO 2709: ask for it as XML"
        raise Diagnostic(Condition.ERROR_IN_PRESENTING, reason)

    def note(count: int) -> Field:
        text = (
            f"{count} {agreeing(count, 'field of holdings was', 'fields of holdings were')} left out "
            "to keep this record within 99,999 bytes: ask for OPAC or XML."
        )
        return data_field("300" if composed.is_unimarc else "500", "  ", [("a", text)])

    bytes_left = iso2709.MAX_RECORD_SIZE - len(bare) - _ENTRY - len(note(len(composed.additions))[1])
    if bytes_left < 0:
        return bare
    kept = []
    for field in composed.additions:
        size = len(charsets.encode(field[1], charset))
        if size < iso2709.MAX_FIELD_SIZE:
            bytes_left -= _ENTRY + size
            if bytes_left < 0:
                break
            kept.append(field)
    kept.append(note(len(composed.additions) - len(kept)))
    return _encoded(composed.whole(kept), charset, composed.is_unimarc)


def _encoded(record: Record, charset: Charset, is_unimarc: bool) -> bytes:
    leader, fields = record.leader, record.fields
    if is_unimarc:
        fields = unimarc.declaring(fields, charset)
    else:
        leader = leader[:9] + ("a" if charset == "utf-8" else " ") + leader[10:]
    encoded = [(tag.encode(), charsets.encode(data, charset)) for tag, data in yielding(fields)]
    return iso2709.assemble(leader.encode(), encoded)
