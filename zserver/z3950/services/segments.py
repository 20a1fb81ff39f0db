"""Fitting records into the sizes that the client set: one response, or several segments."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from zserver.diagnostics import Condition, Diagnostic
from zserver.z3950 import codec
from zserver.z3950.codec import Choice
from zserver.z3950.negotiated import Negotiated

_AROUND_A_FRAGMENT = 32  # bytes of tags and lengths, at most
_SMALLEST_FRAGMENT = 16
# Within these, each length in a record's header has two bytes.
_SMALLEST, _LARGEST, _LONGEST_NAME = 256, 65_000, 400


class PresentStatus(IntEnum):
    SUCCESS = 0
    MESSAGE_FULL = 2
    OUR_LIMIT = 4
    FAILURE = 5


@dataclass(slots=True)
class SizeLimits:
    """In bytes."""

    message: int  # for each segment
    record: int
    envelope: int  # what a segment takes besides its records
    total: int  # our own limit on all segments together
    segments: int = 1
    splits: bool = False  # whether a record may span segments
    is_for_one: bool = False  # a record that is asked for alone may be larger than a message


# A database's name, a syntax, how the content goes in an EXTERNAL, and the content or a surrogate for it.
RetrievalRecord = tuple[bytes, str, str, bytes | Diagnostic]


class Segment(NamedTuple):
    begun: int  # records that start in it
    records: list[bytes]


class Segmenter:
    status = PresentStatus.SUCCESS
    _continued = False  # whether the last segment starts with the rest of an earlier record

    def __init__(self, sizes: SizeLimits, negotiated: Negotiated) -> None:
        self.full: list[Segment] = []  # those before the response
        self.records: list[bytes] = []  # of the last segment, which is the response
        self.sent: list[str] = []  # each record's syntax
        self.surrogates: list[Diagnostic] = []
        self._size = sizes.envelope  # of the last segment
        self._sizes = sizes
        self._negotiated = negotiated

    def pack(self, records: Iterable[RetrievalRecord]) -> None:
        sizes, total = self._sizes, 0
        smallest_limit = min(sizes.message, sizes.record, sizes.total)
        for database, syntax, form, content in records:
            if isinstance(content, bytes):
                total += (size := len(content))
                whole = _wrapping(database, syntax, form, size) + content
                if (grown := self._size + len(whole)) <= smallest_limit and total <= smallest_limit:
                    self._size = grown  # the usual case, with no limit in reach
                    self.records.append(whole)
                    self.sent.append(syntax)
                    continue
            if total > sizes.total and self.records and sizes.segments > 1:
                self.status = PresentStatus.OUR_LIMIT
                return
            if not self._add(database, syntax, form, content):
                self.status = PresentStatus.MESSAGE_FULL
                return

    def _add(self, database: bytes, syntax: str, form: str, content: bytes | Diagnostic) -> bool:
        if isinstance(content, Diagnostic):
            return self._add_surrogate(database, content)
        sizes, size = self._sizes, len(content)
        if size > sizes.record:
            return self._add_surrogate(database, Diagnostic(Condition.EXCEEDS_MAXIMUM_RECORD_SIZE, size))
        if size > sizes.message and not (sizes.splits or sizes.is_for_one):
            return self._add_surrogate(database, Diagnostic(Condition.EXCEEDS_PREFERRED_MESSAGE_SIZE, size))
        whole = _wrapping(database, syntax, form, size) + content
        if sizes.splits and sizes.envelope + len(whole) > sizes.message:
            return self._add_in_fragments(database, syntax, content)
        if fits := self._place(whole):
            self.sent.append(syntax)
        return fits

    def _add_surrogate(self, database: bytes, refusal: Diagnostic) -> bool:
        surrogate = ("surrogate", ("default", self._negotiated.diagnostic(refusal)))
        if fits := self._place(_named(database, surrogate)):
            self.surrogates.append(refusal)
        return fits

    def _place(self, encoded: bytes) -> bool:
        """An empty segment takes anything: the standard counts only a record's own bytes against the size."""
        if self.records and self._size + len(encoded) > self._sizes.message:
            if len(self.full) + 1 == self._sizes.segments:
                return False
            self._next_segment()
        self.records.append(encoded)
        self._size += len(encoded)
        return True

    def _next_segment(self, continues_record: bool = False) -> None:
        self.full.append(Segment(len(self.records) - self._continued, self.records))
        self.records, self._size, self._continued = [], self._sizes.envelope, continues_record

    def _add_in_fragments(self, database: bytes, syntax: str, content: bytes) -> bool:
        sizes, around = self._sizes, _AROUND_A_FRAGMENT + len(database)
        step = sizes.message - sizes.envelope - around
        if step < _SMALLEST_FRAGMENT:
            raise Diagnostic(Condition.SEGMENT_TOO_SMALL, sizes.envelope + around + _SMALLEST_FRAGMENT)
        left = sizes.message - self._size - around
        fills_up = left >= _SMALLEST_FRAGMENT
        first = min(left if fills_up else step, len(content) - 1)
        cuts = [0, *range(first, len(content), step)]
        if len(self.full) + 1 + len(cuts) - fills_up > sizes.segments:
            too_few = Diagnostic(Condition.SEGMENTS_TOO_FEW, f"{len(cuts)} segments are needed")
            return not self.records and self._add_surrogate(database, too_few)
        for start, end in zip(cuts, [*cuts[1:], len(content)], strict=True):
            if start or not fills_up:
                self._next_segment(continues_record=bool(start))
            later = "middleFragment" if end < len(content) else "lastFragment"
            kind = later if start else "firstFragment"
            # Untagged: under its syntax's OID, a decoder would take a fragment for a damaged record.
            self._place(_named(database, (kind, ("bare", content[start:end]))))
        self.sent.append(syntax)
        return True


def _named(database: bytes, content: Choice) -> bytes:
    return codec.encode("NamedRecord", {"database": database, "record": content})


@lru_cache(maxsize=4096)
def _wrapping(database: bytes, syntax: str, form: str, size: int) -> bytes:
    """The BER header of a whole record of this size. Encoding it would take longer than the fetch."""
    if not _SMALLEST <= size <= _LARGEST or len(database) > _LONGEST_NAME:
        return _header(database, syntax, form, size)
    header, step, width = _usual_header(database, syntax, form)
    return (header + (size - _SMALLEST) * step).to_bytes(width)


@lru_cache(maxsize=1000)
def _usual_header(database: bytes, syntax: str, form: str) -> tuple[int, int, int]:
    """The header for the smallest size, as a number; what each further byte adds to that; and its width."""
    least, next_up = (_header(database, syntax, form, _SMALLEST + more) for more in (0, 1))
    return int.from_bytes(least), int.from_bytes(next_up) - int.from_bytes(least), len(least)


def _header(database: bytes, syntax: str, form: str, size: int) -> bytes:
    encoded = _named(database, ("whole", {"oid": syntax, "payload": (form, bytes(size))}))
    return encoded[: len(encoded) - size]
