"""MARCXML: finding records in a stream, and reading them.

Records are cut out of the stream first and parsed one by one. So a fault costs one record, all cores
can parse, any envelope will do, and a document type with its entities never reaches the parser.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from xml.parsers import expat

from zserver.errors import Failure
from zserver.marc.record import BLANK_LEADER, DELIMITER, BadRecord, Record, whole_leader

_NAME = rb"(?:[\w.-]{1,40}:)?"
_MARKUP = re.compile(rb"<(?:!--|!\[CDATA\[|(/?)" + _NAME + rb"record(?=[\s>/]))")
_CLOSERS = {b"<!--": b"-->", b"<![CDATA[": b"]]>"}
_LONGEST_MARKUP = 64
_MARC_CONTENT = re.compile(rb"<" + _NAME + rb"(?:leader|controlfield|datafield)[\s>/]")
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}


def looks_like(head: bytes) -> bool:
    return head.decode(_encoding(head), "replace").lstrip("\ufeff \t\r\n").startswith("<")


def _encoding(head: bytes) -> str:
    for mark, encoding in _WIDE.items():
        if head.startswith(mark):
            return encoding
    declared = _DECLARED.match(head)
    if not declared:
        return "utf-8"
    name = declared[1].decode()
    try:
        # A declaration that we could read byte by byte is not in UTF-16, whatever it says.
        return codecs.lookup(name).name if "<".encode(name) == b"<" else "utf-8"
    except LookupError:
        raise Failure(f"its XML declaration names the unknown encoding {name}") from None


def _in_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = iter(chunks)
    head = next(rest, b"")
    encoding = _encoding(head)
    if encoding == "utf-8":
        return chain([head], rest)
    # Bytes that the declared encoding lacks become a character that XML forbids: one record's fault.
    texts = codecs.iterdecode(chain([head], rest), encoding, "replace")
    return (text.replace("\ufffd", "\uffff").encode() for text in texts)


def split(chunks: Iterable[bytes], max_size: int) -> Iterator[tuple[int, bytes]]:
    """Each innermost <record> that holds MARC, in UTF-8, with its byte offset. One never closed comes too."""
    buffer, dropped, at = b"", 0, 0
    start: int | None = None  # of the open record, in the buffer
    closer = b""  # of the comment or CDATA section that we are in

    def cut(end: int, ending: bytes = b"") -> Iterator[tuple[int, bytes]]:
        if start is not None and _MARC_CONTENT.search(buffer, start, end):
            yield dropped + start, buffer[start:end] + ending

    for chunk in _in_utf8(chunks):
        buffer += chunk
        while True:
            if closer:
                if (found := buffer.find(closer, at)) < 0:
                    break
                at, closer = found + len(closer), b""
            if not (markup := _MARKUP.search(buffer, at)):
                break
            at = markup.end()
            if markup[0] in _CLOSERS:
                closer = _CLOSERS[markup[0]]
            elif markup[1]:
                yield from cut(at, b">")
                start = None
            else:
                yield from cut(markup.start())
                start = markup.start()
        if start is not None and len(buffer) - start > max_size:
            yield from cut(len(buffer))
            start = None
        at = max(at, len(buffer) - _LONGEST_MARKUP)
        keep = at if start is None else start
        buffer, dropped, at = buffer[keep:], dropped + keep, at - keep
        start = None if start is None else 0
    yield from cut(len(buffer))
    if closer:
        raise Failure("an XML comment or CDATA section in it is never closed")


def read(data: bytes) -> Record:
    builder = _Builder()
    parser = expat.ParserCreate("utf-8")  # without namespaces: their declarations stayed in the envelope
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.text.append
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        if _is_not_utf8(data):
            raise BadRecord("it is not UTF-8: name its encoding in the file's XML declaration") from None
        reason = "it is cut short" if error.code == _NO_END else expat.ErrorString(error.code)
        raise BadRecord(f"its XML is faulty in its line {error.lineno}: {reason}") from None
    return builder.record


_NO_END = expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS]


def _is_not_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() != data


class _Builder:
    def __init__(self) -> None:
        self.record = Record(BLANK_LEADER, [])
        self.text: list[str] = []
        self._tag = self._code = self._data = ""

    def start(self, name: str, attributes: dict[str, str]) -> None:
        match name.rpartition(":")[2]:
            case "subfield":
                self._code = attributes.get("code", "").strip()
                if len(self._code) != 1:
                    raise BadRecord(f"field {self._tag} has the subfield code {self._code!r}")
            case "controlfield" | "datafield":
                self._tag = attributes.get("tag", "").strip()
                if not (len(self._tag) == 3 and self._tag.isascii() and self._tag.isalnum()):
                    raise BadRecord(f"a field has the tag {self._tag!r}")
                self._data = "".join(attributes.get(key, "").strip()[:1] or " " for key in ("ind1", "ind2"))
            case "leader":
                pass
            case _:  # markup inside a subfield: its text still counts
                return
        self.text.clear()

    def end(self, name: str) -> None:
        match name.rpartition(":")[2]:
            case "subfield":
                self._data += DELIMITER + self._code + "".join(self.text)
            case "datafield":
                self.record.fields.append((self._tag, self._data))
            case "controlfield":
                self.record.fields.append((self._tag, "".join(self.text)))
            case "leader":
                self.record.leader = whole_leader("".join(self.text))
