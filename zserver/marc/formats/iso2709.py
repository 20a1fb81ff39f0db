"""ISO 2709, the MARC exchange format: finding records in a stream, taking them apart and writing them."""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import accumulate
from operator import add

from zserver.marc.record import BadRecord, CutShort, RawField, Record
from zserver.wording import counted

END_OF_FIELD = b"\x1e"
END_OF_RECORD = b"\x1d"
LEADER_SIZE = 24
MAX_RECORD_SIZE = 99_999
MAX_FIELD_SIZE = 9_999
ENTRY_SIZE = 12
# What transfers and editors leave between records: line ends, padding, a byte-order mark, DOS's end of file.
_FILLER = b"\r\n\t \x00\x1a\xef\xbb\xbf"
_DIRECTORY_END = re.compile(rb"\w{3}\d{9}\x1e")
_TAGS = re.compile("(...).{9}", re.DOTALL).findall


def looks_like(head: bytes) -> bool:
    return bool(_DIRECTORY_END.search(head))


def split(chunks: Iterable[bytes], max_size: int) -> Iterator[tuple[int, bytes]]:
    """Each record with its byte offset. A record past `max_size` comes cut short, but still past it.

    Terminators decide, not the length in the leader, so a wrong length costs no other record.
    """
    held, start, position = b"", 0, 0
    for chunk in chunks:
        *ended, rest = chunk.split(END_OF_RECORD)
        for piece in ended:
            position += len(piece) + 1
            whole = held + piece
            if record := whole.lstrip(_FILLER):
                yield start + len(whole) - len(record), record + END_OF_RECORD
            held, start = b"", position
        position += len(rest)
        if not held:
            rest = rest.lstrip(_FILLER)
            start = position - len(rest)
        if len(held) <= max_size:
            held += rest
    if held:
        yield start, held


def take_apart(data: bytes) -> tuple[bytes, list[RawField]]:
    """The leader and fields of a record from anywhere, still in its own character set."""
    if not data.endswith(END_OF_RECORD):
        raise CutShort("the file ends in the middle of this record")
    head, found, body = data[:-1].partition(END_OF_FIELD)
    leader, directory = head[:LEADER_SIZE], head[LEADER_SIZE:]
    if not found or not directory:
        raise BadRecord("it has no directory of fields")
    pieces = body.removesuffix(END_OF_FIELD).split(END_OF_FIELD)
    if len(directory) % ENTRY_SIZE:
        return _realigned(head, pieces)
    tags = tags_in(directory)
    if not b"".join(tags).replace(b"_", b"0").isalnum():  # as the forms that are written as text allow
        raise BadRecord("its directory has a tag that is neither letters nor digits")
    in_order = list(zip(tags, pieces, strict=False))
    if len(pieces) == len(tags) and _directory(tags, pieces) == directory:
        return leader, in_order
    if located := _by_offset(directory, body):
        return leader, located
    if len(pieces) == len(tags):  # lengths overflowed, or were counted in another character set
        return leader, in_order
    raise BadRecord(f"its directory lists {counted(len(tags), 'field')}, but it has {len(pieces)}")


