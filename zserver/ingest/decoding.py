"""From a record as a file has it to the record as it is stored. This runs on every core."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

from zserver.ingest.files import MAX_RECORD_SIZE, Form, RawRecord
from zserver.marc import charsets, iso2709, marcxml, mnemonic
from zserver.marc.record import BadRecord, Field, Format, Record

_MAX_ID = 250


class Incoming(NamedTuple):
    id: str
    format: str
    marc: bytes
    source: bytes | None  # as the file had it, if that differs
    is_deletion: bool = False


class Rejected(NamedTuple):
    position: str
    reason: str


def decode_batch(batch: Sequence[RawRecord]) -> list[Incoming | Rejected]:
    decoded: list[Incoming | Rejected] = []
    for raw in batch:
        try:
            decoded.append(_decode(raw))
        except BadRecord as error:
            decoded.append(Rejected(raw.position, str(error)))
    return decoded


def _decode(raw: RawRecord) -> Incoming:
    if len(raw.data) > MAX_RECORD_SIZE:
        raise BadRecord(f"it is larger than {MAX_RECORD_SIZE >> 20} MiB")
    record = _read(raw)
    if not record.fields:
        raise BadRecord("it has no fields")
    marc_format = record.detect_format()
    if marc_format == Format.HOLDINGS:
        raise BadRecord("it is a holdings record; only bibliographic and authority records are loaded")
    leader = record.leader
    if not (leader.isascii() and leader.isprintable()):
        leader = "".join(char if " " <= char <= "~" else " " for char in leader)
    record.leader = leader if marc_format.is_unimarc else f"{leader[:9]}a{leader[10:]}"
    record_id = _identify(record)
    marc = iso2709.write(record)
    return Incoming(
        record_id, marc_format.value, marc, None if marc == raw.data else raw.data, leader[5] == "d"
    )


def _read(raw: RawRecord) -> Record:
    def decode(leader: bytes, fields: Sequence[iso2709.RawField]) -> list[Field]:
        return charsets.decode_fields(fields, labelled_utf8=leader[9:10] == b"a")

    if raw.form == Form.XML:
        return marcxml.read(raw.data)
    if raw.form == Form.MNEMONIC:
        return mnemonic.read(raw.data, decode)
    leader, fields = iso2709.take_apart(raw.data)
    return Record(leader.decode("latin-1"), decode(leader, fields))


def _identify(record: Record) -> str:
    """The record's 001. One without is given a digest of its content, which the next load will repeat."""
    if record_id := (record.first("001") or "").strip():
        if len(record_id) > _MAX_ID or "\0" in record_id:
            raise BadRecord(f"its 001 is longer than {_MAX_ID} characters, or holds a NUL")
        return record_id
    fields = [field for field in record.fields if field[0] != "001"]
    content = "\x1e".join(tag + data for tag, data in fields if tag != "005")
    record_id = "z" + blake2b(content.encode(), digest_size=8).hexdigest()
    record.fields = [("001", record_id), *fields]
    return record_id
