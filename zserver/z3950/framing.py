"""Cutting a byte stream into APDUs, and bounding their size and depth before the codec sees them."""

import re

from zserver.config import Limits

CONSTRUCTED = 0x20
_CONTEXT_CONSTRUCTED = 0xA0
_SHORT_APDU_TAGS = frozenset(range(_CONTEXT_CONSTRUCTED, _CONTEXT_CONSTRUCTED + 0x1F))
_REFERENCE_ID = 0x82
END = b"\0\0"
# Enough for the most operators that a query may have, each term with all its attributes.
_VALUES_PER_LEVEL = 40
# Patterns for a value with a tag of up to three bytes, and a length of one.
_LONG_TAGS = re.escape(bytes(range(0x1F, 0x100, 0x20)))
SHORT_TAG: bytes = rb"[^\0%b]|[%b][\x80-\xff]?[\0-\x7f]" % (_LONG_TAGS, _LONG_TAGS)
SHORT_BODY: bytes = b"|".join(rb"\x%02x.{%d}" % (size, size) for size in range(0x80))
_short_values = re.compile(b"(?:(?:%b)(?:%b)){1,20}" % (SHORT_TAG, SHORT_BODY), re.DOTALL).match


class Malformed(Exception):
    """The peer broke the protocol."""


class Oversized(Malformed):
    """The peer passed one of our limits."""


def header(data: bytes | bytearray, at: int) -> tuple[int, int, int | None]:
    """Where the tag ends, where the content starts, and its length. IndexError if `data` ends first."""
    tag_end = at + 1
    if data[at] & 0x1F == 0x1F:
        while data[tag_end] & 0x80:
            tag_end += 1
            if tag_end - at > 4:
                raise Malformed("a tag is too long")
        tag_end += 1
    length = data[tag_end]
    if length < 0x80:
        return tag_end, tag_end + 1, length
    if length == 0x80:
        if not data[at] & CONSTRUCTED:
            raise Malformed("a primitive value has no length")
        return tag_end, tag_end + 1, None
    start = tag_end + 1 + (length & 0x7F)
    if start > len(data):
        raise IndexError
    return tag_end, start, int.from_bytes(data[tag_end + 1 : start])


def length_octets(size: int) -> bytes:
    if size < 0x80:
        return size.to_bytes()
    width = (size.bit_length() + 7) // 8
    return ((0x80 | width) << 8 * width | size).to_bytes(width + 1)


class Framer:
    """Finds where each APDU ends. It resumes where it stopped, so even a trickle is scanned only once."""

    def __init__(self, limits: Limits) -> None:
        self.buffer = bytearray()
        self._limits = limits
        self._short = min(0x81, limits.request_size)
        self._at = 0
        self._depth = 0  # of values that wait for their end-of-contents mark
        self._values = 0

    def next(self) -> bytes | None:
        """The next whole APDU in the buffer."""
        size = len(data := self.buffer)
        if 2 <= size <= self._short and data[1] == size - 2 and data[0] in _SHORT_APDU_TAGS and not self._at:
            self.buffer = bytearray()  # the usual case: just one, with a tag and a length of a byte each
            return bytes(data)
        if not data:
            return None
        if data[0] & 0xE0 != _CONTEXT_CONSTRUCTED:
            raise Malformed("this is not Z39.50")
        try:
            while self._depth or not self._at:
                self._step(data)
        except IndexError:
            return None
        if len(data) < self._at:
            return None
        apdu = bytes(data[: self._at])
        del data[: self._at]
        self._at = self._values = 0
        return apdu

    def _step(self, data: bytearray) -> None:
        if self._depth and data[self._at : self._at + 2] == END:
            self._at += 2
            self._depth -= 1
        elif self._depth and (run := _short_values(data, self._at)):
            self._at = run.end()  # `definite` counts these
        else:
            _, start, length = header(data, self._at)
            self._at = start + (length or 0)
            self._depth += length is None
            self._values += 1
            _check_limits(self._depth, self._values, self._limits)
        if self._at > self._limits.request_size:
            raise Oversized(f"a request may have {self._limits.request_size} bytes at most")


def _check_limits(depth: int, values: int, limits: Limits) -> None:
    if depth > limits.nesting:
        raise Oversized(f"a request may be nested {limits.nesting} deep at most")
    if values > limits.nesting * _VALUES_PER_LEVEL:
        raise Oversized(f"a request may have {limits.nesting * _VALUES_PER_LEVEL} values at most")


def definite(apdu: bytes, limits: Limits) -> bytes:
    """Rewrite an APDU with definite, checked lengths. asn1tools needs them, and does not check them."""
    pieces: list[bytes] = []
    # For each value that is open: its place in `pieces`, the bytes written before it, and where it ends.
    enclosing: list[tuple[int, int, int | None]] = []
    at = written = 0
    while enclosing or not at:
        if enclosing:
            place, before, end = enclosing[-1]
            if at == end or (end is None and apdu[at : at + 2] == END):
                at += 2 * (end is None)
                length = length_octets(written - before)
                pieces[place] += length
                written += len(length)
                enclosing.pop()
                continue
            if end is not None and at > end:
                raise Malformed("a value is longer than the one that holds it")
        try:
            tag_end, start, size = header(apdu, at)
        except IndexError:
            raise Malformed("a value is cut short") from None
        end = None if size is None else start + size
        if end is None or apdu[at] & CONSTRUCTED:
            written += tag_end - at
            enclosing.append((len(pieces), written, end))
            pieces.append(apdu[at:tag_end])
            at = start
        else:
            written += end - at
            pieces.append(apdu[at:end])
            at = end
        _check_limits(len(enclosing), len(pieces), limits)
    return b"".join(pieces)


def reference_id(apdu: bytes | bytearray) -> bytes | None:
    """Read the referenceId, which comes first in every APDU, even from one that cannot be decoded."""
    try:
        _, at, _ = header(apdu, 0)
        _, start, length = header(apdu, at)
    except (IndexError, Malformed):
        return None
    if apdu[at] != _REFERENCE_ID or length is None or start + length > len(apdu):
        return None
    return bytes(apdu[start : start + length])