def tags_in(directory: bytes) -> tuple[bytes, ...]:
    return struct.unpack("3s9x" * (len(directory) // ENTRY_SIZE), directory)


def _realigned(head: bytes, pieces: Sequence[bytes]) -> tuple[bytes, list[RawField]]:
    """Where a number has outgrown its digits, or the leader has lost a byte, the fields' own sizes lead."""
    for leader_size in (LEADER_SIZE, LEADER_SIZE - 1, LEADER_SIZE + 1):
        at, offset, fields = leader_size, 0, []
        for piece in pieces:
            numbers = b"%04d%05d" % (len(piece) + 1, offset)
            if not (head[at : at + 3].isalnum() and head.startswith(numbers, at + 3)):
                break
            fields.append((head[at : at + 3], piece))
            at, offset = at + 3 + len(numbers), offset + len(piece) + 1
        if at == len(head) and len(fields) == len(pieces):
            return head[:leader_size], fields
    raise BadRecord("its leader or directory is damaged")


def _by_offset(directory: bytes, body: bytes) -> list[RawField] | None:
    fields = []
    for at in range(0, len(directory), ENTRY_SIZE):
        entry = directory[at : at + ENTRY_SIZE]
        if not entry[3:].isdigit():
            return None
        start = int(entry[7:])
        end = start + int(entry[3:7]) - 1
        if body.find(END_OF_FIELD, start) != end or (start and body[start - 1 : start] != END_OF_FIELD):
            return None
        fields.append((entry[:3], body[start:end]))
    return fields


def _directory(tags: Sequence[bytes], values: Sequence[bytes]) -> bytes:
    return _entries(tuple(tags), tuple(map(len, values)))


@lru_cache(maxsize=1)  # a record that was just taken apart is mostly put together again
def _entries(tags: tuple[bytes, ...], sizes: Sequence[int]) -> bytes:
    """`sizes` leave out the fields' terminators."""
    offsets: Iterable[int] = map(add, accumulate(sizes, initial=0), range(len(sizes)))
    if sum(sizes) + len(sizes) > MAX_FIELD_SIZE:
        offsets = [min(offset, MAX_RECORD_SIZE) for offset in offsets]
        sizes = [min(size, MAX_FIELD_SIZE - 1) for size in sizes]
    parts = [b""] * (3 * len(tags))
    parts[::3] = tags
    parts[1::3] = map(_numerals(4, 1).__getitem__, sizes)
    parts[2::3] = map(_numerals(5, 0).__getitem__, offsets)
    return b"".join(parts)


@cache
def _numerals(digits: int, first: int) -> list[bytes]:
    """Formatting each number as it came would take half the time that decoding a record does."""
    return [b"%0*d" % (digits, number) for number in range(first, 10**digits)]


def assemble(leader: bytes, fields: Sequence[RawField]) -> bytes:
    """Lengths too great for their digits are written as nines: ask `fits` before sending the result."""
    tags, values = zip(*fields, strict=True) if fields else ((), ())
    return joined(leader, tags, values)


def joined(leader: bytes, tags: Sequence[bytes], values: Sequence[bytes]) -> bytes:
    """As `assemble`, from the fields' tags and their data."""
    directory = _directory(tags, values)
    body = END_OF_FIELD.join([directory, *values, END_OF_RECORD])
    size = min(LEADER_SIZE + len(body), MAX_RECORD_SIZE)
    base = min(LEADER_SIZE + len(directory) + 1, MAX_RECORD_SIZE)
    return b"%05d%b22%05d%b45%b%b" % (size, leader[5:10], base, leader[17:20], leader[22:], body)


def fits(data: bytes) -> bool:
    """Whether the lengths in an assembled record are true."""
    if len(data) <= MAX_FIELD_SIZE:
        return True
    return len(data) <= MAX_RECORD_SIZE and max(map(len, data.split(END_OF_FIELD)[1:])) < MAX_FIELD_SIZE


def is_whole(data: bytes) -> bool:
    """Whether an assembled record still has its end, and the length that its leader gives."""
    return data[:5] == b"%05d" % min(len(data), MAX_RECORD_SIZE) and data.endswith(END_OF_RECORD)


def write(record: Record) -> bytes:
    """The record in UTF-8."""
    tags = [tag.encode() for tag, _ in record.fields]
    return joined(record.leader.encode(), tags, [data.encode() for _, data in record.fields])


def read(data: bytes) -> Record:
    """The reverse of `write`. It trusts the order of fields and ignores lengths, so any size will do."""
    head, *values = data.decode().split("\x1e")
    return Record(head[:LEADER_SIZE], list(zip(_TAGS(head, LEADER_SIZE), values, strict=False)))
